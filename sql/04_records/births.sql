-- Writing births. One row of _birth is also the birth's log entries and its event, and shows that its permit is used.

-- What the births or edits of one statement share.
CREATE OR REPLACE FUNCTION pgpermit._way(
    policy pgpermit._collection,
    path pgpermit._path,
    exception_id uuid DEFAULT NULL,
    origin text DEFAULT NULL,
    is_backfilled boolean DEFAULT false
)
RETURNS pgpermit._way
LANGUAGE sql STABLE
AS $$
    SELECT ROW(
        policy.id,
        policy.policy_version,
        path,
        exception_id,
        is_backfilled,
        -- The principal. An invalid token must not fail a write that needs no permit.
        CASE
            WHEN (path = 'permit' OR is_backfilled) AND current_setting('pgpermit.token', true) <> ''
            THEN (pgpermit._caller()).principal
            ELSE session_user::text
        END,
        -- The origin. A permit has its own.
        CASE WHEN path <> 'permit' THEN coalesce(origin, nullif(current_setting('application_name'), '')) END,
        -- The transaction that has used the permit.
        CASE WHEN path = 'permit' THEN pg_current_xact_id() END
    )::pgpermit._way
$$;

-- Records a birth for each usable code that has none, and returns the new births in the order of their codes.
CREATE OR REPLACE FUNCTION pgpermit._insert_births(
    policy pgpermit._collection,
    path pgpermit._path,
    codes text[],
    permit_ids uuid[],
    exception_id uuid,
    origin text,
    is_backfilled boolean,
    OUT birth_ids bigint[]
)
LANGUAGE plpgsql
AS $$
DECLARE
    shared constant pgpermit._way := pgpermit._way(policy, path, exception_id, origin, is_backfilled);
BEGIN
    -- ON CONFLICT adds half to the cost of a row. A large statement tries without it first, for one subtransaction.
    IF cardinality(codes) >= 1000 THEN
        BEGIN
            WITH way AS (SELECT shared.*),
            newborn AS (SELECT unnest(codes), unnest(permit_ids)),
            born AS (
                {{> insert_births}}
                RETURNING id
            )
            SELECT ARRAY(SELECT born.id FROM born) INTO birth_ids;
            RETURN;
        EXCEPTION WHEN unique_violation THEN
            NULL;
        END;
    END IF;

    WITH way AS (SELECT shared.*),
    newborn AS (SELECT unnest(codes), unnest(permit_ids)),
    born AS (
        {{> insert_births}}
        ON CONFLICT ON CONSTRAINT one_live_birth_per_code DO NOTHING
        RETURNING id
    )
    SELECT ARRAY(SELECT born.id FROM born) INTO birth_ids;
END $$;

-- The birth of the row that has this code now, if any.
CREATE OR REPLACE FUNCTION pgpermit._live_birth(collection_id integer, code text)
RETURNS SETOF pgpermit._birth
LANGUAGE sql STABLE
AS $$
    SELECT *
    FROM pgpermit._birth AS birth
    WHERE birth.collection_id = _live_birth.collection_id
      AND birth.code = _live_birth.code COLLATE "C"
      AND birth.retired_at IS NULL
    LIMIT 1
$$;

-- Has the commit confirm that these permits have their rows and births: see 05_gate/finalize.sql.
CREATE OR REPLACE FUNCTION pgpermit._confirm_at_commit(policy pgpermit._collection, permit_ids uuid[], codes text[])
RETURNS void
LANGUAGE plpgsql
AS $$
BEGIN
    INSERT INTO pgpermit._unconfirmed (id, collection_id, must_exist, permit_ids, codes)
    VALUES (gen_random_uuid(), policy.id, policy.mode = 'blocking', permit_ids, codes);
END $$;

-- The time tells this transaction from one with the same id in the cluster that a dump came from.
CREATE OR REPLACE FUNCTION pgpermit.in_is_this_transaction(id xid8, acted_at timestamptz)
RETURNS boolean
LANGUAGE sql STABLE
AS $$
    SELECT (id = pg_catalog.pg_current_xact_id_if_assigned() AND acted_at >= pg_catalog.now()) IS TRUE
$$;

-- A birth has its permit's species or, without a permit, the only one that its policy allowed.
CREATE OR REPLACE FUNCTION pgpermit.in_species(permit_id uuid, permit_species text, policy jsonb)
RETURNS text
LANGUAGE sql IMMUTABLE
AS $$
    SELECT CASE
        WHEN permit_id IS NOT NULL THEN permit_species
        WHEN policy -> 'species' -> 1 IS NULL THEN policy -> 'species' ->> 0
    END
$$;
