-- A permit's slot is its row's code. Without one it is a path of digests, so that one index finds it at every step:
--
--     collection : its set of columns : their values : those and the request's key : which copy of that row it is
--
-- The digests are PostgreSQL's own hashes, which go by value (1.0 is 1.00). A match is always confirmed on the values.

-- The first three steps, with which the slots of all permits with these values start.
CREATE OR REPLACE FUNCTION pgpermit._value_path(collection_id integer, identities jsonb)
RETURNS text
LANGUAGE sql IMMUTABLE
AS $$
    SELECT collection_id::text || ':'
        || to_hex(jsonb_hash(jsonb_path_query_array(identities, '$.keyvalue().key'))) || ':'
        || to_hex(jsonb_hash_extended(identities, 0)) || ':'
$$;

-- Adds the last step to the first four.
CREATE OR REPLACE FUNCTION pgpermit._copy_slot(path text, copy bigint)
RETURNS text
LANGUAGE sql IMMUTABLE
AS $$
    SELECT path || lpad(copy::text, 7, '0')
$$;

-- The slot of a row's first copy.
CREATE OR REPLACE FUNCTION pgpermit._first_slot(collection_id integer, identities jsonb, key text)
RETURNS text
LANGUAGE plpgsql IMMUTABLE
AS $$
BEGIN
    RETURN pgpermit._copy_slot(
        pgpermit._value_path(collection_id, identities)
            || to_hex(jsonb_hash(jsonb_build_array(key, identities))) || ':',
        1);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._first_steps(slot text, steps integer)
RETURNS text
LANGUAGE sql STABLE
AS $$
    SELECT array_to_string((string_to_array(slot, ':'))[:steps], ':') || ':'
$$;

-- Sorts after every slot that starts with the path.
CREATE OR REPLACE FUNCTION pgpermit._past(path text)
RETURNS text
LANGUAGE sql IMMUTABLE
AS $$
    SELECT path || '~'
$$;

-- The sets of columns that permits without a code name, as JSON arrays, the largest first.
-- Those of the permits that the gate can use or else, to explain a refusal, up to 100 of those that any permit had.
CREATE OR REPLACE FUNCTION pgpermit._column_sets(collection_id integer, of_findable boolean)
RETURNS jsonb[]
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    passed text := collection_id::text || ':';
    stop constant text := pgpermit._past(passed);
    example record;
    column_sets jsonb[] := '{}';
BEGIN
    -- One index probe for each set: it finds a permit, and then skips all others that name the same columns.
    LOOP
        IF of_findable THEN
            SELECT live.slot, (SELECT permit.payload FROM pgpermit._permit AS permit WHERE permit.id = live.permit_id)
            INTO example
            FROM pgpermit._live AS live
            WHERE live.is_findable
              AND live.slot > passed
              AND live.slot < stop
            ORDER BY live.slot
            LIMIT 1;
        ELSE
            SELECT permit.slot, permit.payload
            INTO example
            FROM pgpermit._permit AS permit
            WHERE permit.collection_id = _column_sets.collection_id
              AND NOT permit.names_code
              AND permit.slot > passed
              AND cardinality(column_sets) < 100
            ORDER BY permit.slot
            LIMIT 1;
        END IF;
        EXIT WHEN NOT FOUND;
        column_sets := array_append(column_sets, jsonb_path_query_array(example.payload, '$.keyvalue().key'));
        passed := pgpermit._past(pgpermit._first_steps(example.slot, 2));
    END LOOP;

    IF cardinality(column_sets) < 2 THEN
        RETURN column_sets;
    END IF;
    RETURN ARRAY(
        SELECT column_set
        FROM unnest(column_sets) AS column_set
        ORDER BY jsonb_array_length(column_set) DESC, column_set);
END $$;
