-- A trial carries permits out in a draft, as if they were approved, and rolls that back. So nobody is asked to approve
-- what the table or the gate would refuse.

CREATE OR REPLACE FUNCTION pgpermit.in_begin_trial(ticket uuid)
RETURNS void
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off
SET jit = off
SET plan_cache_mode = force_generic_plan
AS $$
BEGIN
    PERFORM pgpermit._begin_draft((pgpermit._draft_of_job(ticket)).id, 'trial', tuple_counts => NULL);
END $$;

-- Runs one statement, and refuses if a permit stays unused, as when a trigger drops its row.
CREATE OR REPLACE FUNCTION pgpermit.in_try_statement(collection text, statement pgpermit._insertion)
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    unused constant pg_catalog.uuid := pgpermit.in_insert(statement);
BEGIN
    IF unused IS NOT NULL THEN
        PERFORM pgpermit.in_confirm_used(collection, ARRAY[unused]);
    END IF;
END $$;

-- The job for a trial of the whole. It raises the first error.
CREATE OR REPLACE FUNCTION pgpermit._try_all(ticket uuid, collection text, permit_ids uuid[])
RETURNS jsonb
LANGUAGE plpgsql
AS $$
DECLARE
    statement pgpermit._insertion;
    is_written boolean := false;
BEGIN
    -- PostgreSQL gives the caller its own timing of constraints back only if this block has set some itself.
    SET CONSTRAINTS pgpermit.finalize DEFERRED;
    PERFORM pgpermit.in_bound_waits();
    PERFORM pgpermit.in_begin_trial(ticket);
    FOR statement IN SELECT * FROM pgpermit.in_insertions(collection, permit_ids) LOOP
        PERFORM pgpermit.in_try_statement(collection, statement);
    END LOOP;
    is_written := true;
    SET CONSTRAINTS ALL IMMEDIATE;
    RAISE SQLSTATE 'PP999';
EXCEPTION
    WHEN SQLSTATE 'PP999' THEN
        RETURN '[]';
    WHEN OTHERS THEN
        -- If the caller's earlier writes are not complete yet, deferred constraints cannot be tried.
        IF is_written AND NOT pgpermit.in_deferred_constraints_hold() THEN
            RETURN '[]';
        END IF;
        RAISE;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.in_halves(statement pgpermit._insertion)
RETURNS pgpermit._insertion[]
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
AS $$
    SELECT ARRAY[
        ROW(statement.collection_id, statement.statement, statement.payloads[:half], left(statement.offer, half * 32)),
        ROW(statement.collection_id, statement.statement, statement.payloads[half + 1:],
            right(statement.offer, -half * 32))
    ]::pgpermit._insertion[]
    FROM (SELECT cardinality(statement.payloads) / 2) AS split (half)
$$;

-- The job that finds up to 100 bad rows. It halves a statement that fails until they stand alone.
CREATE OR REPLACE FUNCTION pgpermit._find_bad_rows(ticket uuid, collection text, permit_ids uuid[])
RETURNS jsonb
LANGUAGE plpgsql
AS $$
DECLARE
    statement pgpermit._insertion;
    untried pgpermit._insertion[];
    failures pg_catalog.jsonb[] := '{}';
BEGIN
    SET CONSTRAINTS pgpermit.finalize DEFERRED;
    -- A deferred constraint has to fail with its statement here, to be laid to a row.
    IF pgpermit.in_deferred_constraints_hold() THEN
        SET CONSTRAINTS ALL IMMEDIATE;
    END IF;
    PERFORM pgpermit.in_bound_waits();
    PERFORM pgpermit.in_begin_trial(ticket);

    <<statements>>
    FOR statement IN SELECT * FROM pgpermit.in_insertions(collection, permit_ids) LOOP
        untried := ARRAY[statement];
        WHILE untried[1].offer IS NOT NULL LOOP
            statement := untried[1];
            untried := untried[2:];
            BEGIN
                PERFORM pgpermit.in_try_statement(collection, statement);
            EXCEPTION
                WHEN transaction_rollback OR lock_not_available THEN
                    RAISE;
                WHEN OTHERS THEN
                    IF statement.payloads[2] IS NOT NULL THEN
                        untried := pg_catalog.array_cat(pgpermit.in_halves(statement), untried);
                    ELSE
                        failures := pg_catalog.array_append(failures, pg_catalog.jsonb_build_object(
                            'permit_id', statement.offer::pg_catalog.uuid,
                            'error_state', SQLSTATE,
                            'message', SQLERRM));
                        EXIT statements WHEN failures[100] IS NOT NULL;
                    END IF;
            END;
        END LOOP;
    END LOOP;
    RAISE SQLSTATE 'PP999';
EXCEPTION WHEN SQLSTATE 'PP999' THEN
    -- The writes are undone, and the variables are not.
    RETURN pg_catalog.to_jsonb(failures);
END $$;

-- See 05_gate/jobs.sql.
CREATE OR REPLACE FUNCTION pgpermit.in_open_trial(collection text, permit_ids uuid[], finds_bad_rows boolean)
RETURNS refcursor
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET jit = off
SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
    ticket constant uuid := gen_random_uuid();
    job refcursor;
BEGIN
    OPEN job NO SCROLL FOR
        SELECT pgpermit._end_job(ticket, CASE
            WHEN finds_bad_rows THEN pgpermit._find_bad_rows(pgpermit._begin_job(ticket), collection, permit_ids)
            ELSE pgpermit._try_all(pgpermit._begin_job(ticket), collection, permit_ids)
        END);
    RETURN job;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_rehearse(
    collection text,
    permit_ids uuid[],
    raises boolean DEFAULT false
)
RETURNS TABLE (permit_id uuid, error_state text, message text)
LANGUAGE plpgsql
AS $$
BEGIN
    IF raises THEN
        PERFORM pgpermit.in_run_job(pgpermit.in_open_trial(collection, permit_ids, finds_bad_rows => false));
        RETURN;
    END IF;

    BEGIN
        PERFORM pgpermit.in_run_job(pgpermit.in_open_trial(collection, permit_ids, finds_bad_rows => false));
    EXCEPTION
        WHEN transaction_rollback OR lock_not_available THEN
            RAISE;
        WHEN OTHERS THEN
            RETURN QUERY
            SELECT *
            FROM pg_catalog.jsonb_to_recordset(
                pgpermit.in_run_job(pgpermit.in_open_trial(collection, permit_ids, finds_bad_rows => true))
            ) AS failure (permit_id pg_catalog.uuid, error_state pg_catalog.text, message pg_catalog.text);
    END;
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_rehearse IS
    'Lists up to 100 of the caller''s permits whose rows the table would refuse, or raises the first error.';
