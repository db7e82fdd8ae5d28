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

-- A bound column is one that the gate looks at in every write. A rule's columns are always among them.
CREATE OR REPLACE FUNCTION pgpermit._is_bound(collection pgpermit._collection, name text)
RETURNS boolean
LANGUAGE sql IMMUTABLE
AS $$
    SELECT (name = ANY (collection.code_columns) OR collection.guards -> name <> 'false') IS TRUE
$$;

-- The table above, where the noted numbers hold.
CREATE OR REPLACE FUNCTION pgpermit._readings_by_number(collection pgpermit._collection, table_id regclass)
RETURNS SETOF pgpermit._reading
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    names_by_number jsonb;
    numbers_by_name jsonb;
    added text[];
BEGIN
    SELECT jsonb_object_agg(present.number, present.name), jsonb_object_agg(present.name, present.number)
    INTO names_by_number, numbers_by_name
    FROM pgpermit._attributes(table_id) AS present;

    -- A column that only the worker has noted still counts as added. So no answer depends on when the worker ran.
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
            WHEN pgpermit._is_bound(collection, noted.name) THEN coalesce(now.by_name, now.by_number)
            ELSE coalesce(now.by_number, now.by_name)
        END,
        CASE
            WHEN now.by_number <> now.by_name
                THEN ARRAY[now.by_name, now.by_number] || array_remove(array_remove(added, now.by_name), now.by_number)
            WHEN now.by_number IS NULL AND now.by_name IS NULL
                THEN nullif(added, '{}')
        END
    FROM unnest(collection.noted_columns) AS noted,
        LATERAL (
            SELECT
                names_by_number ->> noted.number::text AS by_number,
                CASE WHEN numbers_by_name ? noted.name THEN noted.name END AS by_name
        ) AS now;
END $$;

-- A restore hands out new numbers, but keeps the columns' order. So the names are trusted as far as the table looks as
-- it was noted, with some columns dropped and new ones at its end. From any other difference on, all is in doubt.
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
    last_kept constant text := kept_names[cardinality(kept_names)];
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

    IF present_names <> kept_names || new_names THEN
        suspect_names := noted_names[array_position(present_names, displaced[1]):];
    ELSIF new_names <> '{}' AND noted_names[array_position(noted_names, last_kept) - 1] <> ALL (kept_names) THEN
        -- (a, b) has become (b, c). Either a was dropped and c added, or both were renamed.
        suspect_names := ARRAY[last_kept];
    END IF;

    RETURN QUERY
    SELECT
        noted.name,
        now.by_name,
        nullif(pgpermit._among(present_names, CASE
            WHEN collection.doubts ? noted.name
                THEN pgpermit._texts(collection.doubts -> noted.name) || now.by_name || displaced || added
            WHEN noted.name = ANY (suspect_names)
                THEN now.by_name || displaced || added
            WHEN now.by_name IS NULL
                THEN added
        END), '{}')
    FROM unnest(collection.noted_columns) AS noted,
        LATERAL (SELECT CASE WHEN noted.name = ANY (present_names) THEN noted.name END AS by_name) AS now;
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
