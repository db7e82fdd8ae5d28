-- Reading a table's columns and partitions from the catalog.

-- Whether the catalog, read under this transaction's snapshot, may show the table as it no longer is.
CREATE OR REPLACE FUNCTION pgpermit._sees_old_catalog(table_id regclass)
RETURNS boolean
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    IF current_setting('transaction_isolation') = 'read committed' THEN
        RETURN false;
    END IF;
    -- A row of the catalog that another transaction has replaced has that transaction in xmax.
    RETURN NOT EXISTS (
            SELECT
            FROM pg_class AS relation
            WHERE relation.oid = table_id
              AND relation.xmax = '0')
        OR EXISTS (
            SELECT
            FROM pg_attribute AS attribute
            WHERE attribute.attrelid = table_id
              AND attribute.attnum > 0
              AND NOT attribute.xmax = '0');
END $$;

-- The table's columns as a statement meets them, which is as they are now, whatever its snapshot.
CREATE OR REPLACE FUNCTION pgpermit._attributes(table_id regclass)
RETURNS TABLE (number smallint, name text, type oid)
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    IF NOT pgpermit._sees_old_catalog(table_id) THEN
        RETURN QUERY
        SELECT attribute.attnum, attribute.attname::text COLLATE "default", attribute.atttypid
        FROM pg_attribute AS attribute
        WHERE attribute.attrelid = table_id
          AND attribute.attnum > 0
          AND NOT attribute.attisdropped
        ORDER BY attribute.attnum;
        RETURN;
    END IF;

    -- The system caches and the parser ignore the snapshot. A table has at most 1600 columns.
    FOR number, name IN
        SELECT place, (pg_identify_object_as_address('pg_class'::regclass, table_id, place)).object_names[3]
        FROM generate_series(1, 1600) AS place
        WHERE has_column_privilege(table_id, place::smallint, 'SELECT') IS NOT NULL
    LOOP
        EXECUTE format('SELECT pg_typeof(coalesce((NULL::%s).%I, NULL))::oid', table_id, name) INTO type;
        RETURN NEXT;
    END LOOP;
END $$;

-- The table's schema and name, also whatever the snapshot. NULL if it is gone.
CREATE OR REPLACE FUNCTION pgpermit._address(table_id regclass)
RETURNS text[]
LANGUAGE sql STABLE
AS $$
    SELECT (pg_identify_object_as_address('pg_class'::regclass, table_id, 0)).object_names
$$;

-- A table and its partitions. Unlike pg_partition_tree, this locks none of them.
CREATE OR REPLACE FUNCTION pgpermit._tree(table_id regclass)
RETURNS SETOF regclass
LANGUAGE sql STABLE
AS $$
    WITH RECURSIVE tree (id) AS (
        SELECT table_id
        UNION ALL
        SELECT child.inhrelid::regclass
        FROM tree,
            LATERAL (SELECT * FROM pg_inherits WHERE inhparent = tree.id OFFSET 0) AS child
        WHERE (SELECT relispartition FROM pg_class WHERE oid = child.inhrelid)
    )
    SELECT tree.id FROM tree
$$;

-- A type, and all that its values are made of.
CREATE OR REPLACE FUNCTION pgpermit._types_inside(type_id oid)
RETURNS SETOF pg_type
LANGUAGE sql STABLE
AS $$
    WITH RECURSIVE inside (id) AS (
        SELECT type_id
        UNION
        SELECT part.id
        FROM inside
        JOIN pg_type AS whole ON whole.oid = inside.id,
        LATERAL (
            VALUES (whole.typbasetype), (whole.typelem)
            UNION ALL
            SELECT atttypid FROM pg_attribute WHERE attrelid = whole.typrelid AND attnum > 0
            UNION ALL
            SELECT rngsubtype FROM pg_range WHERE whole.oid IN (rngtypid, rngmultitypid)
        ) AS part (id)
    )
    SELECT pg_type.*
    FROM inside
    JOIN pg_type ON pg_type.oid = inside.id
$$;

-- Whether an index can find rows by one of these columns.
CREATE OR REPLACE FUNCTION pgpermit._is_indexed(table_id regclass, column_names text[])
RETURNS boolean
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN EXISTS (
        SELECT
        FROM pg_index AS index
        JOIN pg_attribute AS first_key ON first_key.attrelid = table_id AND first_key.attnum = index.indkey[0]
        WHERE index.indrelid = table_id
          AND index.indisvalid
          AND index.indpred IS NULL
          AND index.indcollation[0] = first_key.attcollation
          AND first_key.attname::text = ANY (column_names)
          AND (SELECT amname FROM pg_am WHERE oid = (SELECT relam FROM pg_class WHERE oid = index.indexrelid))
              IN ('btree', 'hash', 'gist'));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._refers_to_itself(table_id regclass)
RETURNS boolean
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN EXISTS (SELECT FROM pg_constraint WHERE conrelid = table_id AND confrelid = table_id);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._estimated_rows(table_id regclass)
RETURNS bigint
LANGUAGE sql STABLE
AS $$
    SELECT coalesce(sum(greatest(relation.reltuples, 0)::float8), 0)::bigint
    FROM pg_class AS relation
    WHERE relation.relkind = 'r'
      AND relation.oid IN (SELECT pgpermit._tree(table_id))
$$;

-- Small enough to be read while its writers wait.
CREATE OR REPLACE FUNCTION pgpermit._is_small(table_id regclass)
RETURNS boolean
LANGUAGE sql
AS $$
    SELECT sum(pg_relation_size(part.id)) < 2000000
    FROM pgpermit._tree(table_id) AS part (id)
$$;
