CREATE OR REPLACE FUNCTION pgpermit._readable_collections(collection text, capability pgpermit._capability)
RETURNS SETOF pgpermit._collection LANGUAGE plpgsql STABLE AS $$
DECLARE
    c pgpermit._collection;
    readable integer[];
BEGIN
    IF collection IS NULL THEN
        readable := pgpermit.in_readable(capability::text);
        RETURN QUERY SELECT * FROM pgpermit._collection x
                     WHERE x.is_protected AND x.id = ANY (readable) ORDER BY x.name;
    ELSE
        c := pgpermit._find_collection(collection);
        PERFORM pgpermit._require(capability, c);
        RETURN NEXT c;
    END IF;
END $$;

-- For history, which an unprotected collection has too.
CREATE OR REPLACE FUNCTION pgpermit._readable_ids(collection text, capability pgpermit._capability) RETURNS integer[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
    c pgpermit._collection;
BEGIN
    IF collection IS NULL THEN
        RETURN pgpermit.in_readable(capability::text);
    END IF;
    c := pgpermit._find_collection(collection, or_unprotected => true);
    PERFORM pgpermit._require(capability, c);
    RETURN ARRAY[c.id];
END $$;
