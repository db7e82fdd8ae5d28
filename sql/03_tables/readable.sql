-- The collections that a report is about: the one that is named or, for NULL, all that the caller may read.

CREATE OR REPLACE FUNCTION pgpermit._readable_collections(collection_name text, capability pgpermit._capability)
RETURNS SETOF pgpermit._collection
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    named pgpermit._collection;
    readable_ids integer[];
BEGIN
    IF collection_name IS NOT NULL THEN
        named := pgpermit._find_collection(collection_name);
        PERFORM pgpermit._require(capability, named);
        RETURN NEXT named;
        RETURN;
    END IF;

    readable_ids := pgpermit.in_readable(capability::text);
    RETURN QUERY
    SELECT *
    FROM pgpermit._collection AS collection
    WHERE collection.is_protected
      AND collection.id = ANY (readable_ids)
    ORDER BY collection.name;
END $$;

-- For history, which an unprotected collection has too.
CREATE OR REPLACE FUNCTION pgpermit._readable_ids(collection_name text, capability pgpermit._capability)
RETURNS integer[]
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    named pgpermit._collection;
BEGIN
    IF collection_name IS NULL THEN
        RETURN pgpermit.in_readable(capability::text);
    END IF;
    named := pgpermit._find_collection(collection_name, or_unprotected => true);
    PERFORM pgpermit._require(capability, named);
    RETURN ARRAY[named.id];
END $$;

-- The collections in whose tables the caller could select every column of every row.
CREATE OR REPLACE FUNCTION pgpermit.in_selectable_collections()
RETURNS integer[]
LANGUAGE sql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET jit = off
AS $$
    SELECT ARRAY(
        SELECT collection.id
        FROM pgpermit._caller() AS caller,
            pgpermit._collection AS collection,
            pgpermit._table_of(collection) AS table_id
        WHERE (
            SELECT bool_and(pgpermit._may_select(caller.role_name, table_id, present.name))
            FROM pgpermit._attributes(table_id) AS present))
$$;
