-- Drift: a guarded value that nothing allowed, or a row that went without leave. Once seen it stays, whatever becomes
-- of the row or the guard, until an admin accepts it.

-- Compares each row's marks with those last allowed, as of one instant. Rows that share a code cannot be told apart,
-- and are a finding of their own.
CREATE OR REPLACE FUNCTION pgpermit._compare_marks(c pgpermit._collection, OUT without_baseline bigint,
    OUT deviations pgpermit._deviation[]) LANGUAGE plpgsql
SET enable_seqscan = on SET enable_nestloop = off SET jit = off SET work_mem = '128MB' SET row_security = on AS $$
DECLARE
    layout constant jsonb := pgpermit._scannable_layout(c);
BEGIN
    IF c.mode = 'off' OR coalesce(layout -> 'guards', '{}') = '{}' THEN
        RETURN;
    END IF;
    EXECUTE format($sql$
        WITH edited AS (
            SELECT e.birth_id, max(e.id) AS last_id, jsonb_object_agg(m.key, m.value ORDER BY e.id) AS marks
            FROM pgpermit._edit e LEFT JOIN pgpermit._allowed a USING (birth_id), jsonb_each(e.marks) m
            WHERE e.collection_id = %1$s AND e.id > coalesce(a.as_of, 0) GROUP BY e.birth_id
        ), compared AS (
            SELECT b.id, b.code, r.marks, greatest(e.last_id, a.as_of, 0) AS as_of,
                   (a.marks ?& $1) IS NOT TRUE OR $3 AS lacks_baseline,
                   CASE WHEN e.marks IS NULL THEN a.marks ELSE coalesce(a.marks, '{}') || e.marks END AS allowed
            FROM (SELECT %2$s, %3$s FROM %4$s n OFFSET 0) r (code, marks)
            JOIN pgpermit._birth b ON b.collection_id = %1$s AND b.code = r.code AND b.retired_at IS NULL
            LEFT JOIN pgpermit._allowed a ON a.birth_id = b.id
            LEFT JOIN edited e ON e.birth_id = b.id)
        SELECT count(*) FILTER (WHERE x.lacks_baseline),
               array_agg(ROW(x.id, x.code, ARRAY(SELECT g.key FROM jsonb_each_text($2) g
                                                 WHERE x.marks -> g.value <> x.allowed -> g.value),
                             x.marks, x.as_of)::pgpermit._deviation)
                   FILTER (WHERE x.allowed <> x.marks AND x.allowed || x.marks <> x.marks || x.allowed)
        FROM compared x$sql$, c.id, pgpermit._code_sql(layout), pgpermit._marks_sql(layout, among => NULL),
            layout ->> 'table')
    INTO without_baseline, deviations
    USING pgpermit._guard_keys(layout), layout -> 'guards', layout @? '$.guards.* ? (@ == 0)';
    IF deviations IS NOT NULL THEN
        deviations := ARRAY(
            SELECT x.d FROM (SELECT unnest(deviations), unnest(pgpermit._count_rows(
                c.id, ARRAY(SELECT d.code FROM unnest(deviations) d)))) x (d, row_count)
            WHERE x.row_count IS DISTINCT FROM 2);
    END IF;
END $$;

-- Births that were retired without a recorded removal: their rows went unseen, and a repair has caught up.
CREATE OR REPLACE FUNCTION pgpermit._unseen_removals(c pgpermit._collection) RETURNS pgpermit._deviation[]
LANGUAGE sql STABLE SET enable_seqscan = on SET jit = off AS $$
    SELECT ARRAY(
        SELECT ROW(b.id, b.code, '{}', NULL, NULL)::pgpermit._deviation FROM pgpermit._birth b
        WHERE c.guard_delete_since IS NOT NULL AND b.collection_id = c.id AND b.retired_at > c.guard_delete_since
          AND (SELECT true FROM pgpermit._edit e WHERE e.birth_id = b.id AND e.operation = 'remove' LIMIT 1) IS NULL
          AND (SELECT true FROM pgpermit._drift d WHERE d.birth_id = b.id AND d.columns = '{}' LIMIT 1) IS NULL)
$$;

CREATE OR REPLACE FUNCTION pgpermit._keep_drift(c pgpermit._collection, deviations pgpermit._deviation[]) RETURNS void
LANGUAGE sql AS $$
    INSERT INTO pgpermit._drift AS x (birth_id, collection_id, columns)
    SELECT DISTINCT ON (d.birth_id) d.birth_id, c.id, d.columns FROM unnest(deviations) d
    ON CONFLICT ON CONSTRAINT one_open_drift_per_birth DO UPDATE SET columns = excluded.columns
    WHERE x.columns <> excluded.columns
$$;

-- What was seen before is reported even if the table cannot be read now.
CREATE OR REPLACE FUNCTION pgpermit._survey_guards(c pgpermit._collection, keeps boolean)
RETURNS TABLE (kind text, count bigint, samples text[]) LANGUAGE plpgsql AS $$
DECLARE
    deviations pgpermit._deviation[];
    without_baseline bigint;
BEGIN
    IF pgpermit._is_guarded(c) AND pgpermit._layout(c) @> '{"guards": {}, "can_count": true}' THEN
        SELECT m.without_baseline, m.deviations || pgpermit._unseen_removals(c) INTO without_baseline, deviations
        FROM pgpermit._compare_marks(c) m;
        PERFORM pgpermit._keep_drift(c, deviations) WHERE keeps;
    END IF;
    RETURN QUERY SELECT 'no_baseline', without_baseline, '{}'::text[] WHERE without_baseline > 0;
    RETURN QUERY
    WITH drifts AS MATERIALIZED (
        SELECT d.birth_id, d.columns FROM unnest(deviations) d WHERE NOT keeps
        UNION
        SELECT d.birth_id, d.columns FROM pgpermit._drift d WHERE d.collection_id = c.id AND d.accepted_at IS NULL)
    SELECT 'drift', count(DISTINCT d.birth_id), ARRAY(
        SELECT format('%s (%s)', (SELECT b.code FROM pgpermit._birth b WHERE b.id = x.birth_id),
                      coalesce(nullif(array_to_string(x.columns, ', '), ''), 'removed')) COLLATE "default"
        FROM drifts x ORDER BY x.birth_id LIMIT 5)
    FROM drifts d HAVING count(*) > 0;
END $$;

-- What the rows hold now becomes what is allowed. Returns how many they are.
CREATE OR REPLACE FUNCTION pgpermit._accept_drift(c pgpermit._collection, principal text, reason text,
    OUT row_count bigint) LANGUAGE plpgsql AS $$
DECLARE
    deviations pgpermit._deviation[];
BEGIN
    PERFORM pgpermit._lock('observe ' || c.id);
    deviations := (pgpermit._compare_marks(c)).deviations;
    INSERT INTO pgpermit._allowed (birth_id, marks, as_of) SELECT d.birth_id, d.marks, d.as_of FROM unnest(deviations) d
    ON CONFLICT (birth_id) DO UPDATE SET marks = excluded.marks, as_of = excluded.as_of;
    PERFORM pgpermit._keep_drift(c, deviations || pgpermit._unseen_removals(c));
    UPDATE pgpermit._drift d SET accepted_at = clock_timestamp(), accepted_by = principal, reason = _accept_drift.reason
    WHERE d.collection_id = c.id AND d.accepted_at IS NULL;
    GET DIAGNOSTICS row_count = ROW_COUNT;
    DELETE FROM pgpermit._observation o WHERE o.collection_id = c.id AND o.kind = 'drift';
END $$;
