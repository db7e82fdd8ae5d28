-- A table's columns, as the rest of pgpermit needs to know them.

-- Which row of _kinds applies to a type that is no domain.
CREATE OR REPLACE FUNCTION pgpermit._kind(type_id regtype, collation_id oid)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    plain_types constant regtype[] :=
        '{name,int2,int4,int8,oid,bool,uuid,inet,cidr,macaddr,macaddr8}'::regtype[] || '"char"'::regtype;
    iso_types constant regtype[] := '{date,timestamp,time}';
    type constant pg_type := (SELECT pg_type FROM pg_type WHERE oid = type_id);
BEGIN
    IF EXISTS (SELECT FROM pg_collation WHERE oid = collation_id AND NOT collisdeterministic) THEN
        RETURN 'other';
    ELSIF type_id = ANY (plain_types) OR type.typtype = 'e' THEN
        RETURN 'plain';
    ELSIF type_id = ANY (iso_types) THEN
        RETURN 'iso';
    ELSIF type_id = ANY ('{text,varchar}'::regtype[]) THEN
        RETURN 'text';
    ELSIF type_id = ANY ('{float4,float8}'::regtype[]) THEN
        RETURN 'float';
    ELSIF type_id = ANY ('{bpchar,numeric,timestamptz,bytea,json,jsonb}'::regtype[]) OR type.typname = 'citext' THEN
        RETURN type.typname;
    ELSIF type.typinput = 'array_in'::regproc AND (
        type.typelem::regtype = ANY (plain_types || iso_types || '{text,varchar,bpchar,numeric}')
        OR EXISTS (SELECT FROM pg_type WHERE oid = type.typelem AND typtype = 'e'))
    THEN
        RETURN 'array';
    ELSIF EXISTS (
        SELECT
        FROM pgpermit._types_inside(type_id) AS part
        WHERE part.typtype = 'e'
           OR (part.typname ~ '^reg' AND part.oid < 16384))
    THEN
        RETURN 'with_oid';
    END IF;
    RETURN 'other';
END $$;

-- In the table's order. "filled" has the columns that get a value from elsewhere than a default.
CREATE OR REPLACE FUNCTION pgpermit._columns(table_id regclass, code_columns text[], filled text[])
RETURNS pgpermit._column[]
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN ARRAY(
        -- Each column with its declared type, and again with each type below that, if it is a domain.
        WITH RECURSIVE typed AS (
            SELECT
                present.number,
                present.name,
                format_type(present.type, attribute.atttypmod) AS type_name,
                attribute.attcollation AS collation_id,
                coalesce(attribute.attgenerated::text, '') AS generation,
                false AS is_domain,
                present.type AS type_id,
                attribute.atttypmod AS type_modifier,
                attribute.attnotnull IS TRUE AS is_required,
                (attribute.atthasdef OR attribute.attidentity <> '') IS TRUE AS has_default
            FROM pgpermit._attributes(table_id) AS present
            -- An old snapshot does not show a column that is newer.
            LEFT JOIN LATERAL (
                SELECT * FROM pg_attribute WHERE attrelid = table_id AND attnum = present.number LIMIT 1
            ) AS attribute ON true
            UNION ALL
            SELECT
                typed.number,
                typed.name,
                typed.type_name,
                typed.collation_id,
                typed.generation,
                true,
                domain.typbasetype,
                domain.typtypmod,
                typed.is_required OR domain.typnotnull,
                typed.has_default OR domain.typdefaultbin IS NOT NULL
            FROM typed,
                LATERAL (SELECT * FROM pg_type WHERE oid = typed.type_id LIMIT 1) AS domain
            WHERE domain.typtype = 'd'
        )
        SELECT ROW(
            typed.name,
            typed.type_name,
            format_type(typed.type_id, typed.type_modifier),
            base.typname,
            base.typnamespace::regnamespace,
            pgpermit._kind(typed.type_id, typed.collation_id),
            typed.is_domain,
            NOT typed.is_required,
            typed.generation <> '',
            typed.generation = 'v',
            typed.has_default,
            typed.has_default OR (typed.name = ANY (filled)) IS TRUE,
            (typed.name = ANY (code_columns)) IS TRUE
        )::pgpermit._column
        FROM typed
        LEFT JOIN LATERAL (SELECT * FROM pg_type WHERE oid = typed.type_id LIMIT 1) AS base ON true
        WHERE base.typtype IS DISTINCT FROM 'd'
        ORDER BY typed.number);
END $$;

-- Every field is NULL if the table has no such column.
CREATE OR REPLACE FUNCTION pgpermit._column(layout pgpermit._layout, name text)
RETURNS pgpermit._column
LANGUAGE sql IMMUTABLE
AS $$
    SELECT layout.columns[array_position(layout.column_names, name)]
$$;

-- For a message.
CREATE OR REPLACE FUNCTION pgpermit._column_list(column_names text[])
RETURNS text
LANGUAGE sql STABLE
AS $$
    SELECT pgpermit._shown(array_to_string(column_names, ', '))
$$;
