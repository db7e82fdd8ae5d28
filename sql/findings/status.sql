-- Ids follow time, so halving finds where recent births start, and no index on time has to be kept up.
CREATE OR REPLACE FUNCTION pgpermit._first_birth_since(moment timestamptz) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
    low bigint := 1;
    high bigint := coalesce((SELECT max(b.id) FROM pgpermit._birth b), 0) + 1;
BEGIN
    WHILE low < high LOOP
        IF (SELECT b.recorded_at FROM pgpermit._birth b WHERE b.id >= (low + high) / 2 ORDER BY b.id LIMIT 1) >= moment THEN
            high := (low + high) / 2;
        ELSE
            low := (low + high) / 2 + 1;
        END IF;
    END LOOP;
    RETURN low;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_counts(days integer DEFAULT 7)
RETURNS TABLE (collection_name text, day date, path text, count bigint) LANGUAGE plpgsql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_custom_plan SET enable_sort = off SET work_mem = '32MB' AS $$
DECLARE
    readable constant integer[] := pgpermit.in_readable();
    first_day constant date := current_date - least(greatest(days, 1), 366) + 1;
    starts constant bigint[] := ARRAY(SELECT pgpermit._first_birth_since(first_day + d) FROM generate_series(0, current_date - first_day) d ORDER BY d);
BEGIN
    RETURN QUERY
    SELECT c.name, first_day + n.bucket - 1, n.path::text, n.count
    FROM (SELECT b.collection_id, width_bucket(b.id, starts) AS bucket, b.path, count(*) FROM pgpermit._birth b
          WHERE b.id >= starts[1] GROUP BY 1, 2, 3) n
    JOIN pgpermit._collection c ON c.id = n.collection_id
    WHERE c.id = ANY (readable);
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_counts IS 'Births by collection, day and path, for today and the days before it.';

CREATE OR REPLACE FUNCTION pgpermit.fn_status() RETURNS jsonb
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    WITH findings AS MATERIALIZED (
        SELECT * FROM pgpermit.system_issues f WHERE f.status <> 'closed'
    ), lately AS MATERIALIZED (
        SELECT n.collection_name, jsonb_object_agg(n.path, n.count) AS births
        FROM (SELECT x.collection_name, x.path, sum(x.count) AS count FROM pgpermit.fn_birth_counts(7) x GROUP BY 1, 2) n GROUP BY 1
    ), pending AS MATERIALIZED (
        SELECT a.id, pgpermit.in_can_decide(a.id) AS can_decide FROM pgpermit._approval a
        WHERE a.status = 'PENDING' AND a.expires_at > now() AND a.collection_id = ANY ((SELECT pgpermit.in_readable())::integer[])
    ), collections AS (
        SELECT c.collection_name, c.mode, c.governance_role, c.cutoff, coalesce(l.births, '{}') AS births_lately,
               CASE c.mode WHEN 'off' THEN 'warning' WHEN 'warning' THEN 'blocking' END AS next_mode, o.obstacle IS NULL AS is_ready, o.obstacle
        FROM pgpermit.collection_registry c LEFT JOIN lately l USING (collection_name)
        LEFT JOIN LATERAL (
            SELECT f.kind AS obstacle FROM findings f
            WHERE f.collection_name = c.collection_name AND (f.kind = 'tampered_gate' OR c.mode = 'off' AND f.kind IN ('orphans', 'rows_hidden')
                  OR c.mode = 'warning' AND f.kind IN ('violation', 'missing_code', 'duplicate_code', 'orphans'))
            ORDER BY f.kind = 'tampered_gate' DESC, f.kind LIMIT 1) o ON true
    )
    SELECT jsonb_build_object(
        'is_well', NOT EXISTS (SELECT FROM findings f WHERE f.status = 'open' AND f.severity <> 'info'),
        'principal', who.principal,
        'pending_approvals', (SELECT count(*) FROM pending),
        'approvals_for_me', (SELECT count(*) FROM pending p WHERE p.can_decide),
        'reviews_for_me', (SELECT count(*) FROM pgpermit._exception e
                           WHERE e.kind = 'break_glass' AND e.opened_at IS NOT NULL AND e.reviewed_at IS NULL
                             AND pgpermit._holds(who.role_name, 'approver', e.collection_id)
                             AND NOT pgpermit._is_same_person(who, e.principal, e.minted_by) AND NOT pgpermit._is_same_person(who, e.role_name, NULL)),
        'findings', ARRAY(SELECT to_jsonb(f) FROM findings f WHERE f.status = 'open'
                          ORDER BY array_position('{critical,warning,info}', f.severity), f.collection_name, f.kind),
        'collections', ARRAY(SELECT to_jsonb(c) FROM collections c ORDER BY c.collection_name),
        'handoff', pgpermit._handoff_status())
    FROM pgpermit._caller() who
$$;
COMMENT ON FUNCTION pgpermit.fn_status IS 'Whether all is well and what waits for the caller. Scans no protected table.';

CREATE OR REPLACE FUNCTION pgpermit.fn_explain(collection text, code text) RETURNS jsonb
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    c constant pgpermit._collection := pgpermit._find_collection(collection, or_unprotected => true);
    who constant pgpermit._caller := pgpermit._require(NULL, c);
    wanted constant text := pgpermit._canonical_code(c, code);
    births constant pgpermit._birth[] := ARRAY(SELECT b FROM pgpermit._birth b WHERE b.collection_id = c.id AND b.code = wanted ORDER BY b.id);
    permit_ids constant uuid[] := ARRAY(
        SELECT * FROM (SELECT p.id FROM pgpermit._permit p WHERE p.collection_id = c.id AND p.names_code AND p.slot = wanted
                       ORDER BY p.attempt DESC LIMIT 100) latest
        UNION SELECT b.permit_id FROM unnest(births) b WHERE b.permit_id IS NOT NULL ORDER BY 1);
    has_row boolean;
BEGIN
    -- Whether a row exists that has no birth is the table's business, and an auditor's.
    IF c.is_protected AND (births <> '{}' OR pgpermit._holds(who.role_name, 'auditor', c.id)) THEN
        BEGIN
            has_row := (pgpermit._count_rows(c.id, ARRAY[wanted]))[1] > 0;
        EXCEPTION WHEN data_exception OR undefined_function THEN
            has_row := NULL;
        END;
    END IF;
    RETURN jsonb_build_object('collection_name', c.name, 'entity_code', wanted, 'has_row', has_row,
        'births', ARRAY(SELECT (SELECT to_jsonb(r) FROM pgpermit.birth_registry r WHERE r.id = b.id) FROM unnest(births) b),
        'permits', ARRAY(SELECT (SELECT to_jsonb(p) FROM pgpermit.birth_admission_permit p WHERE p.permit_id = k) FROM unnest(permit_ids) k),
        'approvals', ARRAY(SELECT (SELECT to_jsonb(a) FROM pgpermit.birth_approval a WHERE a.approval_id = k.id)
                           FROM (SELECT p.approval_id FROM pgpermit._permit p WHERE p.id = ANY (permit_ids) UNION
                                 SELECT e.approval_id FROM unnest(births) b JOIN pgpermit._exception e ON e.id = b.exception_id) k (id)
                           WHERE k.id IS NOT NULL),
        'exceptions', ARRAY(SELECT pgpermit._show_exception(k.id) FROM (SELECT DISTINCT b.exception_id FROM unnest(births) b) k (id) WHERE k.id IS NOT NULL));
END $$;
COMMENT ON FUNCTION pgpermit.fn_explain IS 'One row''s story: its permits, approvals, exceptions and births.';

CREATE OR REPLACE FUNCTION pgpermit.fn_search(code text) RETURNS TABLE (collection_name text, entity_code text)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET enable_seqscan = off AS $$
    SELECT c.name, m.code FROM pgpermit._collection c, LATERAL (
        (SELECT b.code FROM pgpermit._birth b WHERE b.collection_id = c.id AND b.code >= $1 ORDER BY b.code LIMIT 20)
        UNION
        (SELECT p.slot FROM pgpermit._permit p WHERE p.collection_id = c.id AND p.names_code AND p.slot >= $1 ORDER BY p.slot LIMIT 20)) m
    WHERE c.id = ANY ((SELECT pgpermit.in_readable())::integer[]) AND starts_with(m.code, $1)
    ORDER BY m.code <> $1, m.code, c.name LIMIT 50
$$;
COMMENT ON FUNCTION pgpermit.fn_search IS 'Up to 50 codes with a birth or a permit that start with the given text, exact ones first.';
