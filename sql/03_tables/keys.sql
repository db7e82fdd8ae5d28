-- Which columns can be a table's code.

-- PostgreSQL 18 has keys WITHOUT OVERLAPS, whose last column is a period.
CREATE OR REPLACE FUNCTION pgpermit._has_period_key(rel regclass) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT EXISTS (SELECT FROM pg_index i WHERE i.indrelid = rel AND i.indisprimary AND i.indisexclusion)
$$;

CREATE OR REPLACE FUNCTION pgpermit._primary_key(rel regclass) RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT array_agg(a.attname::text ORDER BY k.position)
    FROM pg_constraint c, unnest(c.conkey) WITH ORDINALITY k (attnum, position), pg_attribute a
    WHERE c.conrelid = rel AND c.contype = 'p' AND a.attrelid = rel AND a.attnum = k.attnum
      AND NOT pgpermit._has_period_key(rel)
$$;

-- Why no code can be derived from a column.
CREATE OR REPLACE FUNCTION pgpermit._code_column_problem(col jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        WHEN col IS NULL THEN 'does not exist'
        WHEN col ->> 'generated' = 'v' THEN 'is virtual, so triggers cannot see it'
        WHEN (SELECT k.code FROM pgpermit._kinds() k WHERE k.kind = col ->> 'kind') IS NULL THEN format(
            'has no stable identity: equal values of its type or collation (%s) can be spelled differently',
            col ->> 'type')
    END
$$;

CREATE OR REPLACE FUNCTION pgpermit._default_code(rel regclass) RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN 'code' IN (SELECT a.name FROM pgpermit._attributes(rel) a) THEN '{code}'
                ELSE pgpermit._primary_key(rel) END
$$;

-- The repair for a collection that has lost its code. It picks a unique key: the columns that stand where the code's
-- stood, as after a rename that a restore has hidden, or else the primary key, or else any other.
CREATE OR REPLACE FUNCTION pgpermit._rekey_command(c pgpermit._collection, rel regclass, layout jsonb) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
    protect constant text := 'pgpermit protect ' || pgpermit._shell_word(layout ->> 'natural_name');
    key record;
BEGIN
    SELECT k.flags, k.numbers = c.code_numbers AS is_renamed INTO key
    FROM pg_index i, LATERAL (
        SELECT string_agg(' --code-column ' || pgpermit._shell_word(a.attname), '' ORDER BY n.place) AS flags,
               array_agg(n.number ORDER BY n.place) AS numbers,
               count(pgpermit._code_column_problem(pgpermit._column(layout, a.attname))) AS problems
        FROM unnest(i.indkey[:i.indnkeyatts - 1]) WITH ORDINALITY n (number, place)
        LEFT JOIN pg_attribute a ON a.attrelid = rel AND a.attnum = n.number) k
    WHERE i.indrelid = rel AND i.indisunique AND i.indpred IS NULL AND k.problems = 0
    ORDER BY k.numbers = c.code_numbers DESC, i.indisprimary DESC, k.flags LIMIT 1;
    IF NOT FOUND THEN
        RETURN 'pgpermit unprotect ' || pgpermit._shell_word(c.name);
    END IF;
    -- Rows have no births under a new code, and only mode off can give them any. The pattern was for the old one.
    RETURN concat(pgpermit._sight_remedy(rel) || '; ', pgpermit._protect_command(rel), key.flags,
                  CASE WHEN c.pattern IS NOT NULL AND key.is_renamed IS NOT TRUE THEN ' --pattern ''''' END,
                  ' --mode off', '; ' || protect || ' --mode ' || nullif(c.mode, 'off'));
END $$;
