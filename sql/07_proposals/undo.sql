-- An undo is a proposal whose writes are made from another request's permits, turned round.
-- What triggers did is left to the triggers, and the trial shows whether they take it back.

CREATE OR REPLACE FUNCTION pgpermit._refuse_undo(approval_id uuid, cause text, hint text)
RETURNS void
LANGUAGE sql
AS $$
    SELECT pgpermit._refuse(
        'cannot_undo',
        format('the request %s cannot be undone: %s', approval_id, cause),
        hint,
        jsonb_build_object('approval_id', approval_id))
$$;

-- The steps that would take a request back, the last first. A step's cause is the original's.
CREATE OR REPLACE FUNCTION pgpermit._inverse_steps(approval_id uuid)
RETURNS TABLE (step pgpermit._step, place bigint)
LANGUAGE sql STABLE
AS $$
    SELECT
        ROW(
            permit.collection_id,
            CASE WHEN permit.operation IS NULL THEN 'remove' WHEN permit.operation = 'change' THEN 'change' END,
            coalesce(permit.cause, 'direct'),
            record.code,
            CASE WHEN permit.operation IS NULL THEN '{}' ELSE permit.payload || permit.old_values END,
            CASE WHEN permit.operation IS NULL THEN coalesce(permit.implied, '{}') ELSE '{}' END
                || CASE WHEN permit.operation IS DISTINCT FROM 'remove' THEN permit.payload ELSE '{}' END,
            NULL)::pgpermit._step,
        row_number() OVER (ORDER BY permit.id DESC)
    FROM pgpermit._permit AS permit,
        LATERAL (SELECT * FROM pgpermit._record WHERE permit_id = permit.id LIMIT 1) AS record
    WHERE permit.approval_id = _inverse_steps.approval_id
      -- A file's change may have named values that the row had already.
      AND (permit.operation = 'change' AND permit.payload || permit.old_values = permit.payload) IS NOT TRUE
$$;

CREATE OR REPLACE FUNCTION pgpermit._require_undoable(approval_id uuid)
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    request constant pgpermit._approval :=
        (SELECT stored FROM pgpermit._approval AS stored WHERE stored.id = approval_id AND stored.kind = 'rows');
    edited_table constant text :=
        (SELECT proposal.edited_other_table FROM pgpermit._proposal AS proposal WHERE proposal.approval_id = request.id);
BEGIN
    IF request.id IS NULL THEN
        PERFORM pgpermit._refuse(
            'not_found',
            format('there is no request %s', approval_id),
            'See the requests with: pgpermit approval list --status approved');
    -- An undo would show its caller the original's values.
    ELSIF request.principal <> (pgpermit._caller()).principal
          AND NOT pgpermit.in_collections_of(request) <@ pgpermit.in_values_readable()
    THEN
        PERFORM pgpermit._refuse(
            'not_allowed',
            format('you may not see the values of the request %s, and so cannot undo it', approval_id),
            format('Its requester, %s, can. So can an admin.', pgpermit._shown(request.principal)));
    ELSIF EXISTS (
        SELECT
        FROM pgpermit._permit AS permit
        WHERE permit.approval_id = request.id
          AND (SELECT true FROM pgpermit._record AS record WHERE record.permit_id = permit.id) IS NULL)
    THEN
        PERFORM pgpermit._refuse_undo(
            approval_id,
            'it has not been carried out',
            format('If it is live, withdraw it with: pgpermit permit cancel %s', approval_id));
    ELSIF request.parts IS NULL AND request.operation = 'remove' THEN
        PERFORM pgpermit._refuse_undo(
            approval_id,
            'the values of its rows were not kept',
            'Only a proposal keeps the whole of a row that it removes. Add the rows again from a backup.');
    ELSIF edited_table IS NOT NULL THEN
        PERFORM pgpermit._refuse_undo(
            approval_id,
            format('it changed or removed rows of the unprotected table %s, whose values were not kept', pgpermit._shown(edited_table)),
            'Propose SQL that puts things right.');
    END IF;
END $$;

-- Rows are added first and removed last, so that a foreign key always has its row.
CREATE OR REPLACE FUNCTION pgpermit.in_inverse_effect(ticket uuid, approval_id uuid, OUT claimed pgpermit._claimed_effect)
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off
SET jit = off
SET plan_cache_mode = force_generic_plan
SET work_mem = '64MB'
AS $$
BEGIN
    PERFORM pgpermit._draft_of_job(ticket), pgpermit._require_undoable(approval_id);
    claimed.other_tables := '{}';
    claimed.writes := ARRAY(
        WITH drafted AS MATERIALIZED (
            SELECT involved.id AS collection_id, table_of.uninsertable, table_of.unupdatable || (table_of.layout).code_columns AS unupdatable
            FROM pgpermit._approval AS request,
                unnest(pgpermit.in_collections_of(request)) AS involved (id),
                pgpermit._drafted_table(involved.id) AS table_of
            WHERE request.id = approval_id
        )
        SELECT ROW(
            step.collection_id,
            step.operation,
            array_agg(
                CASE
                    WHEN step.operation IS NULL THEN step.payload - drafted.uninsertable
                    ELSE step.payload - drafted.unupdatable || jsonb_build_object('pgpermit code', step.code)
                END
                ORDER BY inverse.place))::pgpermit._write
        FROM pgpermit._inverse_steps(approval_id) AS inverse,
            LATERAL (SELECT (inverse.step).*) AS step
        JOIN drafted USING (collection_id)
        WHERE step.cause <> 'trigger'
        GROUP BY step.collection_id, step.operation
        ORDER BY step.operation NULLS FIRST, min(inverse.place));
END $$;

-- The trial has to find each row as the original left it, put it back as it was, and touch no other.
CREATE OR REPLACE FUNCTION pgpermit._require_exact_inverse(approval_id uuid, tried pgpermit._tried_effect)
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    edited_table constant text := pgpermit._edited_other_table(tried.other_tables);
    fault record;
BEGIN
    WITH wanted AS (
        SELECT (inverse.step).* FROM pgpermit._inverse_steps(approval_id) AS inverse
    ),
    actual AS (
        SELECT (listed.step).* FROM (SELECT unnest(tried.steps)) AS listed (step)
    ),
    -- Computed columns are set anew, here as anywhere. A change's own values count, whatever their column's default.
    drafted AS MATERIALIZED (
        SELECT
            involved.id AS collection_id,
            (table_of.policy).name,
            table_of.computed || (table_of.layout).code_columns
                || pgpermit._without(table_of.drawn, table_of.guarded) AS ignored
        FROM (SELECT collection_id FROM wanted UNION SELECT collection_id FROM actual) AS involved (id),
            pgpermit._drafted_table(involved.id) AS table_of
    ),
    compared AS (
        SELECT
            drafted.name,
            drafted.collection_id,
            code,
            CASE
                WHEN wanted.cause IS NULL THEN 'its trial would also write %s'
                WHEN actual.cause IS NULL AND wanted.cause = 'trigger' THEN 'a trigger wrote %s, and none would take that back'
                WHEN actual.cause IS NULL OR actual.operation IS DISTINCT FROM wanted.operation THEN '%s has changed or gone since'
                WHEN actual.old_values || (wanted.old_values - drafted.ignored - same.columns) <> actual.old_values
                    THEN '%s has changed since'
                WHEN wanted.operation IS NULL AND actual.payload || (wanted.payload - drafted.ignored) <> actual.payload
                    THEN 'a trigger would give %s other values than it had'
                WHEN wanted.operation = 'change' AND actual.payload - drafted.ignored <> wanted.payload - drafted.ignored - same.columns
                    THEN 'a trigger would give %s other values than it had'
            END AS cause
        FROM wanted
        FULL JOIN actual USING (collection_id, code)
        JOIN drafted USING (collection_id),
        -- A row's or a file's change can name columns that it left as they were.
        LATERAL (
            SELECT ARRAY(
                SELECT field.key
                FROM jsonb_each(wanted.payload) AS field
                WHERE wanted.operation = 'change' AND field.value = wanted.old_values -> field.key)
        ) AS same (columns)
    )
    SELECT * INTO fault FROM compared WHERE compared.cause IS NOT NULL ORDER BY compared.cause LIKE '%since' DESC LIMIT 1;

    IF FOUND THEN
        PERFORM pgpermit._refuse_undo(
            approval_id,
            format(fault.cause, format(
                '%s in %s',
                coalesce(
                    CASE WHEN pgpermit._holds((pgpermit._caller()).role_name, NULL, fault.collection_id) THEN pgpermit._shown(fault.code) END,
                    'a row'),
                pgpermit._shown(fault.name))),
            'Nothing was written. Propose SQL that puts things right.');
    ELSIF edited_table IS NOT NULL THEN
        PERFORM pgpermit._refuse_undo(
            approval_id,
            format('its trial would also change or remove rows of the unprotected table %s', pgpermit._shown(edited_table)),
            'Nothing was written. Propose SQL that puts things right.');
    END IF;
END $$;

-- The trial of an undo. A row that is in the way has come or changed since.
CREATE OR REPLACE FUNCTION pgpermit.in_try_inverse(
    ticket uuid,
    approval_id uuid,
    writes pgpermit._write[],
    OUT tried pgpermit._tried_effect
)
LANGUAGE plpgsql
AS $$
BEGIN
    tried := pgpermit.in_try_writes(ticket, writes);
EXCEPTION WHEN integrity_constraint_violation THEN
    PERFORM pgpermit.in_refuse_inverse(approval_id, SQLERRM);
END $$;

CREATE OR REPLACE FUNCTION pgpermit.in_refuse_inverse(approval_id uuid, error text)
RETURNS void
LANGUAGE sql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET jit = off
AS $$
    SELECT pgpermit._refuse_undo(
        approval_id,
        'its trial failed: ' || error,
        'Nothing was written. Other rows may have come or changed since. Propose SQL that puts things right.')
$$;
