-- Drift: a guarded value that nothing allowed, or a row that went without leave. Once seen it stays, whatever becomes
-- of the row or the guard, until an admin accepts it.

-- Compares marks as of one instant: each row's with those last allowed, and what each edit found with what was allowed
-- before it. So a permitted change does not erase the drift that it overwrites.
CREATE OR REPLACE FUNCTION pgpermit._compare_marks(
    collection pgpermit._collection,
    OUT without_baseline bigint,
    OUT deviations pgpermit._deviation[]
)
LANGUAGE plpgsql
SET enable_seqscan = on
SET enable_nestloop = off
SET jit = off
SET work_mem = '128MB'
SET row_security = on
AS $$
DECLARE
    layout constant pgpermit._layout := pgpermit._scannable_layout(collection);
    -- A guard that has no key yet has no baseline. One that is in doubt has a finding of its own.
    lacks_keys constant boolean := EXISTS (
        SELECT
        FROM jsonb_each(layout.guard_keys) AS guard
        WHERE guard.value = '0'
          AND (guard.key = ANY ((layout.doubt).bound_columns)) IS NOT TRUE);
BEGIN
    IF collection.mode = 'off' OR layout.guard_keys = '{}' THEN
        RETURN;
    END IF;
    EXECUTE pgpermit._fill($sql$
        -- $1 is the collection, $2 the keys of its marks, $3 those keys by column, and $4 whether a guard has none yet.
        -- Each value that an edit has overwritten or removed since the row's marks were last set.
        WITH step AS (
            SELECT
                edit.birth_id,
                edit.id,
                key,
                edit.marks -> key AS new_mark,
                edit.old_marks -> key
                    <> coalesce(lag(edit.marks -> key) OVER history, allowed.marks -> key) AS had_drifted
            FROM pgpermit._edit AS edit
            LEFT JOIN pgpermit._allowed AS allowed USING (birth_id),
            jsonb_object_keys(coalesce(edit.marks, edit.old_marks)) AS key
            WHERE edit.collection_id = $1
              AND edit.id > coalesce(allowed.as_of, 0)
              AND edit.birth_id IS NOT NULL
            WINDOW history AS (PARTITION BY edit.birth_id, key ORDER BY edit.id)
        ),
        edited AS (
            SELECT
                step.birth_id,
                max(step.id) AS last_id,
                jsonb_object_agg(step.key, step.new_mark ORDER BY step.id)
                    FILTER (WHERE step.new_mark IS NOT NULL) AS marks,
                array_agg(step.key) FILTER (WHERE step.had_drifted AND step.key = ANY ($2)) AS drifted_keys
            FROM step
            GROUP BY step.birth_id
        ),
        present AS (
            SELECT birth.id AS birth_id, birth.code, held.marks
            FROM (SELECT {{code}}, {{marks}} FROM {{table}} n OFFSET 0) AS held (code, marks)
            JOIN pgpermit._birth AS birth
                ON birth.collection_id = $1 AND birth.code = held.code AND birth.retired_at IS NULL
        ),
        compared AS (
            SELECT
                birth_id,
                present.code,
                present.marks,
                edited.drifted_keys,
                greatest(edited.last_id, allowed.as_of, 0) AS as_of,
                present.marks IS NOT NULL AND (NOT coalesce(allowed.marks, '{}') ?& $2 OR $4) AS lacks_baseline,
                CASE
                    WHEN edited.marks IS NULL THEN allowed.marks
                    ELSE coalesce(allowed.marks, '{}') || edited.marks
                END AS allowed_marks
            FROM present
            FULL JOIN edited USING (birth_id)
            LEFT JOIN pgpermit._allowed AS allowed USING (birth_id)
        )
        SELECT
            count(*) FILTER (WHERE lacks_baseline),
            array_agg(ROW(
                birth_id,
                code,
                ARRAY(
                    SELECT guard.key
                    FROM jsonb_each_text($3) AS guard
                    WHERE marks -> guard.value <> allowed_marks -> guard.value
                       OR guard.value = ANY (drifted_keys)),
                allowed_marks || coalesce(marks, '{}'),
                as_of
            )::pgpermit._deviation) FILTER (
                WHERE drifted_keys IS NOT NULL
                   -- They differ under a key that both have: only there does the order of || matter.
                   OR (allowed_marks <> marks AND allowed_marks || marks <> marks || allowed_marks))
        FROM compared$sql$,
        jsonb_build_object(
            'table', layout.table_name,
            'code', pgpermit._code_sql(layout),
            'marks', pgpermit._marks_sql(layout, 'n')))
    INTO without_baseline, deviations
    USING collection.id, pgpermit._mark_keys(layout), layout.guard_keys, lacks_keys;

    -- Rows that share a code cannot be told apart, and are a finding of their own. A count of 2 means "several".
    IF deviations IS NOT NULL THEN
        deviations := ARRAY(
            SELECT counted.deviation
            FROM (
                SELECT
                    unnest(deviations),
                    unnest(pgpermit._count_rows(collection.id, ARRAY(SELECT code FROM unnest(deviations))))
            ) AS counted (deviation, row_count)
            WHERE counted.row_count IS DISTINCT FROM 2
               OR (counted.deviation).code IS NULL);
    END IF;
END $$;

-- Births that were retired without a recorded removal: their rows went while the gate was off, or went unseen and a
-- repair has caught up.
CREATE OR REPLACE FUNCTION pgpermit._unseen_removals(collection pgpermit._collection)
RETURNS pgpermit._deviation[]
LANGUAGE sql STABLE
SET enable_seqscan = on
SET jit = off
AS $$
    SELECT ARRAY(
        SELECT ROW(birth.id, birth.code, '{}', NULL, NULL)::pgpermit._deviation
        FROM pgpermit._birth AS birth
        WHERE collection.mode <> 'off'
          AND collection.guard_delete_since IS NOT NULL
          AND birth.collection_id = collection.id
          AND birth.retired_at > collection.guard_delete_since
          -- A row that came and went while the gate was off never had its protection.
          AND (birth.path <> 'unchecked' OR birth.retired_at > collection.cutoff
               OR birth.recorded_at < collection.guard_delete_since)
          AND (SELECT true FROM pgpermit._edit WHERE birth_id = birth.id AND operation = 'remove' LIMIT 1) IS NULL
          AND (SELECT true FROM pgpermit._drift WHERE birth_id = birth.id AND columns = '{}' LIMIT 1) IS NULL)
$$;

-- A row has one open drift, which gathers the columns that were ever seen to differ. No columns means that the row was
-- removed, and nothing outweighs that.
CREATE OR REPLACE FUNCTION pgpermit._keep_drift(collection pgpermit._collection, deviations pgpermit._deviation[])
RETURNS void
LANGUAGE sql
AS $$
    INSERT INTO pgpermit._drift AS drift (birth_id, collection_id, columns, while_off)
    SELECT DISTINCT ON (deviation.birth_id)
        deviation.birth_id,
        collection.id,
        deviation.columns,
        collection.has_been_off
    FROM unnest(deviations) AS deviation
    ORDER BY deviation.birth_id, deviation.columns
    ON CONFLICT ON CONSTRAINT one_open_drift_per_birth DO UPDATE
    SET columns = CASE
        WHEN excluded.columns = '{}' THEN '{}'
        ELSE drift.columns || pgpermit._without(excluded.columns, drift.columns)
    END
    WHERE drift.columns <> '{}'
      AND (excluded.columns = '{}' OR NOT excluded.columns <@ drift.columns);

    -- Drift that is found from now on is not from the time when the gate was off. A locked row is skipped, because
    -- whoever holds it may be switching the gate off again.
    UPDATE pgpermit._collection
    SET has_been_off = false
    WHERE id = (
        SELECT stored.id
        FROM pgpermit._collection AS stored
        WHERE stored.id = collection.id
          AND stored.has_been_off
          AND stored.mode <> 'off'
          AND stored.policy_version = collection.policy_version
        FOR NO KEY UPDATE SKIP LOCKED);
$$;

-- What was seen before is reported even if the table cannot be read now.
CREATE OR REPLACE FUNCTION pgpermit._survey_guards(collection pgpermit._collection, keeps boolean)
RETURNS TABLE (kind text, count bigint, samples text[])
LANGUAGE plpgsql
AS $$
DECLARE
    layout pgpermit._layout;
    deviations pgpermit._deviation[];
    without_baseline bigint;
BEGIN
    IF pgpermit._is_guarded(collection) THEN
        layout := pgpermit._layout(collection);
    END IF;
    IF layout.can_see_rows AND pgpermit._has_sound_code(layout) THEN
        SELECT compared.without_baseline, compared.deviations || pgpermit._unseen_removals(collection)
        INTO without_baseline, deviations
        FROM pgpermit._compare_marks(collection) AS compared;
        IF keeps THEN
            PERFORM pgpermit._keep_drift(collection, deviations);
        END IF;
    END IF;

    RETURN QUERY SELECT 'no_baseline', without_baseline, '{}'::text[] WHERE without_baseline > 0;
    RETURN QUERY
    WITH drift AS MATERIALIZED (
        SELECT deviation.birth_id, deviation.columns, collection.has_been_off AS while_off
        FROM unnest(deviations) AS deviation
        WHERE NOT keeps
        UNION
        SELECT kept.birth_id, kept.columns, kept.while_off
        FROM pgpermit._drift AS kept
        WHERE kept.collection_id = collection.id
          AND kept.accepted_at IS NULL
    )
    SELECT
        'drift',
        count(DISTINCT drift.birth_id),
        ARRAY(
            SELECT format(
                '%s (%s%s)',
                (SELECT code FROM pgpermit._birth WHERE id = sample.birth_id),
                coalesce(nullif(array_to_string(sample.columns, ', '), ''), 'removed'),
                CASE WHEN sample.while_off THEN ', while the gate was off' END
            ) COLLATE "default"
            FROM drift AS sample
            ORDER BY sample.birth_id
            LIMIT 5)
    FROM drift
    HAVING count(*) > 0;
END $$;

-- What the rows hold now becomes what is allowed. Returns how many they are.
CREATE OR REPLACE FUNCTION pgpermit._accept_drift(
    collection pgpermit._collection,
    principal text,
    reason text,
    OUT row_count bigint
)
LANGUAGE plpgsql
AS $$
DECLARE
    deviations pgpermit._deviation[];
BEGIN
    PERFORM pgpermit._lock('observe ' || collection.id);
    deviations := (pgpermit._compare_marks(collection)).deviations;

    INSERT INTO pgpermit._allowed (birth_id, marks, as_of)
    SELECT DISTINCT ON (deviation.birth_id) deviation.birth_id, deviation.marks, deviation.as_of
    FROM unnest(deviations) AS deviation
    ON CONFLICT (birth_id) DO UPDATE SET marks = excluded.marks, as_of = excluded.as_of;

    PERFORM pgpermit._keep_drift(collection, deviations || pgpermit._unseen_removals(collection));
    UPDATE pgpermit._drift AS drift
    SET accepted_at = clock_timestamp(), accepted_by = principal, reason = _accept_drift.reason
    WHERE drift.collection_id = collection.id
      AND drift.accepted_at IS NULL;
    GET DIAGNOSTICS row_count = ROW_COUNT;
    DELETE FROM pgpermit._observation WHERE collection_id = collection.id AND kind = 'drift';
END $$;
