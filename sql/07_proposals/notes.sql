-- The gate notes each written row as it sees it (05_gate/templates/note_writes.sql). It cannot see that a row moved
-- between partitions or that a foreign key cascaded. This works that out afterwards.
--
-- A mistake here lets nothing in. It can only give a trial another effect than its draft, which is refused.

CREATE OR REPLACE FUNCTION pgpermit._values_of(whole_row jsonb, column_names text[])
RETURNS text[]
LANGUAGE sql IMMUTABLE STRICT
AS $$
    SELECT ARRAY(SELECT whole_row ->> name FROM unnest(column_names) AS name)
$$;

-- Makes one UPDATE of each DELETE and INSERT that moved a row.
CREATE OR REPLACE FUNCTION pgpermit._join_moves(notes_id uuid)
RETURNS void
LANGUAGE sql
AS $$
    WITH departure AS (
        DELETE FROM pgpermit._draft_write AS note
        WHERE note.notes_id = _join_moves.notes_id
          AND note.place = ANY (ARRAY(
              SELECT arrival.moved_from
              FROM pgpermit._draft_write AS arrival
              WHERE arrival.notes_id = _join_moves.notes_id
                AND arrival.moved_from IS NOT NULL))
        RETURNING note.place, note.old_code, note.old_row
    )
    UPDATE pgpermit._draft_write AS arrival
    SET old_code = departure.old_code, old_row = departure.old_row, moved_from = NULL
    FROM departure
    WHERE arrival.notes_id = _join_moves.notes_id
      AND arrival.moved_from = departure.place
$$;

-- A cascade reaches the gate just after its parent, and looks like a direct write. It is one of a row that pointed at
-- a key which the parent had just lost.
CREATE OR REPLACE FUNCTION pgpermit._mark_cascades(notes_id uuid, tables pgpermit._drafted_table[])
RETURNS void
LANGUAGE plpgsql
SET enable_nestloop = off
AS $$
DECLARE
    link record;
BEGIN
    -- 'c' is CASCADE, 'n' is SET NULL and 'd' is SET DEFAULT.
    FOR link IN
        SELECT *
        FROM pgpermit._links_among(tables)
        WHERE on_delete IN ('c', 'n', 'd')
           OR on_update IN ('c', 'n', 'd')
    LOOP
        WITH keyed AS MATERIALIZED (
            SELECT
                parent.place,
                parent.statement,
                pgpermit._values_of(parent.old_row, link.parent_columns) AS old_key,
                pgpermit._values_of(parent.new_row, link.parent_columns) AS new_key
            FROM pgpermit._draft_write AS parent
            WHERE parent.notes_id = _mark_cascades.notes_id
              AND parent.collection_id = link.parent_id
        ),
        -- Each key that went, until a later statement brought it back.
        lost AS MATERIALIZED (
            SELECT
                gone.old_key AS key,
                gone.place,
                gone.statement,
                gone.new_key IS NULL AND link.on_delete = 'c' AS removes_children,
                min(back.place) AS back_at
            FROM keyed AS gone
            LEFT JOIN keyed AS back ON back.new_key = gone.old_key AND back.statement > gone.statement
            WHERE gone.old_key IS NOT NULL
              AND gone.old_key IS DISTINCT FROM gone.new_key
              AND CASE WHEN gone.new_key IS NULL THEN link.on_delete ELSE link.on_update END IN ('c', 'n', 'd')
            GROUP BY 1, 2, 3, 4
        )
        UPDATE pgpermit._draft_write AS child
        SET cause = 'cascade'
        FROM lost
        WHERE EXISTS (SELECT FROM lost)
          AND child.notes_id = _mark_cascades.notes_id
          AND child.collection_id = link.child_id
          AND child.cause = 'direct'
          AND pgpermit._values_of(child.old_row, link.child_columns) = lost.key
          AND pgpermit._values_of(child.new_row, link.child_columns) IS DISTINCT FROM lost.key
          AND (child.new_row IS NULL) = lost.removes_children
          AND child.place > lost.place
          AND (child.place < lost.back_at) IS NOT FALSE
          -- In a table that refers to itself, a row can be both: written directly, and the child of another.
          AND (child.statement <> lost.statement OR (child.new_code = child.old_code) IS NOT FALSE);
    END LOOP;
END $$;

-- A cascade that came through an unprotected table has no noted parent. It shows if the caller could not have done it.
CREATE OR REPLACE FUNCTION pgpermit._mark_unprivileged(notes_id uuid, drafted pgpermit._drafted_table)
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    role_name constant name := (pgpermit._caller()).role_name;
    may_delete constant boolean := has_table_privilege(role_name, drafted.table_id, 'DELETE');
    may_update constant boolean := has_any_column_privilege(role_name, drafted.table_id, 'UPDATE');
BEGIN
    IF NOT (may_delete AND may_update) THEN
        UPDATE pgpermit._draft_write AS note
        SET cause = 'cascade'
        WHERE note.notes_id = _mark_unprivileged.notes_id
          AND note.collection_id = (drafted.policy).id
          AND note.cause = 'direct'
          AND note.old_row IS NOT NULL
          AND NOT CASE WHEN note.new_row IS NULL THEN may_delete ELSE may_update END;
    END IF;
END $$;

-- The gate of a partitioned table sees one row at a time. A run of rows with the same operation becomes one statement.
-- It ends before a row whose code it has written already.
CREATE OR REPLACE FUNCTION pgpermit._gather_statements(notes_id uuid)
RETURNS void
LANGUAGE plpgsql
SET enable_nestloop = off
AS $$
DECLARE
    direct record;
    run_kind integer[];
    run_start integer;
    places integer[] := '{}';
    starts integer[] := '{}';
BEGIN
    FOR direct IN
        WITH touch AS (
            SELECT
                note.place,
                note.is_by_row,
                ARRAY[note.collection_id, num_nulls(note.old_row), num_nulls(note.new_row)] AS kind,
                lag(note.place) OVER (PARTITION BY note.collection_id, touched.code ORDER BY note.place)
                    AS earlier_place
            FROM pgpermit._draft_write AS note,
                LATERAL (VALUES (note.old_code), (nullif(note.new_code, note.old_code))) AS touched (code)
            WHERE note.notes_id = _gather_statements.notes_id
              AND note.cause = 'direct'
              AND touched.code IS NOT NULL
        )
        SELECT place, is_by_row, kind, max(earlier_place) AS earlier_place FROM touch GROUP BY 1, 2, 3 ORDER BY 1
    LOOP
        IF direct.kind IS DISTINCT FROM run_kind OR direct.earlier_place >= run_start THEN
            run_kind := direct.kind;
            run_start := direct.place;
        ELSIF direct.is_by_row THEN
            places := array_append(places, direct.place);
            starts := array_append(starts, run_start);
        END IF;
    END LOOP;

    UPDATE pgpermit._draft_write AS note
    SET statement = joined.run_start
    FROM unnest(places, starts) AS joined (place, run_start)
    WHERE note.notes_id = _gather_statements.notes_id
      AND note.place = joined.place;
END $$;

-- The first step of reading a draft. Returns the tables that it has written to.
CREATE OR REPLACE FUNCTION pgpermit._sort_out_notes(notes_id uuid, OUT tables pgpermit._drafted_table[])
LANGUAGE plpgsql
AS $$
DECLARE
    has_partitions boolean;
    byte_count bigint;
BEGIN
    SELECT
        bool_or(note.is_by_row),
        sum(coalesce(pg_column_size(note.old_row), 0) + coalesce(pg_column_size(note.new_row), 0))
    INTO has_partitions, byte_count
    FROM pgpermit._draft_write AS note
    WHERE note.notes_id = _sort_out_notes.notes_id;
    IF pgpermit._last_place(notes_id) > pgpermit._most_writes_in_draft() OR byte_count > 512 * 1024 * 1024 THEN
        PERFORM pgpermit._refuse(
            'limit_exceeded',
            CASE
                WHEN byte_count > 512 * 1024 * 1024
                    THEN 'this writes more than 512 MiB of rows, the size limit of a proposal'
                ELSE 'this writes more than 1,000,000 rows, the row limit of a proposal'
            END,
            'Split it into several.');
    END IF;

    tables := pgpermit._drafted_tables(notes_id);
    IF has_partitions THEN
        PERFORM pgpermit._join_moves(notes_id);
    END IF;
    PERFORM pgpermit._mark_cascades(notes_id, tables);
    PERFORM pgpermit._mark_unprivileged(notes_id, drafted) FROM unnest(tables) AS drafted;
END $$;
