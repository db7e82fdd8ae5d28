-- Making the permits for the rows whose verdict is "new".

CREATE OR REPLACE FUNCTION pgpermit._new_rows(rows pgpermit._row[], standings pgpermit._standing[])
RETURNS TABLE (ordinal integer, attempt integer, requested pgpermit._row, birth_id bigint)
LANGUAGE sql IMMUTABLE
AS $$
    SELECT listed.ordinal, (listed.standing).attempt, listed.requested, (listed.standing).birth_id
    FROM (
        SELECT generate_series(1, cardinality(rows)), unnest(rows), unnest(standings)
    ) AS listed (ordinal, requested, standing)
    WHERE (listed.standing).verdict = 'new'
$$;

-- For each row, the id of its new permit. It is NULL if the row is not new, or if a racing request has made the same
-- attempt first. ON CONFLICT waits for such a request to end.
CREATE OR REPLACE FUNCTION pgpermit._insert_new_permits(
    request pgpermit._request,
    rows pgpermit._row[],
    standings pgpermit._standing[]
)
RETURNS uuid[]
LANGUAGE plpgsql
AS $$
DECLARE
    id_prefix constant text := pgpermit._permit_id_prefix(request.asked_at);
    made uuid[];
BEGIN
    -- ON CONFLICT costs something for every row, and a subtransaction only once. So many rows are tried without it.
    IF cardinality(rows) >= 1000 THEN
        BEGIN
            WITH asked AS (
                SELECT * FROM pgpermit._new_rows(rows, standings)
            ),
            inserted AS (
                {{> insert_permits}}
                RETURNING id
            )
            SELECT ARRAY(SELECT id FROM inserted) INTO made;
        EXCEPTION WHEN unique_violation THEN
            NULL;
        END;
    END IF;

    IF made IS NULL THEN
        WITH asked AS (
            SELECT * FROM pgpermit._new_rows(rows, standings)
        ),
        inserted AS (
            {{> insert_permits}}
            ON CONFLICT ON CONSTRAINT one_permit_per_attempt DO NOTHING
            RETURNING id
        )
        SELECT ARRAY(SELECT id FROM inserted) INTO made;
    END IF;

    IF cardinality(made) = cardinality(rows) THEN
        RETURN made;
    END IF;
    RETURN ARRAY(
        SELECT CASE WHEN permit.id IN (SELECT unnest(made)) THEN permit.id END
        FROM generate_series(1, cardinality(rows)) AS ordinal,
            pgpermit._permit_id(id_prefix, ordinal) AS permit (id));
END $$;

-- Lets other transactions find the permits, and files their approval if they need one.
CREATE OR REPLACE FUNCTION pgpermit._make_live(
    policy pgpermit._collection,
    request pgpermit._request,
    permit_ids uuid[],
    rows pgpermit._row[]
)
RETURNS void
LANGUAGE plpgsql
AS $$
BEGIN
    INSERT INTO pgpermit._live (permit_id, collection_id, names_code, slot, approval_id, expires_at, is_findable)
    SELECT
        listed.permit_id,
        policy.id,
        (requested).code IS NOT NULL,
        (requested).slot,
        request.approval_id,
        CASE WHEN request.approval_id IS NULL THEN request.expires_at END,
        (requested).code IS NULL AND request.approval_id IS NULL
    FROM (SELECT unnest(permit_ids), unnest(rows)) AS listed (permit_id, requested)
    WHERE listed.permit_id IS NOT NULL;

    -- A proposal has opened its approval already, for all its collections.
    IF FOUND AND request.approval_id IS NOT NULL AND NOT request.is_proposal THEN
        PERFORM pgpermit._open_approval(policy, request, CASE WHEN request.id IS NULL THEN rows[1] END);
    END IF;
END $$;

-- A row that gets its permit becomes "created". One that has lost a race stays "new".
CREATE OR REPLACE FUNCTION pgpermit._create_permits(
    policy pgpermit._collection,
    request pgpermit._request,
    rows pgpermit._row[],
    standings pgpermit._standing[]
)
RETURNS pgpermit._standing[]
LANGUAGE plpgsql
AS $$
DECLARE
    permit_ids constant uuid[] := pgpermit._insert_new_permits(request, rows, standings);
BEGIN
    IF NOT request.is_immediate THEN
        PERFORM pgpermit._make_live(policy, request, permit_ids, rows);
    END IF;
    RETURN ARRAY(
        SELECT CASE
            WHEN listed.permit_id IS NULL THEN listed.standing
            ELSE ROW(
                'created',
                NULL,                             -- attempt
                listed.permit_id,
                request.approval_id,
                request.approval_id IS NOT NULL,  -- is_waiting
                request.expires_at,
                false,                            -- is_others
                NULL,                             -- payload
                NULL,                             -- born_code
                (listed.standing).birth_id
            )::pgpermit._standing
        END
        FROM (SELECT unnest(permit_ids), unnest(standings)) AS listed (permit_id, standing));
END $$;
