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
