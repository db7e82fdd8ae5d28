-- A proposal is carried out by making its direct writes again, in their order and with their values. The SQL that made
-- them is never run again. Triggers and cascades then do their part by themselves, once.

CREATE OR REPLACE FUNCTION pgpermit._refuse_unselectable(drafted pgpermit._drafted_table, column_name text)
RETURNS void
LANGUAGE sql
AS $$
    SELECT pgpermit._refuse(
        'not_proposable',
        format(
            '%s may not select the column %s of %s, and so cannot propose this write',
            pgpermit._shown(caller.role_name),
            pgpermit._shown(column_name),
            pgpermit._shown((drafted.policy).name)),
        format(
            'The table''s owner can: GRANT SELECT (%I) ON %s TO %I',
            column_name,
            (drafted.layout).table_name,
            caller.role_name),
        pgpermit._about((drafted.policy).name))
    FROM pgpermit._caller() AS caller
$$;

-- A draft's direct writes, statement by statement. A column that the caller may not write was set by the table.
CREATE OR REPLACE FUNCTION pgpermit._noted_writes(notes_id uuid, tables pgpermit._drafted_table[])
RETURNS pgpermit._write[]
LANGUAGE plpgsql
AS $$
BEGIN
    IF EXISTS (SELECT FROM unnest(tables) AS drafted WHERE (drafted.layout).is_partitioned) THEN
        PERFORM pgpermit._gather_statements(notes_id);
    END IF;

    RETURN ARRAY(
        WITH unwritable AS MATERIALIZED (
            SELECT
                (drafted.policy).id AS collection_id,
                drafted.uninsertable AS in_insert,
                drafted.unupdatable || pgpermit._among(drafted.computed, drafted.unselectable) AS in_update
            FROM unnest(tables) AS drafted
        ),
        direct AS (
            SELECT
                note.statement,
                note.collection_id,
                CASE WHEN note.new_row IS NULL THEN 'remove' WHEN note.old_row IS NOT NULL THEN 'change' END
                    ::pgpermit._operation AS operation,
                CASE
                    WHEN note.old_row IS NULL THEN note.new_row - unwritable.in_insert
                    ELSE jsonb_build_object('pgpermit code', note.old_code) || coalesce(
                        (SELECT new_values FROM pgpermit._changed_values(note.old_row, note.new_row))
                            - unwritable.in_update,
                        '{}')
                END AS payload,
                note.place
            FROM pgpermit._draft_write AS note
            JOIN unwritable USING (collection_id)
            WHERE note.notes_id = _noted_writes.notes_id
              AND note.cause = 'direct'
        )
        SELECT ROW(
            direct.collection_id,
            direct.operation,
            array_agg(direct.payload ORDER BY direct.place))::pgpermit._write
        FROM direct
        GROUP BY direct.statement, direct.collection_id, direct.operation
        ORDER BY direct.statement);
END $$;

-- The statement for one write.
CREATE OR REPLACE FUNCTION pgpermit._statement_for(drafted pgpermit._drafted_table, write pgpermit._write)
RETURNS pgpermit._insertion
LANGUAGE plpgsql
AS $$
DECLARE
    layout constant pgpermit._layout := drafted.layout;
    named text[] := pgpermit._among(layout.column_names, ARRAY(
        SELECT DISTINCT jsonb_object_keys(listed.payload)
        FROM (SELECT unnest(write.payloads)) AS listed (payload)));
    unselectable constant text[] := pgpermit._among(layout.code_columns || named, drafted.unselectable);
BEGIN
    IF write.operation IS NOT NULL AND unselectable <> '{}' THEN
        PERFORM pgpermit._refuse_unselectable(drafted, unselectable[1]);
    END IF;

    -- An UPDATE that changed nothing still fired the table's triggers. It sets some column to what it holds.
    IF write.operation = 'change' AND named = '{}' THEN
        named := ARRAY(
            SELECT col.name
            FROM unnest(layout.columns) AS col
            WHERE col.name <> ALL (drafted.unupdatable || drafted.unselectable)
            ORDER BY col.name = ANY (drafted.drawn), col.is_code
            LIMIT 1);
    END IF;
    IF write.operation = 'change' AND pgpermit._without(named, drafted.unupdatable) = '{}' THEN
        PERFORM pgpermit._refuse(
            'not_allowed',
            format('you may not make this change to %s', pgpermit._shown((drafted.policy).name)),
            'A proposal is carried out with its requester''s own privileges. The table''s owner can grant UPDATE.',
            pgpermit._about((drafted.policy).name));
    END IF;
    RETURN ROW(write.collection_id, pgpermit._statement_sql(layout, write.operation, named), write.payloads, ''::text);
END $$;

-- The statements for a requester's writes, for this session to run.
CREATE OR REPLACE FUNCTION pgpermit._statements_for(writes pgpermit._write[], requester text)
RETURNS pgpermit._insertion[]
LANGUAGE plpgsql
AS $$
DECLARE
    written record;
    collection_ids integer[];
    tables pgpermit._drafted_table[];
BEGIN
    FOR written IN
        SELECT write.collection_id, bool_or(write.operation IS NOT NULL) AS has_edits
        FROM unnest(writes) AS write
        GROUP BY write.collection_id
    LOOP
        collection_ids := collection_ids || written.collection_id;
        tables := tables || pgpermit._drafted_table(written.collection_id);
        -- The worker's session, or a server's, has more rights than the requester.
        IF requester <> session_user THEN
            PERFORM pgpermit._keep_foreign_code_out(
                pgpermit._collection(written.collection_id),
                CASE WHEN written.has_edits THEN 'write' ELSE 'insert' END::pgpermit._access);
        END IF;
    END LOOP;

    RETURN ARRAY(
        SELECT pgpermit._statement_for(
            tables[array_position(collection_ids, (listed.write).collection_id)],
            listed.write)
        FROM (SELECT unnest(writes)) AS listed (write));
END $$;

CREATE OR REPLACE FUNCTION pgpermit.in_statements_for(ticket uuid, writes pgpermit._write[])
RETURNS pgpermit._insertion[]
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET jit = off
SET plan_cache_mode = force_generic_plan
AS $$
BEGIN
    PERFORM pgpermit._draft_of_job(ticket);
    RETURN pgpermit._statements_for(writes, requester => (pgpermit._caller()).principal);
END $$;

-- Runs the statement. False if it has to wait for another: its parent is not there yet, or its unique value not free.
CREATE OR REPLACE FUNCTION pgpermit.in_run_unless_too_early(statement pgpermit._insertion)
RETURNS boolean
LANGUAGE plpgsql
AS $$
BEGIN
    PERFORM pgpermit.in_insert(statement);
    RETURN true;
EXCEPTION WHEN foreign_key_violation OR restrict_violation OR unique_violation OR exclusion_violation THEN
    RETURN false;
END $$;

-- Runs the statements, and returns their places in the order that worked.
--
-- That is nearly always their own. But one statement with WITH or MERGE becomes several here, and an undo has no order
-- of its own. So a statement that has to wait is tried again after each that follows it.
CREATE OR REPLACE FUNCTION pgpermit.in_run_in_working_order(statements pgpermit._insertion[], OUT places integer[])
LANGUAGE plpgsql
AS $$
DECLARE
    waiting integer[] := '{}';
    candidate integer;
BEGIN
    places := '{}';
    FOR place IN 1 .. pg_catalog.cardinality(statements) LOOP
        waiting := pg_catalog.array_prepend(place, waiting);
        <<retry>>
        LOOP
            FOREACH candidate IN ARRAY waiting LOOP
                IF pgpermit.in_run_unless_too_early(statements[candidate]) THEN
                    places := pg_catalog.array_append(places, candidate);
                    waiting := pg_catalog.array_remove(waiting, candidate);
                    CONTINUE retry;
                END IF;
            END LOOP;
            EXIT;
        END LOOP;
        -- So many will not all come right, and trying them again would take ever longer.
        EXIT WHEN waiting[20] IS NOT NULL;
    END LOOP;

    -- The earliest that still waits raises its error.
    IF waiting[1] IS NOT NULL THEN
        PERFORM pgpermit.in_insert(statements[waiting[pg_catalog.cardinality(waiting)]]);
    END IF;
END $$;
