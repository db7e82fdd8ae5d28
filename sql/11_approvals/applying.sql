-- The worker carries out approved requests: as the requester's role, with its permits, through the gate. One
-- transaction takes the request, writes its rows and records that, so it happens once or not at all.

-- Follows a change of policy. What has been approved and not used is due too.
CREATE OR REPLACE FUNCTION pgpermit._plan_applications(collection pgpermit._collection)
RETURNS void
LANGUAGE sql
AS $$
    DELETE FROM pgpermit._application AS application
    USING pgpermit._approval AS request
    WHERE request.id = application.approval_id
      AND application.ended_at IS NULL
      AND NOT pgpermit.in_is_for_worker(request);

    INSERT INTO pgpermit._application (approval_id)
    SELECT request.id
    FROM pgpermit._approval AS request
    WHERE request.id IN (SELECT live.approval_id FROM pgpermit._live AS live WHERE live.collection_id = collection.id)
      AND request.status = 'APPROVED'
      AND request.expires_at > clock_timestamp()
      AND pgpermit.in_is_for_worker(request)
    ON CONFLICT DO NOTHING
$$;

CREATE OR REPLACE FUNCTION pgpermit._require_worker() RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    who constant pgpermit._caller := pgpermit._require('admin');
BEGIN
    IF who.minted_by IS NOT NULL THEN
        PERFORM pgpermit._refuse('not_allowed', 'a token cannot act as other roles',
                                 'Connect to the database as the role itself.');
    END IF;
    RETURN who.principal;
END $$;

-- Locks the next request that is due. One whose role this worker cannot become is left for another, until it expires.
CREATE OR REPLACE FUNCTION pgpermit.in_next_application(OUT approval_id uuid, OUT role_name text, OUT principal text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    login constant oid := to_regrole(quote_ident(pgpermit._require_worker()));
BEGIN
    SELECT a.id, a.asked_as, a.principal
    INTO approval_id, role_name, principal
    FROM pgpermit._application x, LATERAL (SELECT * FROM pgpermit._approval y WHERE y.id = x.approval_id LIMIT 1) a
    WHERE x.ended_at IS NULL AND x.due_at <= clock_timestamp()
      AND (pgpermit._can_become(login, to_regrole(quote_ident(a.asked_as))) IS NOT FALSE
           OR a.expires_at <= clock_timestamp()
           OR NOT EXISTS (SELECT FROM pgpermit._due_application d WHERE d.approval_id = a.id))
    ORDER BY x.attempts, x.due_at LIMIT 1 FOR UPDATE OF x SKIP LOCKED;
END $$;

-- Claims the request for the worker, which may then use its permits as the requester could.
-- False if none is live: the requester was first, or they were withdrawn.
CREATE OR REPLACE FUNCTION pgpermit.in_begin_application(approval_id uuid)
RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off
SET jit = off
AS $$
DECLARE
    worker constant text := pgpermit._require_worker();
    request pgpermit._approval;
BEGIN
    -- The approval, its rows and then its permits: see 06_permits/locks.sql.
    SELECT * INTO request FROM pgpermit._approval WHERE id = approval_id FOR NO KEY UPDATE NOWAIT;
    PERFORM pgpermit._lock_rows_of_approval(request);

    -- Whoever else writes the request needs all its permits, so one is enough to keep them out.
    PERFORM
    FROM pgpermit._live AS live
    WHERE (live.slot, live.permit_id) = (
        SELECT permit.slot, permit.id
        FROM pgpermit._permit AS permit
        WHERE permit.approval_id = request.id
          AND (SELECT true FROM pgpermit._live WHERE slot = permit.slot AND permit_id = permit.id)
        ORDER BY permit.id
        LIMIT 1)
    FOR UPDATE NOWAIT;
    IF NOT FOUND THEN
        RETURN false;
    ELSIF request.expires_at <= clock_timestamp() THEN
        PERFORM pgpermit._refuse('wrong_state', 'the approval expired before it could be carried out', 'Ask again.');
    END IF;

    PERFORM pgpermit._require_login(coalesce(request.minted_by, request.principal), request.asked_as);
    -- For a proposal, _statements_for does this in each table that it writes.
    IF request.parts IS NULL THEN
        PERFORM pgpermit._keep_foreign_code_out(
            pgpermit._collection(request.collection_id),
            CASE WHEN request.edit_count > 0 THEN 'write' ELSE 'insert' END::pgpermit._access);
    END IF;

    -- A claim that names the approval in place of a permit is for the whole request.
    INSERT INTO pgpermit._claim (principal, permit_id, request_id)
    VALUES (worker, request.id, request.id)
    ON CONFLICT DO NOTHING;
    RETURN true;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._postpone_application(approval_id uuid, error text, longest interval) RETURNS void
LANGUAGE sql AS $$
    UPDATE pgpermit._application x
    SET attempts = x.attempts + 1, error = $2,
        due_at = clock_timestamp() + least(interval '100 milliseconds' * 2 ^ least(x.attempts, 10), longest)
    WHERE x.approval_id = $1
$$;

-- Ends the request's permits. Returns why it is not done, or NULL if that is no failure: see in_begin_application.
CREATE OR REPLACE FUNCTION pgpermit._fail_application(a pgpermit._approval, error text) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    permit_ids constant uuid[] := ARRAY(SELECT p.id FROM pgpermit._permit p WHERE p.approval_id = a.id);
BEGIN
    IF error IS NOT NULL AND pgpermit._end_permits(permit_ids, 'FAILED', error) > 0 THEN
        UPDATE pgpermit._permit p SET ended_in = 'insert' WHERE p.id = ANY (permit_ids) AND p.ended = 'FAILED';
        RETURN error;
    END IF;
    RETURN (SELECT coalesce(p.end_reason, 'the approval expired before it could be carried out')
            FROM pgpermit._permit p WHERE p.id = ANY (permit_ids) AND p.ended IN ('FAILED', 'EXPIRED') LIMIT 1);
END $$;

-- Records what came of an attempt. What may pass by itself, or can be repaired, is tried again.
CREATE OR REPLACE FUNCTION pgpermit.in_end_application(approval_id uuid, has_written boolean, state text, error text)
RETURNS jsonb LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off
SET jit = off SET lock_timeout = '10s' AS $$
DECLARE
    me constant text := pgpermit._require_worker();
    a constant pgpermit._approval := (SELECT x FROM pgpermit._approval x WHERE x.id = $1);
    outcome text := 'applied';
BEGIN
    error := left(error, 2000);
    IF state IN ('55P03', 'PP032', '40001', '40P01') THEN
        PERFORM pgpermit._postpone_application(a.id, error, '1 second');
        outcome := 'due';
    ELSIF state ~ '^(53|57|58|PP005|PP027)' THEN
        PERFORM pgpermit._postpone_application(a.id, error, '1 minute');
        outcome := 'due';
    ELSIF has_written THEN
        DELETE FROM pgpermit._claim k WHERE k.principal = me AND k.permit_id = a.id;
    ELSE
        error := pgpermit._fail_application(a, error);
        outcome := CASE WHEN error IS NOT NULL THEN 'failed' END;
    END IF;

    IF outcome IS NULL THEN
        DELETE FROM pgpermit._application x WHERE x.approval_id = a.id AND x.ended_at IS NULL;
    ELSIF outcome <> 'due' THEN
        UPDATE pgpermit._application x SET ended_at = clock_timestamp(), worker = me, error = in_end_application.error
        WHERE x.approval_id = a.id AND x.ended_at IS NULL;
        PERFORM pgpermit._announce_approval('apply.failed', a) WHERE FOUND AND outcome = 'failed';
    END IF;
    RETURN jsonb_build_object('approval_id', a.id, 'application', outcome);
END $$;

-- No definer, so that the writes have only the requester's privileges and row security.
CREATE OR REPLACE FUNCTION pgpermit.fn_approval_apply_next()
RETURNS jsonb
LANGUAGE plpgsql
AS $$
DECLARE
    job constant record := pgpermit.in_next_application();
    own_patience pg_catalog.jsonb;
    own_settings pg_catalog.jsonb;
    is_live boolean;
BEGIN
    IF job.approval_id IS NULL THEN
        RETURN NULL;
    END IF;
    BEGIN
        -- A request that has to wait steps back, and so holds up no other.
        own_patience := pgpermit.in_set_all('{"lock_timeout": "100ms"}');
        is_live := pgpermit.in_begin_application(job.approval_id);
        IF is_live THEN
            own_settings := pgpermit.in_set_all(
                pgpermit.in_settings_for(job.role_name, job.principal, pg_catalog.current_setting('search_path')));
            PERFORM pgpermit.fn_approval_apply(job.approval_id);
        END IF;
        SET CONSTRAINTS ALL IMMEDIATE;
    EXCEPTION WHEN OTHERS OR query_canceled OR assert_failure THEN
        -- The error has put the settings back.
        RETURN pgpermit.in_end_application(job.approval_id, has_written => false, state => SQLSTATE, error => SQLERRM);
    END;
    PERFORM pgpermit.in_set_all(own_settings), pgpermit.in_set_all(own_patience);
    RETURN pgpermit.in_end_application(job.approval_id, has_written => is_live, state => NULL, error => NULL);
END $$;
COMMENT ON FUNCTION pgpermit.fn_approval_apply_next IS
    'Carries out the next approved request that is due, as its requester''s role. Commit after each.';
