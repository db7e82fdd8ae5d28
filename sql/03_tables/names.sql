-- The one way from a name to a table, and to its collection.

CREATE OR REPLACE FUNCTION pgpermit._natural_name(schema_name text, table_name text) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN schema_name = 'public' THEN '' WHEN schema_name ~ '[."]' THEN quote_ident(schema_name) || '.'
                ELSE schema_name || '.' END
        || CASE WHEN table_name ~ '[."]' THEN quote_ident(table_name) ELSE table_name END
$$;

-- Takes a name as it is written (Workflow Steps) or as SQL spells it ("Workflow Steps"). The caller's search_path
-- plays no part: a bare name is in public, or else in the only schema that has it.
CREATE OR REPLACE FUNCTION pgpermit._find_table(given text) RETURNS regclass
LANGUAGE plpgsql STABLE SET enable_seqscan = on AS $$
DECLARE
    parts text[];
    best regclass[];
BEGIN
    BEGIN
        parts := parse_ident(given);
    EXCEPTION WHEN invalid_parameter_value THEN
        parts := NULL;
    END;
    SELECT array_agg(m.oid::regclass ORDER BY m.oid::regclass::text) INTO best
    FROM (SELECT c.oid, CASE
                 WHEN pgpermit._natural_name(n.nspname, c.relname) = given COLLATE "C" THEN 1
                 WHEN parts = ARRAY[n.nspname::text, c.relname::text]
                      OR (n.nspname = 'public' AND parts = ARRAY[c.relname::text]) THEN 2
                 WHEN n.nspname || '.' || c.relname = given OR (n.nspname = 'public' AND c.relname::text = given) THEN 3
                 WHEN n.nspname !~ '^(pg_|pgpermit$|information_schema$)'
                      AND (c.relname::text = given OR parts = ARRAY[c.relname::text]) THEN 4
                 END AS fit
          FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
          WHERE c.relkind NOT IN ('i', 'I', 't') AND c.relpersistence <> 't'
            -- Spares the work above for most tables. A quote in a name is spelled doubled.
            AND (strpos(given COLLATE "C", c.relname) > 0 OR c.relname::text = ANY (parts) OR c.relname ~ '"')) m
    WHERE m.fit IS NOT NULL GROUP BY m.fit ORDER BY m.fit LIMIT 1;
    IF cardinality(best) > 1 THEN
        PERFORM pgpermit._refuse('invalid_argument',
            format('%s could mean %s', pgpermit._shown(given), pgpermit._shown(array_to_string(best, ' or '))),
            'Name the schema too.');
    END IF;
    RETURN best[1];
END $$;

CREATE OR REPLACE FUNCTION pgpermit._find_collection(given text, or_unprotected boolean DEFAULT false)
RETURNS pgpermit._collection LANGUAGE plpgsql STABLE AS $$
DECLARE
    c pgpermit._collection;
    rel regclass;
BEGIN
    SELECT * INTO c FROM pgpermit._collection x WHERE x.name = given;
    IF c.is_protected THEN
        RETURN c;
    END IF;
    rel := pgpermit._find_table(given);
    IF rel IS NOT NULL AND c.id IS NULL THEN
        c := pgpermit._collection_of(coalesce(pg_partition_root(rel), rel));
    END IF;
    IF c.is_protected OR (or_unprotected AND c.id IS NOT NULL) THEN
        RETURN c;
    END IF;
    PERFORM pgpermit._require_records();
    PERFORM pgpermit._refuse('unknown_collection',
        format('%s is not a table, and so no collection', pgpermit._shown(given)),
        'Name the table that stores the rows.', pgpermit._about(given))
    FROM pg_class r WHERE r.oid = rel AND r.relkind NOT IN ('r', 'p');
    PERFORM pgpermit._refuse('unknown_collection',
        format(CASE WHEN rel IS NULL THEN 'there is no collection or table %s' ELSE 'the table %s is not protected' END,
               coalesce(pgpermit._shown(given), 'NULL')),
        CASE WHEN rel IS NULL THEN 'See the collections with: pgpermit status'
             ELSE format('An admin can protect it with: pgpermit protect %s', pgpermit._shell_word(given)) END,
        pgpermit._about(given));
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._collection(id integer) RETURNS pgpermit._collection LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT c FROM pgpermit._collection c WHERE c.id = _collection.id);
END $$;
