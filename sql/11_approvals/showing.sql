-- What an approver is shown.

-- The latest vote against any of these rows, whatever key, labels or other rows it came with. A row with a code counts
-- as the same if it only names more columns, or fewer.
CREATE OR REPLACE FUNCTION pgpermit._earlier_denial(a pgpermit._approval) RETURNS jsonb LANGUAGE plpgsql STABLE
SET enable_seqscan = off AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM pgpermit._vote v WHERE NOT v.approves AND v.voted_at < a.requested_at) THEN
        RETURN NULL;
    END IF;
    RETURN (
        WITH asked AS (
            SELECT DISTINCT ON (1, 2) p.names_code,
                   CASE WHEN p.names_code THEN p.slot ELSE pgpermit._first_steps(p.slot, 3) END AS path, p.payload,
                       p.operation
            FROM pgpermit._permit p WHERE p.approval_id = a.id AND (p.attempt > 1 OR NOT p.names_code)
        ), earlier AS (
            SELECT e.approval_id FROM asked p, LATERAL (
                SELECT x.approval_id FROM pgpermit._permit x
                WHERE x.collection_id = a.collection_id AND x.names_code = p.names_code AND x.slot >= p.path
                  AND x.slot <= CASE WHEN p.names_code THEN p.path ELSE pgpermit._past(p.path) END
                  AND x.ended = 'REVOKED' AND x.requested_at < a.requested_at AND x.approval_id <> a.id
                  AND x.operation IS NOT DISTINCT FROM p.operation
                  AND (NOT p.names_code OR x.payload @> p.payload OR x.payload <@ p.payload) OFFSET 0) e)
        SELECT to_jsonb(v) - '{approval_id,minted_by}'::text[] FROM pgpermit._vote v
        WHERE v.approval_id = ANY (ARRAY(SELECT DISTINCT e.approval_id FROM earlier e)) AND NOT v.approves
        ORDER BY v.voted_at DESC LIMIT 1);
END $$;

-- Those who could log in and approve. A superuser always could, and so counts only if it was meant to.
CREATE OR REPLACE FUNCTION pgpermit._approvers(collection_id integer) RETURNS SETOF text LANGUAGE sql STABLE AS $$
    WITH holders (role) AS (
        SELECT to_regrole(quote_ident(g.role_name))::oid FROM pgpermit._grant g
        WHERE g.capability IN ('approver', 'admin') AND coalesce(g.collection_id, $1) = $1
        UNION SELECT to_regrole(quote_ident(current_user))::oid)
    SELECT r.rolname::text COLLATE "default" FROM pg_roles r
    WHERE pgpermit._can_log_in(r) AND EXISTS (
        SELECT FROM holders h
        WHERE h.role = r.oid
           OR (NOT r.rolsuper AND (pg_has_role(r.oid, h.role, 'USAGE') OR pgpermit._can_become(r.oid, h.role))))
$$;

-- What would keep a request from finishing.
CREATE OR REPLACE FUNCTION pgpermit._approval_warnings(a pgpermit._approval) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT coalesce(jsonb_agg(to_jsonb(w)), '[]') FROM pgpermit._collection c, LATERAL (
        SELECT 'no_approver' AS kind,
               CASE n.count WHEN 0
                   THEN 'Nobody could approve it: no one but its requester is an approver who can log in.'
                    ELSE format('It needs %s approvals, and only %s could give one.', greatest(a.needed, c.approvals),
                                n.count)
               END AS message,
               format('An admin can name an approver with: pgpermit grant ROLE --as approver --collection %s',
                      pgpermit._shell_word(c.name)) AS hint
        FROM (SELECT count(*) FROM (SELECT pgpermit._approvers(c.id) UNION
                                    SELECT coalesce(v.minted_by, v.principal) FROM pgpermit._vote v
                                    WHERE v.approval_id = a.id) p (name)
              WHERE NOT pgpermit._is_same_person(ROW(p.name, NULL, p.name), a.principal, a.minted_by)) n
        WHERE a.status = 'PENDING' AND n.count < greatest(a.needed, c.approvals)
        UNION ALL
        SELECT * FROM pgpermit._applying_warnings(a)
        WHERE c.applies AND (a.status = 'PENDING' OR EXISTS (
            SELECT FROM pgpermit._due_application d WHERE d.approval_id = a.id))) w
    WHERE c.id = a.collection_id AND a.expires_at > pgpermit.in_clock()
$$;

CREATE OR REPLACE FUNCTION pgpermit.fn_approval_show(id uuid) RETURNS jsonb
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    a constant pgpermit._approval := pgpermit._find_approval(id);
    c constant pgpermit._collection := pgpermit._collection(a.collection_id);
    layout constant pgpermit._layout := pgpermit._layout(c);
    unnamed constant text[] := ARRAY(
        SELECT k FROM unnest(layout.column_names) k
        WHERE k <> ALL (a.bound_columns) AND a.operation IS DISTINCT FROM 'remove');
BEGIN
    PERFORM pgpermit._require(NULL, c);
    RETURN (SELECT to_jsonb(v) FROM pgpermit.birth_approval v WHERE v.approval_id = a.id) || jsonb_build_object(
        'free_columns', ARRAY(SELECT k FROM unnest(unnamed) k WHERE layout.guard_keys ? k IS NOT TRUE),
        'computed_columns', ARRAY(SELECT unnest(pgpermit._among(unnamed, pgpermit._computed_guards(layout)))
                                  WHERE a.row_count > a.edit_count),
        'exception', (SELECT to_jsonb(e) FROM pgpermit.birth_exception e WHERE e.approval_id = a.id),
        'earlier_denial', pgpermit._earlier_denial(a), 'warnings', pgpermit._approval_warnings(a));
END $$;
COMMENT ON FUNCTION pgpermit.fn_approval_show IS
    'An approval with its votes and the columns that it leaves free. Its rows are in birth_admission_permit.';

CREATE OR REPLACE FUNCTION pgpermit.fn_approval_list(status text DEFAULT 'PENDING', collection text DEFAULT NULL,
    after uuid DEFAULT NULL,
    max_rows integer DEFAULT 50) RETURNS SETOF jsonb LANGUAGE plpgsql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    collection_ids constant integer[] := pgpermit._readable_ids(collection, NULL);
    ids uuid[];
BEGIN
    ids := ARRAY(
        SELECT a.id FROM pgpermit._approval a
        WHERE a.collection_id = ANY (collection_ids)
          AND (after IS NULL OR (a.requested_at, a.id) < (SELECT x.requested_at, x.id FROM pgpermit._approval x
                                                          WHERE x.id = after))
          AND CASE fn_approval_list.status WHEN 'PENDING' THEN a.status = 'PENDING'
          AND a.expires_at > pgpermit.in_clock()
                   WHEN 'EXPIRED' THEN a.status = 'PENDING' AND a.expires_at <= pgpermit.in_clock()
                   ELSE a.status::text = fn_approval_list.status IS NOT FALSE END
        ORDER BY a.requested_at DESC, a.id DESC LIMIT max_rows);
    RETURN QUERY
    SELECT to_jsonb(v) || jsonb_build_object('warnings', pgpermit._approval_warnings(a))
    FROM pgpermit.birth_approval v JOIN pgpermit._approval a ON a.id = v.approval_id
    WHERE v.approval_id = ANY (ids) ORDER BY v.requested_at DESC, v.approval_id DESC;
END $$;
COMMENT ON FUNCTION pgpermit.fn_approval_list IS 'A page of approvals with a status (NULL: any), newest first.';

CREATE OR REPLACE FUNCTION pgpermit.fn_approval_first_rows(ids uuid[]) RETURNS SETOF jsonb
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    permit_ids constant uuid[] := ARRAY(
        SELECT (SELECT p.id FROM pgpermit._permit p WHERE p.approval_id = k ORDER BY p.id LIMIT 1) FROM unnest(ids) k);
BEGIN
    PERFORM pgpermit.in_readable();
    RETURN QUERY SELECT to_jsonb(v) FROM pgpermit.birth_admission_permit v WHERE v.permit_id = ANY (permit_ids);
END $$;
COMMENT ON FUNCTION pgpermit.fn_approval_first_rows IS 'The first permit of each of these approvals.';
