-- Which columns can be a table's code.

-- PostgreSQL 18 has keys WITHOUT OVERLAPS, whose last column is a period.
CREATE OR REPLACE FUNCTION pgpermit._has_period_key(table_id regclass)
RETURNS boolean
LANGUAGE sql STABLE
AS $$
    SELECT EXISTS (SELECT FROM pg_index WHERE indrelid = table_id AND indisprimary AND indisexclusion)
$$;

CREATE OR REPLACE FUNCTION pgpermit._primary_key(table_id regclass)
RETURNS text[]
LANGUAGE sql STABLE
AS $$
    SELECT array_agg(attribute.attname::text ORDER BY part.place)
    FROM pg_constraint AS key
    CROSS JOIN unnest(key.conkey) WITH ORDINALITY AS part (number, place)
    JOIN pg_attribute AS attribute ON attribute.attrelid = table_id AND attribute.attnum = part.number
    WHERE key.conrelid = table_id
      AND key.contype = 'p'
      AND NOT pgpermit._has_period_key(table_id)
$$;

CREATE OR REPLACE FUNCTION pgpermit._default_code(table_id regclass)
RETURNS text[]
LANGUAGE sql STABLE
AS $$
    SELECT CASE
        WHEN 'code' IN (SELECT present.name FROM pgpermit._attributes(table_id) AS present) THEN '{code}'
        ELSE pgpermit._primary_key(table_id)
    END
$$;

-- Why no code can be derived from a column. NULL if one can.
CREATE OR REPLACE FUNCTION pgpermit._code_column_problem(col pgpermit._column)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    IF col.name IS NULL THEN
        RETURN 'does not exist';
    ELSIF col.is_virtual THEN
        RETURN 'is virtual, so triggers cannot see it';
    ELSIF (SELECT kind.code FROM pgpermit._kinds() AS kind WHERE kind.kind = col.kind) IS NULL THEN
        RETURN format(
            'has no stable identity: equal values of its type or collation (%s) can be spelled differently',
            col.type_name);
    END IF;
    RETURN NULL;
END $$;

-- The repair for a collection that has lost its code: take the primary key, or else any other unique key.
CREATE OR REPLACE FUNCTION pgpermit._rekey_command(
    collection pgpermit._collection,
    table_id regclass,
    layout pgpermit._layout
)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    code_flags text;
BEGIN
    SELECT key.flags
    INTO code_flags
    FROM pg_index AS index,
        LATERAL (
            SELECT
                string_agg(
                    ' --code-column ' || pgpermit._shell_word(attribute.attname),
                    '' ORDER BY part.place) AS flags,
                count(pgpermit._code_column_problem(pgpermit._column(layout, attribute.attname))) AS problem_count
            FROM unnest(index.indkey[:index.indnkeyatts - 1]) WITH ORDINALITY AS part (number, place)
            LEFT JOIN pg_attribute AS attribute ON attribute.attrelid = table_id AND attribute.attnum = part.number
        ) AS key
    WHERE index.indrelid = table_id
      AND index.indisunique
      AND index.indpred IS NULL
      AND key.problem_count = 0
    ORDER BY index.indisprimary DESC, key.flags
    LIMIT 1;
    IF NOT FOUND THEN
        RETURN 'pgpermit unprotect ' || pgpermit._shell_word(collection.name);
    END IF;

    -- Rows have no births under a new code, and only mode off can give them any. The pattern was for the old code.
    RETURN concat(
        pgpermit._sight_remedy(table_id) || '; ',
        pgpermit._protect_command(table_id),
        code_flags,
        CASE WHEN collection.pattern IS NOT NULL THEN ' --pattern ''''' END,
        ' --mode off',
        '; pgpermit protect ' || pgpermit._shell_word(layout.natural_name) || ' --mode '
            || nullif(collection.mode, 'off'));
END $$;
