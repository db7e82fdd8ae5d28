-- A column as it was when its table was last noted. A policy's column names are these names.
CREATE TYPE pgpermit._noted_column AS (
    name         text,
    number       smallint,  -- NULL: the column is gone, but the policy still names it
    is_new       boolean,   -- it was added after a person last ran protect or rebind
    former_names text[]     -- of a code or guarded column: those that it has had since the last rebind, oldest first
);

ALTER TABLE pgpermit._collection
    -- In the table's order. NULL until the table is first noted: then each name means the column that has it.
    ADD noted_columns    pgpermit._noted_column[],
    -- What each name in doubt may mean, as last seen. A restore could otherwise make the table look certain again.
    ADD doubts           jsonb,
    -- The columns that a new row gets from a trigger or from its writer. NULL until a first list has been proposed.
    ADD computed_columns text[],
    -- The columns that the rule was written for, in the order of rule_columns. Its text does not follow a rename.
    ADD rule_targets     text[];

-- Format 2 kept numbers only for the columns that a policy names, and the names of the others only beside guards.
WITH old_note AS (
    SELECT
        collection.id,
        collection.table_oid,
        collection.known_columns,
        -- Numbers count only in the cluster and database in which they were noted.
        collection.noted_in = concat_ws('/', cluster.system_identifier, collection.tableoid) AS has_numbers,
        (
            SELECT jsonb_object_agg(named.name, named.number)
            FROM (
                SELECT * FROM unnest(collection.code_columns, collection.code_numbers)
                UNION ALL
                SELECT collection.name_column, collection.name_number
                UNION ALL
                SELECT guard.key, guard.value::smallint FROM jsonb_each_text(collection.guard_numbers) AS guard
            ) AS named (name, number)
            WHERE named.name IS NOT NULL
              AND named.number IS NOT NULL
        ) AS numbers
    FROM pgpermit._collection AS collection,
        pg_control_system() AS cluster
),
noted AS (
    SELECT old_note.id, named.key AS name, named.value::smallint AS number, false AS is_new
    FROM old_note,
        jsonb_each_text(old_note.numbers) AS named
    WHERE old_note.has_numbers
    UNION ALL
    -- The other columns are taken as they are now.
    SELECT old_note.id, attribute.attname, attribute.attnum, (attribute.attname <> ALL (old_note.known_columns)) IS TRUE
    FROM old_note
    JOIN pg_attribute AS attribute ON attribute.attrelid = old_note.table_oid
    WHERE old_note.has_numbers
      AND attribute.attnum > 0
      AND NOT attribute.attisdropped
      AND NOT old_note.numbers ? attribute.attname
      AND attribute.attnum NOT IN (SELECT named.value::smallint FROM jsonb_each_text(old_note.numbers) AS named)
    UNION ALL
    -- After a restore only the names and their order are of use.
    SELECT old_note.id, known.name, known.place::smallint, false
    FROM old_note,
        unnest(old_note.known_columns) WITH ORDINALITY AS known (name, place)
    WHERE old_note.has_numbers IS NOT TRUE
)
UPDATE pgpermit._collection AS collection
SET noted_columns = (
        SELECT array_agg(
            ROW(noted.name, noted.number, noted.is_new, NULL)::pgpermit._noted_column ORDER BY noted.number)
        FROM noted
        WHERE noted.id = collection.id),
    rule_targets = (
        SELECT array_agg(coalesce(noted.name, read.name) ORDER BY read.place)
        FROM unnest(collection.rule_columns, collection.rule_numbers) WITH ORDINALITY AS read (name, number, place)
        LEFT JOIN noted ON noted.id = collection.id AND noted.number = read.number AND old_note.has_numbers)
FROM old_note
WHERE old_note.id = collection.id;

ALTER TABLE pgpermit._collection
    DROP code_numbers,
    DROP name_number,
    DROP guard_numbers,
    DROP rule_numbers,
    DROP known_columns;

-- The numbers of those of its columns that were not noted under their names when it was asked for. Nearly always NULL.
ALTER TABLE pgpermit._permit ADD column_numbers jsonb;
