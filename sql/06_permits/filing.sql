-- Filing a request for approval.

-- Counting takes as long as there are requests. Approvals are numbered, so it is needed only if one that waits is at
-- least the limit older than the newest. It cannot see those that other transactions have yet to commit.
CREATE OR REPLACE FUNCTION pgpermit._check_waiting(c pgpermit._collection, newest pgpermit._approval) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    IF newest.number > c.max_waiting AND EXISTS (
        WITH waiting AS NOT MATERIALIZED (
            SELECT a.number FROM pgpermit._approval a
            WHERE a.collection_id = c.id AND a.principal = newest.principal AND a.status = 'PENDING'
              AND a.expires_at > newest.requested_at)
        SELECT FROM waiting
        WHERE (SELECT min(w.number) FROM waiting w WHERE w.number <= newest.number - c.max_waiting) IS NOT NULL
        OFFSET c.max_waiting)
    THEN
        PERFORM pgpermit._refuse('limit_exceeded',
            format('%s may have no more than %s requests waiting in %s', pgpermit._shown(newest.principal),
                   c.max_waiting, pgpermit._shown(c.name)),
            format('Wait for decisions, cancel some, or have an admin run: pgpermit protect %s --max-waiting %s',
                   pgpermit._shell_word(c.name), least(c.max_waiting * 2::bigint, 1000000000)),
            pgpermit._about(c.name));
    END IF;
END $$;

-- Its requester can cancel a request between its parts.
CREATE OR REPLACE FUNCTION pgpermit._refuse_withdrawn(c pgpermit._collection, approval_id uuid) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pgpermit._refuse('wrong_state', format('the request %s was withdrawn before its last part', a.id),
        'Send it again from its first part.', pgpermit._about(c.name))
    FROM pgpermit._approval a WHERE a.id = approval_id AND a.status IN ('CANCELLED', 'REVOKED');
END $$;

-- A request for one row files its approval whole. One for many opens it, and adds rows until it is sealed, which only
-- the transaction that is making it can do.
CREATE OR REPLACE FUNCTION pgpermit._open_approval(c pgpermit._collection, request pgpermit._request,
    only_row pgpermit._row) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    a pgpermit._approval;
BEGIN
    INSERT INTO pgpermit._approval (id, collection_id, kind, needed, principal, minted_by, actor, expires_at,
                                    approved_ttl, is_all_or_none, row_count, bound_columns, operation, edit_count,
                                    reason, asked_as, replaces, digest)
    VALUES (request.approval_id, c.id, 'rows', c.approvals, request.principal, request.minted_by, request.actor,
            request.expires_at, least(pgpermit._exact(request.ttl), pgpermit._exact(c.approved_ttl)),
            request.purpose = 'admit' AND only_row.payload IS NULL, nullif(num_nonnulls(only_row.payload), 0),
            ARRAY(SELECT jsonb_object_keys(only_row.payload)), only_row.operation, num_nonnulls(only_row.operation),
            request.reason, CASE request.purpose WHEN 'admit' THEN request.role_name END,
            pgpermit._take_replaced(request.principal),
            CASE WHEN only_row.payload IS NOT NULL THEN encode(sha256(pgpermit.in_idempotency_key(c.name, only_row.code,
                pgpermit.in_asked_for(only_row.operation, only_row.old_values, only_row.payload), request.species,
                request.governance_role::text, request.request_key)), 'hex') END)
    ON CONFLICT DO NOTHING RETURNING * INTO a;
    IF FOUND THEN
        PERFORM pgpermit._check_waiting(c, a);
    ELSE
        PERFORM pgpermit._refuse_withdrawn(c, request.approval_id);
    END IF;
    IF a.digest IS NOT NULL THEN
        PERFORM pgpermit._announce_request(c, a);
    ELSIF NOT EXISTS (
        SELECT FROM pgpermit._approval x
        WHERE x.id = request.approval_id AND x.digest IS NULL AND x.status = 'PENDING' AND x.collection_id = c.id
          AND x.principal = request.principal AND x.minted_by IS NOT DISTINCT FROM request.minted_by)
    THEN
        PERFORM pgpermit._refuse('wrong_state',
            format('the approval %s is complete, and takes no more rows', request.approval_id),
            'Send all parts of a request in one transaction, without SET CONSTRAINTS IMMEDIATE.',
            pgpermit._about(c.name));
    END IF;
END $$;

-- Fixes what the approval covers. The digest is over the sorted idempotency keys of its rows.
CREATE OR REPLACE FUNCTION pgpermit._seal_approval(id uuid, same_count integer) RETURNS void
LANGUAGE plpgsql STRICT AS $$
DECLARE
    a pgpermit._approval;
    first constant text[] := ARRAY(
        SELECT jsonb_object_keys(p.payload) FROM (SELECT * FROM pgpermit._permit x WHERE x.approval_id = $1 LIMIT 1) p);
BEGIN
    UPDATE pgpermit._approval x
    SET same_count = _seal_approval.same_count,
        (row_count, operation, edit_count, is_all_or_none, digest, bound_columns) = (
        WITH permits AS (
            SELECT p.operation, CASE WHEN NOT p.payload ?& first THEN p.payload END AS sparser,
                   pgpermit.in_idempotency_key((SELECT c.name FROM pgpermit._collection c WHERE c.id = x.collection_id),
                       CASE WHEN p.names_code THEN p.slot END, pgpermit.in_asked_for(p.operation, p.old_values,
                           p.payload),
                       p.species, p.governance_role::text, p.request_key) AS key
            FROM pgpermit._permit p WHERE p.approval_id = x.id
        )
        SELECT count(*), max(p.operation), count(p.operation), x.is_all_or_none AND count(*) > 1,
               -- A proposal can hold values that its own requester may not read.
               encode(sha256(CASE WHEN x.parts IS NULL THEN '' ELSE pgpermit._digest_key() END
                             || string_agg(p.key, '' ORDER BY p.key)), 'hex'),
               ARRAY(SELECT name FROM unnest(first) name WHERE name NOT IN (
                   SELECT k FROM permits s, unnest(first) k WHERE s.sparser IS NOT NULL AND NOT s.sparser ? k))
        FROM permits p)
    WHERE x.id = _seal_approval.id AND x.digest IS NULL RETURNING * INTO a;
    IF a.status = 'PENDING' THEN
        PERFORM pgpermit._announce_request(pgpermit._collection(a.collection_id), a);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._seal_at_commit() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    PERFORM pgpermit._seal_approval(NEW.id, 0);
    RETURN NULL;
END $$;

-- For a caller that commits without sending the last part.
DROP TRIGGER IF EXISTS seal ON pgpermit._approval;
CREATE CONSTRAINT TRIGGER seal AFTER INSERT ON pgpermit._approval DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW WHEN (NEW.digest IS NULL) EXECUTE FUNCTION pgpermit._seal_at_commit();
