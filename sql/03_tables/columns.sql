-- A table's columns, as the rest of pgpermit needs to know them.

-- Whether the catalog, read under this transaction's snapshot, may show the table as it no longer is.
CREATE OR REPLACE FUNCTION pgpermit._sees_old_catalog(rel regclass) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT current_setting('transaction_isolation') <> 'read committed'
       AND (NOT EXISTS (SELECT FROM pg_class r WHERE r.oid = rel AND r.xmax = '0')
            OR EXISTS (SELECT FROM pg_attribute a WHERE a.attrelid = rel AND a.attnum > 0 AND NOT a.xmax = '0'))
$$;

-- Statements meet the table as it is, whatever their snapshot. Under an old one, ask the parser and the system caches.
CREATE OR REPLACE FUNCTION pgpermit._attributes(rel regclass) RETURNS TABLE (number smallint, name text, type oid)
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT pgpermit._sees_old_catalog(rel) THEN
        RETURN QUERY SELECT a.attnum, a.attname::text COLLATE "default", a.atttypid
                     FROM pg_attribute a WHERE a.attrelid = rel AND a.attnum > 0 AND NOT a.attisdropped;
        RETURN;
    END IF;
    FOR number, name IN
        SELECT n, (pg_identify_object_as_address('pg_class'::regclass, rel, n)).object_names[3]
        FROM generate_series(1, 1600) n WHERE has_column_privilege(rel, n::smallint, 'SELECT') IS NOT NULL
    LOOP
        EXECUTE format('SELECT pg_typeof(coalesce((NULL::%s).%I, NULL))::oid', rel, name) INTO type;
        RETURN NEXT;
    END LOOP;
END $$;

-- A type, and all that its values are made of.
CREATE OR REPLACE FUNCTION pgpermit._types_inside(type oid) RETURNS SETOF pg_type LANGUAGE sql STABLE AS $$
    WITH RECURSIVE inside (id) AS (
        SELECT type
        UNION
        SELECT k.id FROM inside i JOIN pg_type x ON x.oid = i.id, LATERAL (
            VALUES (x.typbasetype), (x.typelem)
            UNION ALL SELECT a.atttypid FROM pg_attribute a WHERE a.attrelid = x.typrelid AND a.attnum > 0
            UNION ALL SELECT r.rngsubtype FROM pg_range r WHERE x.oid IN (r.rngtypid, r.rngmultitypid)) k (id)
    )
    SELECT x.* FROM inside i JOIN pg_type x ON x.oid = i.id
$$;

-- Which row of _kinds applies to a type that is no domain.
CREATE OR REPLACE FUNCTION pgpermit._kind(type regtype, collation_id oid) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    plain constant regtype[] := '{name,int2,int4,int8,oid,bool,uuid,inet,cidr,macaddr,macaddr8}'::regtype[]
        || '"char"'::regtype;
    iso constant regtype[] := '{date,timestamp,time}';
    t pg_type;
BEGIN
    SELECT * INTO t FROM pg_type x WHERE x.oid = type;
    IF EXISTS (SELECT FROM pg_collation x WHERE x.oid = collation_id AND NOT x.collisdeterministic) THEN
        RETURN 'other';
    ELSIF type = ANY (plain) OR t.typtype = 'e' THEN
        RETURN 'plain';
    ELSIF type = ANY (iso) THEN
        RETURN 'iso';
    ELSIF type = ANY ('{text,varchar}'::regtype[]) THEN
        RETURN 'text';
    ELSIF type = ANY ('{float4,float8}'::regtype[]) THEN
        RETURN 'float';
    ELSIF type = ANY ('{bpchar,numeric,timestamptz,bytea,json,jsonb}'::regtype[]) OR t.typname = 'citext' THEN
        RETURN t.typname;
    ELSIF t.typinput = 'array_in'::regproc
          AND (t.typelem::regtype = ANY (plain || iso || '{text,varchar,bpchar,numeric}')
               OR EXISTS (SELECT FROM pg_type e WHERE e.oid = t.typelem AND e.typtype = 'e')) THEN
        RETURN 'array';
    END IF;
    RETURN CASE WHEN EXISTS (SELECT FROM pgpermit._types_inside(type) x
                             WHERE x.typtype = 'e' OR x.typname ~ '^reg' AND x.oid < 16384)
                THEN 'with_oid' ELSE 'other' END;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._before_insert_triggers(rel regclass)
RETURNS TABLE (source text, arguments text[], language name) LANGUAGE sql STABLE AS $$
    SELECT p.prosrc, string_to_array(encode(t.tgargs, 'escape'), E'\\000'), l.lanname
    FROM pgpermit._tree(rel) r (relid),
         LATERAL (SELECT * FROM pg_trigger x WHERE x.tgrelid = r.relid OFFSET 0) t
         JOIN pg_proc p ON p.oid = t.tgfoid JOIN pg_language l ON l.oid = p.prolang
    WHERE t.tgtype & 7 = 7 AND t.tgenabled <> 'D' AND t.tgparentid = 0
$$;

CREATE OR REPLACE FUNCTION pgpermit._columns(rel regclass) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
    -- A BEFORE trigger may fill a column if it mentions it, or if we cannot tell what it does.
    opaque constant text := E'\\ynew\\s*:?=|\\yinto\\s+(strict\\s+)?new\\y|\\yreturn\\s+(?!\\s|new\\y|null\\y|old\\y)';
    trigger_text text;
    is_opaque boolean;
BEGIN
    SELECT string_agg(t.source || ' ' || array_to_string(t.arguments, ' '), ' '),
           bool_or(t.language <> 'plpgsql' OR t.source ~* opaque)
    INTO trigger_text, is_opaque FROM pgpermit._before_insert_triggers(rel) t;

    RETURN (
        WITH RECURSIVE under_domains AS (
            SELECT n.*, n.type AS base, a.atttypmod AS typmod, a.attnotnull IS TRUE AS not_null,
                   (a.atthasdef OR a.attidentity <> '') IS TRUE AS has_default,
                   a.atttypmod, a.attgenerated, a.attcollation
            FROM pgpermit._attributes(rel) n
            LEFT JOIN LATERAL (SELECT * FROM pg_attribute x
                               WHERE x.attrelid = rel AND x.attnum = n.number LIMIT 1) a ON true
            UNION ALL
            SELECT u.number, u.name, u.type, t.typbasetype, t.typtypmod, u.not_null OR t.typnotnull,
                   u.has_default OR t.typdefaultbin IS NOT NULL, u.atttypmod, u.attgenerated, u.attcollation
            FROM under_domains u, LATERAL (SELECT * FROM pg_type x WHERE x.oid = u.base LIMIT 1) t WHERE t.typtype = 'd'
        )
        SELECT coalesce(jsonb_agg(jsonb_build_object(
            'name', u.name, 'type', format_type(u.type, u.atttypmod), 'kind', pgpermit._kind(u.base, u.attcollation),
            'base_type', t.typname, 'base_schema', t.typnamespace::regnamespace::text,
            'input_type', format_type(u.base, u.typmod), 'is_nullable', NOT u.not_null,
            'generated', coalesce(u.attgenerated::text, ''), 'has_default', u.has_default,
            'is_filled', u.has_default OR (u.not_null AND f.by_trigger),
            'may_be_filled', u.has_default OR f.by_trigger) ORDER BY u.number), '[]')
        FROM under_domains u
        LEFT JOIN LATERAL (SELECT * FROM pg_type x WHERE x.oid = u.base LIMIT 1) t ON true,
        LATERAL (SELECT (is_opaque OR pgpermit._mentions(trigger_text, u.name)) IS TRUE AS by_trigger) f
        WHERE t.typtype IS DISTINCT FROM 'd');
END $$;
