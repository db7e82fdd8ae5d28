-- What has become of a table's noted columns.
--
-- A policy and a permit name columns as they were noted. After a migration, a noted column may be the one with its
-- number, the one with its name, or one that was added since. Each of those is a reading.
--
--     a column has its number | another has its name | then
--     ------------------------+----------------------+-----------------------------------------------------
--     yes                     | no                   | certain: it is that column, perhaps renamed
--     no                      | yes                  | certain: it was dropped, and the name means the other
--     yes                     | yes                  | in doubt
--     no                      | no                   | in doubt if any column was added, or else gone
--
-- A table may be noted halfway through a migration, and that must not make the rest look certain. So a bound column
-- keeps its former names until a rebind, and is in doubt once another column takes one of them. And a column that only
-- the worker has noted still counts as added.

-- A bound column is the code's, or is guarded: the gate looks at it in every write. A rule's columns are among them.
-- In "guards", a column has false if it is an exception to guard_all. Otherwise it has the key of its marks, or 0.
CREATE OR REPLACE FUNCTION pgpermit._is_bound(collection pgpermit._collection, name text)
RETURNS boolean
LANGUAGE sql IMMUTABLE
AS $$
    SELECT (name = ANY (collection.code_columns) OR collection.guards -> name <> 'false') IS TRUE
$$;

-- Those of a bound column's former names that a column has now.
CREATE OR REPLACE FUNCTION pgpermit._taken_names(
    collection pgpermit._collection,
    noted pgpermit._noted_column,
    present_names text[]
)
RETURNS text[]
LANGUAGE sql IMMUTABLE
AS $$
    SELECT CASE
        WHEN noted.former_names IS NOT NULL AND pgpermit._is_bound(collection, noted.name)
        THEN pgpermit._among(noted.former_names, present_names)
        ELSE '{}'
    END
$$;

-- The table above, where the noted numbers hold.
CREATE OR REPLACE FUNCTION pgpermit._readings_by_number(collection pgpermit._collection, table_id regclass)
RETURNS SETOF pgpermit._reading
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    names_by_number jsonb;
    numbers_by_name jsonb;
    present_names text[];
    added text[];
BEGIN
    SELECT
        jsonb_object_agg(present.number, present.name),
        jsonb_object_agg(present.name, present.number),
        array_agg(present.name)
    INTO names_by_number, numbers_by_name, present_names
    FROM pgpermit._attributes(table_id) AS present;

    added := ARRAY(
        SELECT present.name
        FROM pgpermit._attributes(table_id) AS present
        WHERE present.number NOT IN (
            SELECT noted.number
            FROM unnest(collection.noted_columns) AS noted
            WHERE noted.number IS NOT NULL
              AND (NOT noted.is_new OR pgpermit._is_bound(collection, noted.name))));

    RETURN QUERY
    SELECT
        noted.name,
        -- In doubt, a bound name is taken to mean the column that has it, which is what a bare rebind would say.
        CASE
            WHEN pgpermit._is_bound(collection, noted.name) THEN claimants[1]
            ELSE coalesce(now.by_number, now.by_name)
        END,
        CASE cardinality(claimants)
            WHEN 0 THEN nullif(added, '{}')
            WHEN 1 THEN NULL
            ELSE claimants || pgpermit._without(added, claimants)
        END
    FROM unnest(collection.noted_columns) AS noted,
        LATERAL (
            SELECT
                names_by_number ->> noted.number::text AS by_number,
                CASE WHEN numbers_by_name ? noted.name THEN noted.name END AS by_name,
                pgpermit._taken_names(collection, noted, present_names) AS by_former_name
        ) AS now,
        LATERAL (
            SELECT array_remove(array_remove(now.by_former_name || now.by_name, now.by_number) || now.by_number, NULL)
        ) AS distinct_columns (claimants);
END $$;

-- A restore hands out new numbers, but keeps the columns' order. So the names are trusted as far as the table looks as
-- it was noted, with some columns dropped and new ones at its end.
--
--     noted     | present   | in doubt, if bound
--     ----------+-----------+-----------------------------------------------------------------------------
--     a, b, c   | a, c      | none: b was dropped
--     a, b      | a, b, x   | none: x was added
--     a, b, c   | a, x, c   | b and c: from the first column that is out of place, anything may have happened
--     a, b      | b, x      | a and b: either a was dropped and x added, or both were renamed
CREATE OR REPLACE FUNCTION pgpermit._readings_by_order(collection pgpermit._collection, table_id regclass)
RETURNS SETOF pgpermit._reading
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    noted_names constant text[] :=
        ARRAY(SELECT noted.name FROM unnest(collection.noted_columns) AS noted WHERE noted.number IS NOT NULL);
    present_names constant text[] := ARRAY(SELECT present.name FROM pgpermit._attributes(table_id) AS present);
    kept_names constant text[] := pgpermit._among(noted_names, present_names);
    new_names constant text[] := pgpermit._without(present_names, noted_names);
    is_in_noted_order constant boolean := present_names = kept_names || new_names;
    last_kept constant text := kept_names[cardinality(kept_names)];
    follows_a_gap constant boolean := noted_names[array_position(noted_names, last_kept) - 1] <> ALL (kept_names);
    added constant text[] := new_names || ARRAY(
        SELECT noted.name
        FROM unnest(collection.noted_columns) AS noted
        WHERE noted.is_new
          AND noted.name = ANY (kept_names)
          AND NOT pgpermit._is_bound(collection, noted.name));
    displaced text[];
    suspect_names text[] := '{}';
BEGIN
    -- The columns that do not stand where a noted one of their name stood.
    displaced := ARRAY(
        SELECT present.name
        FROM unnest(present_names, noted_names) AS present (name, noted_name)
        WHERE present.name IS DISTINCT FROM present.noted_name
          AND present.name IS NOT NULL);

    IF NOT is_in_noted_order THEN
        suspect_names := noted_names[array_position(present_names, displaced[1]):];
    ELSIF new_names <> '{}' AND follows_a_gap THEN
        suspect_names := ARRAY[last_kept];
    END IF;

    RETURN QUERY
    SELECT
        noted.name,
        coalesce(now.by_former_name[1], now.by_name),
        nullif(pgpermit._among(present_names, CASE
            WHEN collection.doubts ? noted.name
                THEN pgpermit._texts(collection.doubts -> noted.name) || now.by_name || displaced || added
            WHEN noted.name = ANY (suspect_names) OR now.by_former_name <> '{}'
                THEN now.by_former_name || now.by_name || displaced || added
            WHEN now.by_name IS NULL
                THEN added
        END), '{}')
    FROM unnest(collection.noted_columns) AS noted,
        LATERAL (
            SELECT
                CASE WHEN noted.name = ANY (present_names) THEN noted.name END AS by_name,
                pgpermit._taken_names(collection, noted, present_names) AS by_former_name
        ) AS now;
END $$;

-- Whether every column has the name and, where numbers hold, the number that was noted, and there is no other.
CREATE OR REPLACE FUNCTION pgpermit._has_noted_columns(collection pgpermit._collection, table_id regclass)
RETURNS boolean
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    has_numbers constant boolean := pgpermit._is_noted_table(collection, table_id);
BEGIN
    RETURN (has_numbers OR collection.doubts IS NULL)
        AND ARRAY(
            SELECT concat(CASE WHEN has_numbers THEN noted.number END, ' ', noted.name)
            FROM unnest(collection.noted_columns) AS noted
            WHERE noted.number IS NOT NULL)
        = ARRAY(
            SELECT concat(CASE WHEN has_numbers THEN present.number END, ' ', present.name)
            FROM pgpermit._attributes(table_id) AS present);
END $$;

-- One reading for each noted column. None for a table that was never noted, or was made again: there only names count.
CREATE OR REPLACE FUNCTION pgpermit._readings(collection pgpermit._collection, table_id regclass)
RETURNS pgpermit._reading[]
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    IF pgpermit._is_noted_table(collection, table_id) THEN
        RETURN ARRAY(SELECT reading FROM pgpermit._readings_by_number(collection, table_id) AS reading);
    ELSIF pgpermit._is_replaced(collection, table_id) THEN
        RETURN '{}';
    END IF;
    RETURN ARRAY(SELECT reading FROM pgpermit._readings_by_order(collection, table_id) AS reading);
END $$;
