-- Ids follow time, so halving finds where recent births start, and no index on time has to be kept up.
CREATE OR REPLACE FUNCTION pgpermit._first_birth_since(moment timestamptz) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
    low bigint := 1;
    high bigint := coalesce((SELECT max(b.id) FROM pgpermit._birth b), 0) + 1;
BEGIN
    WHILE low < high LOOP
        IF (SELECT b.recorded_at FROM pgpermit._birth b WHERE b.id >= (low + high) / 2 ORDER BY b.id LIMIT 1) >= moment
            THEN
            high := (low + high) / 2;
        ELSE
            low := (low + high) / 2 + 1;
        END IF;
    END LOOP;
    RETURN low;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_counts(days integer DEFAULT 7)
RETURNS TABLE (collection_name text, day date, path text, count bigint) LANGUAGE plpgsql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_custom_plan SET enable_sort = off AS $$
DECLARE
    readable constant integer[] := pgpermit.in_readable();
    first_day constant date := current_date - least(greatest(days, 1), 366) + 1;
    first_id bigint := pgpermit._first_birth_since(first_day);
    next_id bigint;
BEGIN
    -- A query for each day: grouped by an expression for the day, the planner expects a group a row, and scans without
    -- workers.
    FOR passed IN 0 .. current_date - first_day LOOP
        next_id := pgpermit._first_birth_since(first_day + passed + 1);
        RETURN QUERY
        SELECT c.name, first_day + passed, n.path::text, n.count
        FROM (SELECT b.collection_id, b.path, count(*) FROM pgpermit._birth b WHERE b.id >= first_id AND b.id < next_id
              GROUP BY 1, 2) n
        JOIN pgpermit._collection c ON c.id = n.collection_id
        WHERE c.id = ANY (readable);
        first_id := next_id;
    END LOOP;
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_counts IS 'Births by collection, day and path, for today and the days before it.';

CREATE OR REPLACE FUNCTION pgpermit.fn_status() RETURNS jsonb
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    WITH findings AS MATERIALIZED (
        SELECT * FROM pgpermit.system_issues f WHERE f.status <> 'closed'
    ), lately AS MATERIALIZED (
        SELECT n.collection_name, jsonb_object_agg(n.path, n.count) AS births
        FROM (SELECT x.collection_name, x.path, sum(x.count) AS count FROM pgpermit.fn_birth_counts(7) x
              GROUP BY 1, 2) n GROUP BY 1
    ), pending AS MATERIALIZED (
        SELECT a.id, pgpermit.in_can_decide(a.id) AS can_decide FROM pgpermit._approval a
        WHERE a.status = 'PENDING' AND a.expires_at > now()
          AND pgpermit.in_collections_of(a) && (SELECT pgpermit.in_readable())
    ), collections AS (
        SELECT c.collection_name, c.mode, c.governance_role, c.cutoff, coalesce(l.births, '{}') AS recent_births,
               CASE c.mode WHEN 'off' THEN 'warning' WHEN 'warning' THEN 'blocking' END AS next_mode,
                   o.obstacle IS NULL AS is_ready, o.obstacle,
               c.guard, c.guard_all, c.guard_except, c.guard_delete,
               c.mode = 'blocking' AND c.guard_all AND c.guard_except = '{}' AND c.guard_delete AND NOT EXISTS (
                   SELECT FROM findings f WHERE f.severity <> 'info' AND (f.collection_name = c.collection_name
                       OR f.collection_name IS NULL AND f.kind IN ('tampered_gate', 'weak_gate'))) AS is_fully_protected
        FROM pgpermit.collection_registry c LEFT JOIN lately l USING (collection_name)
        LEFT JOIN LATERAL (
            SELECT f.kind AS obstacle FROM findings f
            WHERE f.collection_name = c.collection_name
              AND (f.kind IN ('tampered_gate', 'columns_in_doubt')
                   OR c.mode = 'off' AND f.kind IN ('orphans', 'rows_hidden')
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
                             AND NOT pgpermit._is_party_to(who, e)),
        'findings', ARRAY(SELECT to_jsonb(f) FROM findings f WHERE f.status = 'open'
                          ORDER BY array_position('{critical,warning,info}', f.severity), f.collection_name NULLS FIRST,
                              f.kind),
        'collections', ARRAY(SELECT to_jsonb(c) FROM collections c ORDER BY c.collection_name),
        'handoff', pgpermit._handoff_status())
    FROM pgpermit._caller() who
$$;
COMMENT ON FUNCTION pgpermit.fn_status IS
    'Whether all is well and what waits for the caller. Scans no protected table.';
