-- What the births of one statement share. An invalid token must not fail a write that needs no permit.
CREATE OR REPLACE FUNCTION pgpermit._way(c pgpermit._collection, path pgpermit._path, exception_id uuid, origin text,
    is_backfilled boolean) RETURNS pgpermit._way LANGUAGE sql STABLE AS $$
    SELECT ROW(c.id, c.policy_version, path, exception_id, is_backfilled,
        CASE WHEN (path = 'permit' OR is_backfilled) AND current_setting('pgpermit.token', true) <> ''
             THEN (pgpermit._caller()).principal ELSE session_user::text END,
        CASE WHEN path <> 'permit' THEN coalesce(origin, nullif(current_setting('application_name'), '')) END,
        CASE WHEN path = 'permit' THEN pg_current_xact_id() END)::pgpermit._way
$$;

-- Records a birth for each usable code that has none, and returns the new births.
CREATE OR REPLACE FUNCTION pgpermit._insert_births(c pgpermit._collection, path pgpermit._path, codes text[],
    permit_ids uuid[], exception_id uuid, origin text, is_backfilled boolean, OUT birth_ids bigint[])
LANGUAGE plpgsql AS $$
DECLARE
    way constant pgpermit._way := pgpermit._way(c, path, exception_id, origin, is_backfilled);
BEGIN
    -- ON CONFLICT adds half to the cost of a row. A large statement tries without it first, for one subtransaction.
    IF cardinality(codes) >= 1000 THEN
        BEGIN
            WITH way AS (SELECT way.*), newborn AS (SELECT unnest(codes), unnest(permit_ids)),
            born AS (
                {{> insert_births}}
                RETURNING id)
            SELECT ARRAY(SELECT b.id FROM born b) INTO birth_ids;
            RETURN;
        EXCEPTION WHEN unique_violation THEN
            NULL;
        END;
    END IF;
    WITH way AS (SELECT way.*), newborn AS (SELECT unnest(codes), unnest(permit_ids)),
    born AS (
        {{> insert_births}}
        ON CONFLICT ON CONSTRAINT one_live_birth_per_code DO NOTHING
        RETURNING id)
    SELECT ARRAY(SELECT b.id FROM born b) INTO birth_ids;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._live_birth(collection_id integer, code text) RETURNS SETOF pgpermit._birth
LANGUAGE sql STABLE AS $$
    SELECT * FROM pgpermit._birth b
    WHERE b.collection_id = $1 AND b.code = $2 COLLATE "C" AND b.retired_at IS NULL LIMIT 1
$$;

-- The time tells this transaction from one with the same id in the cluster that a dump came from.
CREATE OR REPLACE FUNCTION pgpermit.in_is_this_transaction(id xid8, acted_at timestamptz) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT (id = pg_catalog.pg_current_xact_id_if_assigned() AND acted_at >= pg_catalog.now()) IS TRUE
$$;

-- Has the commit confirm that these permits have their rows and births.
CREATE OR REPLACE FUNCTION pgpermit._confirm_at_commit(c pgpermit._collection, permit_ids uuid[], codes text[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO pgpermit._unconfirmed (id, collection_id, must_exist, permit_ids, codes)
    VALUES (gen_random_uuid(), c.id, c.mode = 'blocking', permit_ids, codes);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._retire(c pgpermit._collection, birth_ids bigint[], OUT retired_count bigint)
LANGUAGE plpgsql AS $$
DECLARE
    own_permits uuid[];
    own_codes text[];
    any_violation boolean;
BEGIN
    WITH retired AS (
        UPDATE pgpermit._birth b SET retired_at = clock_timestamp()
        -- IS TRUE keeps the planner off the other index.
        WHERE b.id = ANY (birth_ids) AND (b.retired_at IS NULL) IS TRUE
        RETURNING b.code, b.permit_id, b.path, pgpermit.in_is_this_transaction(b.touched_in, b.recorded_at) AS is_own)
    SELECT count(*), array_agg(r.permit_id) FILTER (WHERE r.is_own), array_agg(r.code) FILTER (WHERE r.is_own),
           bool_or(r.path = 'violation')
    INTO retired_count, own_permits, own_codes, any_violation FROM retired r;
    IF own_permits IS NOT NULL THEN
        PERFORM pgpermit._confirm_at_commit(c, own_permits, own_codes);
    END IF;
    IF any_violation THEN
        PERFORM pgpermit._drop_closed_concerns(birth_ids);
    END IF;
END $$;

-- Those that are not known to have a row.
CREATE OR REPLACE FUNCTION pgpermit._retire_codes(c pgpermit._collection, codes text[], row_counts integer[])
RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
    RETURN pgpermit._retire(c, ARRAY(
        SELECT b.id
        FROM (SELECT unnest(codes), unnest(row_counts)) r (code, row_count), pgpermit._live_birth(c.id, r.code) b
        WHERE coalesce(r.row_count, 0) = 0));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._retire_all(c pgpermit._collection) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pgpermit._retire(c, array_agg(b.id))
    FROM pgpermit._birth b WHERE b.collection_id = c.id AND b.retired_at IS NULL GROUP BY b.id / 100000;
END $$;

-- A birth has its permit's species or, without a permit, the only one that its policy allowed.
CREATE OR REPLACE FUNCTION pgpermit.in_species(permit_id uuid, permit_species text, policy jsonb) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN permit_id IS NOT NULL THEN permit_species
                WHEN policy -> 'species' -> 1 IS NULL THEN policy -> 'species' ->> 0 END
$$;
