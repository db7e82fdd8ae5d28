-- A job is pgpermit's own code that drafts writes with the caller's privileges: a trial, or a proposal's run.
--
-- Its code has to be an invoker, and the definers that it calls have to be open to all. Yet nobody else may call those,
-- because they let writes through and hand out whole rows. So they ask for a ticket, which only the job gets.
--
-- A definer opens a cursor for this query, and the caller fetches its one row:
--
--     SELECT _end_job(ticket, the_job(_begin_job(ticket), ...))
--
-- PostgreSQL checks the right to call the three functions when the cursor is opened, and runs them as whoever fetches.
-- They are one expression, so the caller cannot stop between them, and no draft outlives its job.
--
-- A job runs under the caller's search_path, on which the table's triggers may rely. So it names the schema of every
-- type and function, and hands its ticket to no operator.
--
-- Any role may have its session's plans printed, and a query's plan can hold the query's parameters. So a job turns
-- that off. A trigger could turn it on again, so after one the ticket goes only into assignments, which hold none.

-- A role that may read pgpermit's tables learns no ticket from them.
CREATE OR REPLACE FUNCTION pgpermit._draft_id_for(ticket uuid)
RETURNS uuid
LANGUAGE sql IMMUTABLE
AS $$
    SELECT encode(substr(sha256(uuid_send(ticket)), 1, 16), 'hex')::uuid
$$;

CREATE OR REPLACE FUNCTION pgpermit._begin_job(ticket uuid)
RETURNS uuid
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET jit = off
SET plan_cache_mode = force_generic_plan
AS $$
BEGIN
    INSERT INTO pgpermit._draft (id, is_of_job) VALUES (pgpermit._draft_id_for(ticket), true);
    RETURN ticket;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._end_job(ticket uuid, result jsonb)
RETURNS jsonb
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off
SET jit = off
SET plan_cache_mode = force_generic_plan
AS $$
BEGIN
    PERFORM pgpermit._close_draft(pgpermit._draft_id_for(ticket));
    RETURN result;
END $$;

-- The first step of every definer that takes a ticket.
CREATE OR REPLACE FUNCTION pgpermit._draft_of_job(ticket uuid, OUT draft pgpermit._draft)
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    SELECT * INTO draft FROM pgpermit._draft WHERE id = pgpermit._draft_id_for(ticket);
    IF NOT FOUND THEN
        PERFORM pgpermit._refuse(
            'not_allowed',
            'this function is only for pgpermit''s own use',
            'Call the functions whose names start with fn_.');
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.in_run_job(job refcursor, OUT result jsonb)
LANGUAGE plpgsql
AS $$
BEGIN
    FETCH job INTO result;
    CLOSE job;
END $$;

-- Whether the transaction's deferred constraints hold as it stands. It leaves them deferred.
CREATE OR REPLACE FUNCTION pgpermit.in_deferred_constraints_hold()
RETURNS boolean
LANGUAGE plpgsql
AS $$
BEGIN
    -- PostgreSQL gives the caller its own timing of constraints back only if this block has set some itself.
    SET CONSTRAINTS pgpermit.finalize DEFERRED;
    SET CONSTRAINTS ALL IMMEDIATE;
    RAISE SQLSTATE 'PP999';
EXCEPTION
    WHEN SQLSTATE 'PP999' THEN
        RETURN true;
    WHEN integrity_constraint_violation OR raise_exception OR SQLSTATE 'PP007' OR SQLSTATE 'PP028' THEN
        RETURN false;
END $$;
