-- A layout is everything that generated SQL needs to know of a protected table, as JSON that holds no OID.

-- A table and its partitions. Unlike pg_partition_tree, this locks none of them.
CREATE OR REPLACE FUNCTION pgpermit._tree(rel regclass) RETURNS SETOF regclass LANGUAGE sql STABLE AS $$
    WITH RECURSIVE tree (relid) AS (
        SELECT rel
        UNION ALL
        SELECT i.inhrelid::regclass FROM tree t, LATERAL (SELECT * FROM pg_inherits x WHERE x.inhparent = t.relid OFFSET 0) i
        WHERE (SELECT c.relispartition FROM pg_class c WHERE c.oid = i.inhrelid))
    SELECT relid FROM tree
$$;

CREATE OR REPLACE FUNCTION pgpermit._mentions(source text, word text) RETURNS boolean LANGUAGE sql IMMUTABLE STRICT AS $$
    SELECT source COLLATE "default" ~* ('(^|\W)' || regexp_replace(word COLLATE "C", '([ -/:-@[-`{-~])', '\\\1', 'g') || '($|\W)') COLLATE "default"
$$;

-- "kind" says how a column's values are spelled in codes and permits: see spelling.sql.
CREATE OR REPLACE FUNCTION pgpermit._columns(rel regclass) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
    plain constant regtype[] := '{text,varchar,bpchar,name,"\"char\"",int2,int4,int8,oid,bool,uuid,inet,cidr,macaddr,macaddr8}';
    iso constant regtype[] := '{date,timestamp,time}';
    -- A BEFORE trigger may fill a column if it mentions it, or if we cannot tell what it does.
    trigger_text text;
    is_opaque boolean;
BEGIN
    SELECT string_agg(p.prosrc || ' ' || replace(encode(t.tgargs, 'escape'), '\000', ' '), ' '),
           bool_or(l.lanname <> 'plpgsql' OR p.prosrc ~* '\ynew\s*:?=|\yinto\s+(strict\s+)?new\y|\yreturn\s+(?!\s|new\y|null\y|old\y)')
    INTO trigger_text, is_opaque
    FROM pgpermit._tree(rel) r (relid),
         LATERAL (SELECT * FROM pg_trigger x WHERE x.tgrelid = r.relid OFFSET 0) t
         JOIN pg_proc p ON p.oid = t.tgfoid JOIN pg_language l ON l.oid = p.prolang
    WHERE t.tgtype & 7 = 7 AND t.tgenabled <> 'D' AND t.tgparentid = 0;  -- BEFORE INSERT, for each row

    RETURN (
        WITH RECURSIVE under_domains (attnum, type, typmod, not_null, has_default) AS (
            SELECT a.attnum, a.atttypid, a.atttypmod, a.attnotnull, a.atthasdef OR a.attidentity <> ''
            FROM pg_attribute a WHERE a.attrelid = rel AND a.attnum > 0 AND NOT a.attisdropped
            UNION ALL
            SELECT u.attnum, t.typbasetype, t.typtypmod, u.not_null OR t.typnotnull, u.has_default OR t.typdefaultbin IS NOT NULL
            FROM under_domains u, LATERAL (SELECT * FROM pg_type x WHERE x.oid = u.type LIMIT 1) t WHERE t.typtype = 'd'
        )
        SELECT coalesce(jsonb_agg(jsonb_build_object(
            'name', a.attname, 'type', format_type(a.atttypid, a.atttypmod), 'base_type', t.typname,
            'base_schema', t.typnamespace::regnamespace::text, 'input_type', format_type(t.oid, u.typmod),
            'is_nullable', NOT u.not_null, 'generated', a.attgenerated, 'has_default', u.has_default,
            'is_filled', u.has_default OR (u.not_null AND f.by_trigger),
            'may_be_filled', u.has_default OR f.by_trigger,
            'kind', CASE
                WHEN EXISTS (SELECT FROM pg_collation x WHERE x.oid = a.attcollation AND NOT x.collisdeterministic) THEN 'other'
                WHEN t.oid = ANY (plain) OR t.typtype = 'e' THEN 'plain'
                WHEN t.oid = ANY (iso) THEN 'iso'
                WHEN t.typname = 'citext' OR t.oid = ANY ('{numeric,timestamptz,bytea}'::regtype[]) THEN t.typname::text
                WHEN t.oid = ANY ('{json,jsonb}'::regtype[]) THEN 'json'
                WHEN t.oid = ANY ('{float4,float8}'::regtype[]) THEN 'float'
                WHEN t.typcategory = 'A' AND (t.typelem = ANY (plain || iso || 'numeric'::regtype)
                     OR EXISTS (SELECT FROM pg_type e WHERE e.oid = t.typelem AND e.typtype = 'e')) THEN 'json'
                ELSE 'other' END) ORDER BY a.attnum), '[]')
        FROM under_domains u,
             LATERAL (SELECT * FROM pg_type x WHERE x.oid = u.type LIMIT 1) t,
             LATERAL (SELECT * FROM pg_attribute x WHERE x.attrelid = rel AND x.attnum = u.attnum LIMIT 1) a,
             LATERAL (SELECT (is_opaque OR pgpermit._mentions(trigger_text, a.attname)) IS TRUE AS by_trigger) f
        WHERE t.typtype <> 'd');
END $$;

CREATE OR REPLACE FUNCTION pgpermit._column(layout jsonb, name text) RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT jsonb_path_query_first(layout, '$.columns[*] ? (@.name == $name)', jsonb_build_object('name', name))
$$;

CREATE OR REPLACE FUNCTION pgpermit._texts(list jsonb) RETURNS text[] LANGUAGE sql IMMUTABLE AS $$
    SELECT ARRAY(SELECT jsonb_array_elements_text(list))
$$;

CREATE OR REPLACE FUNCTION pgpermit._primary_key(rel regclass) RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT array_agg(a.attname::text ORDER BY k.position)
    FROM pg_constraint c, unnest(c.conkey) WITH ORDINALITY k (attnum, position), pg_attribute a
    WHERE c.conrelid = rel AND c.contype = 'p' AND a.attrelid = rel AND a.attnum = k.attnum
$$;

-- Where column numbers mean something: this table, in this cluster.
CREATE OR REPLACE FUNCTION pgpermit._place(rel regclass) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT concat_ws('/', (SELECT system_identifier FROM pg_control_system()), rel::oid)
$$;

-- A column's name today. If the column was dropped, another of the same name may have taken its place.
CREATE OR REPLACE FUNCTION pgpermit._name_now(rel regclass, number smallint, last_name text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT coalesce((SELECT a.attname::text COLLATE "default" FROM pg_attribute a
                     WHERE a.attrelid = rel AND a.attnum = number AND NOT a.attisdropped), last_name)
$$;

-- Whether row security hides rows from pgpermit itself, as it does from the owner of a table with FORCE.
CREATE OR REPLACE FUNCTION pgpermit._hides_rows(rel regclass) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT row_security_active(rel) AND NOT coalesce((
        SELECT bool_or(p.polpermissive AND pg_get_expr(p.polqual, p.polrelid) = 'true') AND bool_and(p.polpermissive)
        FROM pg_policy p
        WHERE p.polrelid = rel AND p.polcmd IN ('r', '*')
          AND EXISTS (SELECT FROM unnest(p.polroles) r WHERE r = 0 OR pg_has_role(r, 'USAGE'))), false)
$$;

-- With "problem" set, no code can be derived, and the other fields may be missing.
CREATE OR REPLACE FUNCTION pgpermit._layout(c pgpermit._collection, rel regclass DEFAULT NULL) RETURNS jsonb
LANGUAGE plpgsql STABLE SET jit = off SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $$
DECLARE
    layout jsonb;
    code_columns text[] := c.code_columns;
    name_column text := c.name_column;
    code_column text;
    col jsonb;
BEGIN
    rel := coalesce(rel, pgpermit._table_of(c));
    IF rel IS NULL THEN
        RETURN jsonb_build_object('problem', 'its table is gone',
            'repair', format('pgpermit unprotect %s', pgpermit._shell_word(c.name)));
    END IF;
    IF c.numbered_in = pgpermit._place(rel) THEN
        code_columns := ARRAY(SELECT pgpermit._name_now(rel, x.number, x.name) FROM unnest(c.code_numbers, c.code_columns) x (number, name));
        name_column := pgpermit._name_now(rel, c.name_number, c.name_column);
    END IF;
    SELECT jsonb_build_object(
        'table', format('%I.%I', n.nspname, r.relname), 'natural_name', pgpermit._natural_name(n.nspname, r.relname),
        'columns', pgpermit._columns(rel), 'code_columns', code_columns, 'is_partitioned', r.relkind = 'p',
        'can_count', has_table_privilege(rel, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE') AND NOT pgpermit._hides_rows(rel),
        'refers_to_itself', EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = rel AND k.confrelid = rel),
        'is_indexed', EXISTS (
            SELECT FROM pg_index i, pg_attribute a
            WHERE i.indrelid = rel AND i.indisvalid AND i.indpred IS NULL AND a.attrelid = rel AND a.attnum = i.indkey[0]
              AND a.attname::text = ANY (code_columns) AND i.indcollation[0] = a.attcollation))
    INTO layout FROM pg_class r JOIN pg_namespace n ON n.oid = r.relnamespace WHERE r.oid = rel;

    FOREACH code_column IN ARRAY code_columns LOOP
        col := pgpermit._column(layout, code_column);
        IF col IS NULL OR col ->> 'generated' = 'v' OR pgpermit._code_part_sql(col, 'n') IS NULL THEN
            RETURN layout || jsonb_build_object(
                'problem', format('its code column %s %s', pgpermit._shown(code_column), CASE
                    WHEN col IS NULL THEN 'does not exist'
                    WHEN col ->> 'generated' = 'v' THEN 'is virtual, so triggers cannot see it'
                    ELSE format('has no stable identity: equal values of its type or collation (%s) can be spelled differently',
                                col ->> 'type') END),
                'repair', format('pgpermit protect %s --code-column COLUMN', pgpermit._shell_word(layout ->> 'natural_name')));
        END IF;
    END LOOP;
    RETURN layout || jsonb_strip_nulls(jsonb_build_object(
        'name_column', pgpermit._column(layout, coalesce(name_column, 'name')) -> 'name',
        -- citext codes are recorded in lower case.
        'pattern', CASE WHEN col ->> 'kind' = 'citext' AND c.pattern !~ '^(\(\?[a-z]|\*\*\*)' THEN '(?i)' ELSE '' END || c.pattern,
        'loose_columns', jsonb_path_query_array(layout, '$.columns[*] ? (@.kind == "other" || @.kind == "citext").name')));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._digest(value jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT encode(sha256(convert_to(value::text, 'UTF8')), 'hex')
$$;

CREATE OR REPLACE FUNCTION pgpermit._sound_layout(c pgpermit._collection) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
    layout constant jsonb := pgpermit._layout(c);
BEGIN
    IF layout ? 'problem' THEN
        PERFORM pgpermit._refuse_broken(c, layout ->> 'problem', layout ->> 'repair');
    END IF;
    RETURN layout;
END $$;

-- For steps that must see every row.
CREATE OR REPLACE FUNCTION pgpermit._scannable_layout(c pgpermit._collection) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
    layout constant jsonb := pgpermit._sound_layout(c);
    rel constant regclass := pgpermit._table_of(c);
BEGIN
    IF NOT (layout -> 'can_count')::boolean AND (pg_relation_size(rel) > 0 OR (layout -> 'is_partitioned')::boolean) THEN
        PERFORM pgpermit._refuse('unsupported_table',
            format('%s, the owner of pgpermit, cannot see every row of %s', current_user, pgpermit._shown(c.name)),
            format(CASE WHEN row_security_active(rel) THEN 'Let it: CREATE POLICY pgpermit_read ON %s FOR SELECT TO %I USING (true)'
                        ELSE 'Let it: GRANT SELECT ON %s TO %I' END, rel, current_user),
            pgpermit._about(c.name));
    END IF;
    RETURN layout;
END $$;
