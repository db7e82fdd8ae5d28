CREATE OR REPLACE FUNCTION pgpermit._inserter() RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN current_setting('pgpermit.token', true) <> '' THEN (pgpermit._caller()).principal ELSE session_user::text END
$$;

-- Records a birth for each usable code that has none, and returns the new births.
CREATE OR REPLACE FUNCTION pgpermit._insert_births(gate pgpermit._gate, path pgpermit._path, codes text[], permit_ids uuid[],
    exception_id uuid, concern pgpermit._concern, origin text) RETURNS bigint[] LANGUAGE plpgsql AS $$
DECLARE
    collection constant integer := gate.collection_id;
    version constant integer := gate.policy_version;
    born_at constant timestamptz := clock_timestamp();
    principal constant text := CASE WHEN path = 'permit' THEN pgpermit._inserter() ELSE session_user END;
    used_in constant xid8 := CASE WHEN path = 'permit' THEN pg_current_xact_id() END;
    birth_ids bigint[];
BEGIN
    -- ON CONFLICT adds half to the cost of a row. A large statement tries without it first, for one subtransaction.
    IF cardinality(codes) >= 1000 THEN
        BEGIN
            WITH born AS (
                INSERT INTO pgpermit._birth (recorded_at, collection_id, policy_version, path, code, principal, origin, permit_id,
                                             exception_id, concern, touched_in)
                SELECT born_at, collection, version, path, r.code, principal, origin, r.permit_id, exception_id, concern, used_in
                FROM (SELECT unnest(codes), unnest(permit_ids)) r (code, permit_id) WHERE pgpermit._is_usable(r.code)
                RETURNING id
            )
            SELECT ARRAY(SELECT b.id FROM born b) INTO birth_ids;
            RETURN birth_ids;
        EXCEPTION WHEN unique_violation THEN
            NULL;
        END;
    END IF;
    WITH born AS (
        INSERT INTO pgpermit._birth (recorded_at, collection_id, policy_version, path, code, principal, origin, permit_id,
                                     exception_id, concern, touched_in)
        SELECT born_at, collection, version, path, r.code, principal, origin, r.permit_id, exception_id, concern, used_in
        FROM (SELECT unnest(codes), unnest(permit_ids)) r (code, permit_id) WHERE pgpermit._is_usable(r.code)
        ON CONFLICT ON CONSTRAINT one_live_birth_per_code DO NOTHING
        RETURNING id
    )
    SELECT ARRAY(SELECT b.id FROM born b) INTO birth_ids;
    RETURN birth_ids;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._record_births(gate pgpermit._gate, path pgpermit._path, codes text[], permit_ids uuid[] DEFAULT NULL,
    exception_id uuid DEFAULT NULL, concern pgpermit._concern DEFAULT NULL, origin text DEFAULT NULL)
RETURNS bigint[] LANGUAGE plpgsql AS $$
DECLARE
    birth_ids bigint[];
    left_codes text[];
    left_permits uuid[];
    unusable bigint;
    stale text[];
    stale_permits uuid[];
    repeated text[];
BEGIN
    IF origin IS NULL AND path <> 'permit' THEN
        origin := nullif(current_setting('application_name'), '');
    END IF;
    birth_ids := pgpermit._insert_births(gate, path, codes, permit_ids, exception_id, concern, origin);
    IF cardinality(birth_ids) = cardinality(codes) THEN
        RETURN birth_ids;
    END IF;

    SELECT array_agg(r.code) FILTER (WHERE r.is_usable), array_agg(r.permit_id) FILTER (WHERE r.is_usable),
           count(*) FILTER (WHERE NOT r.is_usable)
    INTO left_codes, left_permits, unusable
    FROM (SELECT x.*, pgpermit._is_usable(x.code) AS is_usable, row_number() OVER (PARTITION BY x.code COLLATE "C") AS copy
          FROM unnest(codes, permit_ids) x (code, permit_id)) r
    WHERE NOT r.is_usable OR r.copy > 1
       OR r.code COLLATE "C" NOT IN (SELECT b.code FROM pgpermit._birth b WHERE b.id = ANY (birth_ids));
    IF unusable > 0 THEN
        IF gate.mode = 'blocking' THEN
            PERFORM pgpermit._raise(pgpermit._row_refusal(gate, NULL, NULL, unusable - 1));
        END IF;
        INSERT INTO pgpermit._observation (collection_id, kind, count, samples) VALUES (gate.collection_id, 'missing_code', unusable, '{}');
    END IF;
    IF left_codes IS NULL THEN
        RETURN birth_ids;
    END IF;

    -- The code has a live birth. If this is its only row, that birth is of a row that has gone, and gives way.
    SELECT array_agg(r.code) FILTER (WHERE r.row_count = 1), array_agg(r.permit_id) FILTER (WHERE r.row_count = 1),
           array_agg(r.code) FILTER (WHERE r.row_count IS NULL OR r.row_count > 1)
    INTO stale, stale_permits, repeated
    FROM unnest(left_codes, left_permits, pgpermit._count_rows(gate.collection_id, left_codes)) r (code, permit_id, row_count);
    IF repeated IS NOT NULL THEN
        IF gate.mode = 'blocking' THEN
            PERFORM pgpermit._raise(pgpermit._row_refusal(gate, repeated[1], NULL, cardinality(repeated) - 1));
        END IF;
        INSERT INTO pgpermit._observation (collection_id, kind, count, samples)
        VALUES (gate.collection_id, 'duplicate_code', cardinality(repeated), repeated[:5]);
    END IF;
    IF stale IS NOT NULL THEN
        PERFORM pgpermit._retire(gate.collection_id, pgpermit._live_birth_ids(gate.collection_id, stale), gate.mode);
        birth_ids := birth_ids || pgpermit._insert_births(gate, path, stale, stale_permits, exception_id, concern, origin);
    END IF;
    RETURN birth_ids;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._live_birth(collection_id integer, code text) RETURNS SETOF pgpermit._birth LANGUAGE sql STABLE AS $$
    SELECT * FROM pgpermit._birth b WHERE b.collection_id = $1 AND b.code = $2 COLLATE "C" AND b.retired_at IS NULL LIMIT 1
$$;

CREATE OR REPLACE FUNCTION pgpermit._live_birth_ids(collection_id integer, codes text[]) RETURNS bigint[] LANGUAGE plpgsql AS $$
BEGIN
    RETURN ARRAY(SELECT b.id FROM unnest(codes) c (code), pgpermit._live_birth(_live_birth_ids.collection_id, c.code) b);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._retire(collection_id integer, birth_ids bigint[], mode pgpermit._mode) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
    retired_count bigint;
BEGIN
    WITH retired AS (
        -- A use of the bypass stays a finding even if its row is deleted.
        UPDATE pgpermit._birth b SET retired_at = clock_timestamp(), concern = CASE WHEN b.concern = 'unaudited_bypass' THEN b.concern END
        WHERE b.id = ANY (birth_ids) AND (b.retired_at IS NULL) IS TRUE  -- IS TRUE keeps the planner off the other index
        RETURNING b.code, b.permit_id, b.touched_in = pg_current_xact_id() AND b.recorded_at >= now() AS is_from_this_transaction
    ), to_confirm AS (
        -- After SET CONSTRAINTS IMMEDIATE these permits were confirmed already, and have to be judged again.
        INSERT INTO pgpermit._unconfirmed (id, collection_id, must_exist, permit_ids, codes)
        SELECT gen_random_uuid(), _retire.collection_id, mode = 'blocking', array_agg(r.permit_id), array_agg(r.code)
        FROM retired r WHERE r.is_from_this_transaction HAVING count(*) > 0
    )
    SELECT count(*) INTO retired_count FROM retired;
    RETURN retired_count;
END $$;

-- Retires the births of codes that no row has any more. A row that moves to another partition is deleted and inserted;
-- by the time this runs it is in its new place, so its birth is marked for _arrives_by_move instead.
CREATE OR REPLACE FUNCTION pgpermit._retire_from(gate pgpermit._gate, leaving refcursor, may_be_move boolean) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    code text;
    codes text[] := '{}';
    counts integer[];
    has_more boolean := true;
BEGIN
    WHILE has_more LOOP
        FETCH leaving INTO code;
        has_more := FOUND;
        IF has_more AND pgpermit._is_usable(code) THEN
            codes := array_append(codes, code);
        END IF;
        IF cardinality(codes) >= 100000 OR (codes <> '{}' AND NOT has_more) THEN
            counts := pgpermit._count_rows(gate.collection_id, codes);
            IF may_be_move AND counts[1] > 0 THEN
                UPDATE pgpermit._birth b SET moving_in = pg_current_xact_id()
                WHERE b.id = (SELECT x.id FROM pgpermit._live_birth(gate.collection_id, codes[1]) x);
            ELSE
                PERFORM pgpermit._retire(gate.collection_id, pgpermit._live_birth_ids(gate.collection_id, array_agg(r.code)), gate.mode)
                FROM unnest(codes, counts) r (code, row_count) WHERE coalesce(r.row_count, 0) = 0;
            END IF;
            codes := '{}';
        END IF;
    END LOOP;
    CLOSE leaving;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._arrives_by_move(gate pgpermit._gate, code text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    birth_id bigint;
BEGIN
    SELECT b.id INTO birth_id FROM pgpermit._live_birth(gate.collection_id, code) b WHERE b.moving_in = pg_current_xact_id();
    IF NOT FOUND OR pgpermit._count_rows(gate.collection_id, ARRAY[code]) <> '{1}' THEN
        RETURN false;
    END IF;
    UPDATE pgpermit._birth b SET moving_in = NULL WHERE b.id = birth_id;
    RETURN true;
END $$;

-- The table, or one of its partitions, was emptied.
CREATE OR REPLACE FUNCTION pgpermit._retire_truncated(gate pgpermit._gate) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    c constant pgpermit._collection := pgpermit._collection(gate.collection_id);
    layout constant jsonb := pgpermit._layout(c);
BEGIN
    IF NOT (layout -> 'is_partitioned')::boolean THEN
        PERFORM pgpermit._retire(c.id, array_agg(b.id), gate.mode)
        FROM pgpermit._birth b WHERE b.collection_id = c.id AND b.retired_at IS NULL GROUP BY b.id / 100000;
        DELETE FROM pgpermit._observation o WHERE o.collection_id = c.id AND o.ctid = ANY (ARRAY(
            SELECT x.ctid FROM pgpermit._observation x WHERE x.collection_id = c.id
              AND current_setting('transaction_isolation') = 'read committed' FOR UPDATE SKIP LOCKED));
    ELSIF NOT layout ? 'problem' AND (layout -> 'can_count')::boolean THEN
        PERFORM pgpermit._retire(c.id, array_agg(m.birth_id), gate.mode)
        FROM pgpermit._mismatches(c) m WHERE m.row_count = 0 GROUP BY m.birth_id / 100000;
    END IF;
END $$;

-- A birth has its permit's species or, without a permit, the only one that its policy allowed.
CREATE OR REPLACE FUNCTION pgpermit.in_species(permit_id uuid, permit_species text, policy jsonb) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN permit_id IS NOT NULL THEN permit_species WHEN policy -> 'species' -> 1 IS NULL THEN policy -> 'species' ->> 0 END
$$;
