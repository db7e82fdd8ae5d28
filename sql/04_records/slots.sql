-- A permit's slot is its row's code. Without one it is a path of digests, so that one index finds it at every step:
--
--     collection : its set of columns : their values : those and the request's key : which copy of that row it is
--
-- The digests are PostgreSQL's own hashes, which go by value (1.0 is 1.00). A match is always confirmed on the values.

-- Where all permits with these values start.
CREATE OR REPLACE FUNCTION pgpermit._value_path(collection_id integer, identities jsonb) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
    SELECT collection_id::text || ':' || to_hex(jsonb_hash(jsonb_path_query_array(identities, '$.keyvalue().key')))
        || ':' || to_hex(jsonb_hash_extended(identities, 0)) || ':'
$$;

CREATE OR REPLACE FUNCTION pgpermit._copy_slot(path text, copy bigint) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT path || lpad(copy::text, 7, '0')
$$;

CREATE OR REPLACE FUNCTION pgpermit._first_slot(collection_id integer, identities jsonb, key text) RETURNS text
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN pgpermit._copy_slot(
        pgpermit._value_path(collection_id, identities) || to_hex(jsonb_hash(jsonb_build_array(key, identities)))
            || ':', 1);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._first_steps(slot text, steps integer) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT array_to_string((string_to_array(slot, ':'))[:steps], ':') || ':'
$$;

-- Sorts after every slot that starts with the path.
CREATE OR REPLACE FUNCTION pgpermit._past(path text) RETURNS text LANGUAGE sql IMMUTABLE AS $$ SELECT path || '~' $$;

-- The sets of columns that permits without a code name, as JSON arrays, the largest first: one index probe for each.
-- Those of the permits that the gate can use or else, to explain a refusal, up to 100 of those that any permit had.
CREATE OR REPLACE FUNCTION pgpermit._column_sets(collection_id integer, of_findable boolean) RETURNS jsonb[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
    after text := collection_id::text || ':';
    stop constant text := pgpermit._past(after);
    example record;
    sets jsonb[] := '{}';
BEGIN
    LOOP
        IF of_findable THEN
            SELECT l.slot, (SELECT p.payload FROM pgpermit._permit p WHERE p.id = l.permit_id) INTO example
            FROM pgpermit._live l WHERE l.is_findable AND l.slot > after AND l.slot < stop ORDER BY l.slot LIMIT 1;
        ELSE
            SELECT p.slot, p.payload INTO example FROM pgpermit._permit p
            WHERE p.collection_id = $1 AND NOT p.names_code AND p.slot > after AND cardinality(sets) < 100
            ORDER BY p.slot LIMIT 1;
        END IF;
        EXIT WHEN NOT FOUND;
        sets := array_append(sets, jsonb_path_query_array(example.payload, '$.keyvalue().key'));
        after := pgpermit._past(pgpermit._first_steps(example.slot, 2));
    END LOOP;
    RETURN CASE WHEN cardinality(sets) < 2 THEN sets
                ELSE ARRAY(SELECT s FROM unnest(sets) s ORDER BY jsonb_array_length(s) DESC, s) END;
END $$;
