-- From a draft's notes to its steps: the net effect on each row.

-- For each code: the rows that a draft has taken away, and those that it has added. An UPDATE does both.
--
-- A row that is in both lists cancels out, and what is left is the net effect, in whatever order the gate saw the
-- writes. So no row can hide behind another that has the same code: both would be left.
CREATE OR REPLACE FUNCTION pgpermit._net_rows(notes_id uuid, collection_id integer)
RETURNS TABLE (
    code text,
    old_row jsonb,
    new_row jsonb,
    place integer,
    cause pgpermit._cause,
    is_shared boolean,       -- by several rows
    was_overwritten boolean  -- the row held other values on the way
)
LANGUAGE sql STABLE
AS $$
    WITH by_code AS (
        SELECT
            side.code,
            array_agg(side.old_row) FILTER (WHERE side.old_row IS NOT NULL) AS taken,
            array_agg(side.new_row) FILTER (WHERE side.new_row IS NOT NULL) AS added,
            count(*) > 1 AS was_overwritten,
            min(note.place) AS place,
            -- It is direct if any of its writes is.
            min(note.cause) AS cause
        FROM pgpermit._draft_write AS note,
            LATERAL (
                SELECT note.old_code, note.old_row, CASE WHEN note.new_code = note.old_code THEN note.new_row END
                WHERE note.old_row IS NOT NULL
                UNION ALL
                SELECT note.new_code, NULL, note.new_row
                WHERE note.new_row IS NOT NULL AND (note.new_code = note.old_code) IS NOT TRUE
            ) AS side (code, old_row, new_row)
        WHERE note.notes_id = _net_rows.notes_id
          AND note.collection_id = _net_rows.collection_id
          AND note.old_row IS DISTINCT FROM note.new_row
        GROUP BY side.code
    ),
    net AS (
        SELECT
            code,
            CASE WHEN was_overwritten THEN ARRAY(SELECT unnest(taken) EXCEPT ALL SELECT unnest(added)) ELSE taken END
                AS taken,
            CASE WHEN was_overwritten THEN ARRAY(SELECT unnest(added) EXCEPT ALL SELECT unnest(taken)) ELSE added END
                AS added,
            place,
            cause,
            was_overwritten
        FROM by_code
        OFFSET 0
    )
    SELECT code, taken[1], added[1], place, cause, coalesce(taken[2], added[2]) IS NOT NULL, was_overwritten FROM net
$$;

-- The columns in which the second row differs from the first.
CREATE OR REPLACE FUNCTION pgpermit._changed_values(old_row jsonb, new_row jsonb)
RETURNS TABLE (new_values jsonb, old_values jsonb)
LANGUAGE sql IMMUTABLE
AS $$
    SELECT jsonb_object_agg(field.key, field.value), jsonb_object_agg(field.key, old_row -> field.key)
    FROM jsonb_each(new_row) AS field
    WHERE field.value <> old_row -> field.key
$$;

CREATE OR REPLACE FUNCTION pgpermit._refuse_shared_code(collection_name text, code text)
RETURNS pgpermit._step
LANGUAGE plpgsql
AS $$
BEGIN
    PERFORM pgpermit._refuse(
        'unusable_code',
        CASE
            WHEN pgpermit._is_usable(code)
                THEN format('several of the rows written to %s have the code %s',
                    pgpermit._shown(collection_name), pgpermit._shown(code))
            ELSE format('a row written to %s has no usable code', pgpermit._shown(collection_name))
        END,
        'Give each row a code of its own, of 1 to 1000 bytes.',
        pgpermit._about(collection_name, left(code, 1000)));
    RETURN NULL;
END $$;

-- One collection's steps, each with the whole row before and after. A row that ends as it began has no step.
CREATE OR REPLACE FUNCTION pgpermit._steps_of(notes_id uuid, drafted pgpermit._drafted_table)
RETURNS TABLE (step pgpermit._step, place integer, code text, old_row jsonb, new_row jsonb)
LANGUAGE plpgsql
-- Sorting needs far less memory than an array for each row of a hash table.
SET enable_hashagg = off
AS $$
DECLARE
    collection_id constant integer := (drafted.policy).id;
    collection_name constant text := (drafted.policy).name;
    code_columns constant text[] := (drafted.layout).code_columns;
    all_but_code constant text[] := pgpermit._without((drafted.layout).column_names, code_columns);
    all_but_rule constant text[] := pgpermit._without((drafted.layout).column_names, (drafted.layout).rule_columns);
    has_rule constant boolean := (drafted.layout).rule_columns IS NOT NULL;
    has_generated_key constant boolean := drafted.generated_keys <> '{}';
    -- A birth's step leaves out what the table will draw anew when it is carried out.
    drawn_for_trigger constant text[] := drafted.drawn || drafted.generated_keys;
    drawn_for_caller constant text[] :=
        pgpermit._without(pgpermit._among(drafted.drawn, drafted.uninsertable), code_columns);
BEGIN
    RETURN QUERY
    SELECT
        CASE
            WHEN net.is_shared OR NOT pgpermit._is_usable(net.code)
                THEN pgpermit._refuse_shared_code(collection_name, net.code)
            WHEN net.old_row IS NULL AND net.cause = 'direct'
                THEN ROW(collection_id, NULL, net.cause, net.code, net.new_row - drawn_for_caller, NULL, NULL)
                    ::pgpermit._step
            WHEN net.old_row IS NULL
                THEN ROW(
                    collection_id, NULL, net.cause, CASE WHEN NOT has_generated_key THEN net.code END,
                    net.new_row - drawn_for_trigger, NULL, NULL)::pgpermit._step
            WHEN net.new_row IS NULL
                THEN ROW(
                    collection_id, 'remove', net.cause, net.code,
                    net.old_row - all_but_code, net.old_row - code_columns, NULL)::pgpermit._step
            ELSE (
                SELECT ROW(
                    collection_id, 'change', net.cause, net.code,
                    (net.new_row - all_but_code) || changed.new_values,
                    changed.old_values,
                    CASE WHEN has_rule THEN net.new_row - all_but_rule - pgpermit._keys(changed.new_values) END
                )::pgpermit._step
                FROM pgpermit._changed_values(net.old_row, net.new_row) AS changed)
        END,
        net.place,
        net.code COLLATE "default",
        net.old_row,
        net.new_row
    FROM pgpermit._net_rows(notes_id, collection_id) AS net
    WHERE coalesce(net.old_row, net.new_row) IS NOT NULL;
END $$;

-- All steps, collection by collection.
CREATE OR REPLACE FUNCTION pgpermit._noted_steps(
    notes_id uuid,
    tables pgpermit._drafted_table[],
    OUT steps pgpermit._step[]
)
LANGUAGE plpgsql
AS $$
DECLARE
    drafted pgpermit._drafted_table;
BEGIN
    steps := '{}';
    FOREACH drafted IN ARRAY tables LOOP
        steps := steps || ARRAY(
            SELECT net.step
            FROM pgpermit._steps_of(notes_id, drafted) AS net
            ORDER BY net.place, net.new_row IS NOT NULL);
    END LOOP;
END $$;

-- For each collection, in the order of the steps: how many rows are added, changed and removed.
CREATE OR REPLACE FUNCTION pgpermit._count_steps(steps pgpermit._step[])
RETURNS pgpermit._part[]
LANGUAGE sql IMMUTABLE
AS $$
    SELECT ARRAY(
        SELECT ROW(
            (listed.step).collection_id,
            NULL,
            count(*) FILTER (WHERE (listed.step).operation IS NULL),
            count(*) FILTER (WHERE (listed.step).operation = 'change'),
            count(*) FILTER (WHERE (listed.step).operation = 'remove'))::pgpermit._part
        FROM (SELECT unnest(steps), generate_series(1, cardinality(steps))) AS listed (step, place)
        GROUP BY (listed.step).collection_id
        ORDER BY min(listed.place))
$$;

-- The same as callers see it.
CREATE OR REPLACE FUNCTION pgpermit._parts_as_json(parts pgpermit._part[])
RETURNS jsonb
LANGUAGE sql STABLE
AS $$
    SELECT to_jsonb(ARRAY(
        SELECT jsonb_build_object(
            'collection_name', (pgpermit._collection(part.collection_id)).name,
            'added', part.added,
            'changed', part.changed,
            'removed', part.removed)
        FROM unnest(parts) AS part))
$$;
