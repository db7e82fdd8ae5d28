-- Each collection has functions of its own, so that the write path runs cached plans and reads no policy.

-- Replaces {{names}} in one pass, so that a value is never taken for a template.
CREATE OR REPLACE FUNCTION pgpermit._fill(template text, parts jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT string_agg(CASE WHEN p.position % 2 = 0 THEN parts ->> p.piece ELSE p.piece END, '' ORDER BY p.position)
    FROM regexp_split_to_table(template, '\{\{|\}\}') WITH ORDINALITY p (piece, position)
$$;

CREATE OR REPLACE FUNCTION pgpermit._gate_for(c pgpermit._collection, layout jsonb) RETURNS pgpermit._gate LANGUAGE sql STABLE AS $$
    SELECT c.id, c.policy_version, c.mode, c.governance_role = 'governed', layout ->> 'pattern', pgpermit._texts(layout -> 'loose_columns')
$$;

CREATE OR REPLACE FUNCTION pgpermit._template_parts(c pgpermit._collection, rel regclass, layout jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    gate constant pgpermit._gate := pgpermit._gate_for(c, layout);
    parts constant jsonb := jsonb_build_object('id', c.id, 'gate', quote_literal(gate), 'layout', quote_literal(layout) || '::jsonb',
        'version', c.policy_version, 'name', quote_literal(c.name), 'mode', quote_literal(c.mode), 'role', quote_literal(c.governance_role),
        'pattern', quote_nullable(gate.pattern), 'loose_columns', quote_literal(gate.loose_columns), 'level', quote_nullable(c.composition_level),
        'species', quote_literal(c.species) || '::text[]', 'only_species', quote_nullable(CASE WHEN c.species[2] IS NULL THEN c.species[1] END),
        'ttl', quote_literal(extract(epoch FROM c.ttl) || ' seconds') || '::interval',
        'using', CASE WHEN (layout -> 'is_partitioned')::boolean THEN 'USING NEW, OLD' ELSE '' END);
    -- Leaving out a column that has no default is the same as giving it NULL, so one statement serves most payloads.
    undefaulted constant jsonb := (SELECT coalesce(jsonb_object_agg(x ->> 'name', NULL), '{}') FROM jsonb_array_elements(layout -> 'columns') x
                                   WHERE x -> 'has_default' = 'false');
BEGIN
    IF layout ? 'problem' THEN
        -- No table has this shape, so the written-out queries never run.
        RETURN parts || jsonb_build_object('table', 'NULL', 'shape', 'NULL', 'column_count', 0, 'column_shape', 'NULL', 'can_count', 'false') || (
            SELECT jsonb_object_agg(k, 'SELECT')
            FROM unnest('{update_any,delete_gone,insert_unchecked,insert_one,insert_codes,insert_rows,read,count}'::text[]) k);
    END IF;
    RETURN parts || jsonb_build_object('table', quote_literal(layout ->> 'table'), 'shape', quote_literal(pgpermit._shape(rel, NULL)),
        'column_count', jsonb_array_length(layout -> 'columns'), 'column_shape', quote_literal(pgpermit._shape(rel, jsonb_array_length(layout -> 'columns'))),
        'can_count', layout -> 'can_count', 'read', pgpermit._read_sql(layout), 'count', pgpermit._count_sql(layout),
        'read_one', pgpermit._read_one_sql(layout),
        'defaulted_columns', quote_literal(pgpermit._texts(jsonb_path_query_array(layout, '$.columns[*] ? (@.has_default == true).name'))) || '::text[]',
        'insert', pgpermit.in_insert_sql(layout, undefaulted, 'reserved.payload')) || (
        SELECT jsonb_object_agg(lower(k.operation) || '_' || k.part, pgpermit._gate_sql(gate, layout, k.operation, k.part, 'NEW', 'OLD'))
        FROM (VALUES ('UPDATE', 'any'), ('DELETE', 'gone'), ('INSERT', 'unchecked'), ('INSERT', 'one'), ('INSERT', 'codes'), ('INSERT', 'rows'))
             k (operation, part));
END $$;

-- Keeps the table's present names, for when its gate or its column numbers are gone.
CREATE OR REPLACE FUNCTION pgpermit._note_table(collection_id integer, rel regclass, layout jsonb) RETURNS void LANGUAGE sql AS $$
    UPDATE pgpermit._collection x
    SET generated_for = pgpermit._digest(layout) || pgpermit._shape(rel, NULL), numbered_in = pgpermit._place(rel),
        (table_schema, table_name) = (SELECT n.nspname, r.relname FROM pg_class r JOIN pg_namespace n ON n.oid = r.relnamespace WHERE r.oid = rel),
        code_columns = pgpermit._texts(layout -> 'code_columns'), name_column = layout ->> 'name_column',
        code_numbers = ARRAY(SELECT (SELECT a.attnum FROM pg_attribute a WHERE a.attrelid = rel AND a.attname = k::name)
                             FROM jsonb_array_elements_text(layout -> 'code_columns') k),
        name_number = (SELECT a.attnum FROM pg_attribute a WHERE a.attrelid = rel AND a.attname = (layout ->> 'name_column')::name)
    WHERE x.id = $1 AND NOT layout ? 'problem'
$$;

-- The triggers go with their function.
CREATE OR REPLACE FUNCTION pgpermit._drop_generated(collection_id integer, kept text[]) RETURNS void
LANGUAGE plpgsql SET client_min_messages = warning AS $$
DECLARE
    signature text;
BEGIN
    FOR signature IN DELETE FROM pgpermit._fingerprint f WHERE f.collection_id = _drop_generated.collection_id AND f.signature <> ALL (kept)
                     RETURNING f.signature LOOP
        EXECUTE format('DROP FUNCTION IF EXISTS %s CASCADE', signature);
    END LOOP;
END $$;

-- Takes no lock that writers would wait for. They pick the new functions up with their next transaction.
CREATE OR REPLACE FUNCTION pgpermit._generate_gate(collection_id integer, rel regclass DEFAULT NULL) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    -- A plan made for an empty table must still use its indexes when the table has grown.
    as_definer constant text := ' SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off'
        ' SET plan_cache_mode = force_generic_plan';
    one_row constant text := '(text, text, jsonb, text, text, text, text) RETURNS pgpermit.permit';
    c constant pgpermit._collection := pgpermit._collection(collection_id);
    layout jsonb;
    parts jsonb;
    f record;
    made regprocedure;
    signatures text[] := '{}';
    grantee text;
BEGIN
    rel := coalesce(rel, pgpermit._table_of(c));
    layout := pgpermit._layout(c, rel);
    parts := pgpermit._template_parts(c, rel, layout);
    parts := parts || jsonb_build_object('one_row', pgpermit._fill(pgpermit._one_row_template(), parts));
    PERFORM pgpermit._note_table(c.id, rel, layout);
    FOR f IN SELECT 'pgpermit.' || v.name AS name, v.head, v.template FROM (VALUES
        ('_gate_' || c.id, '() RETURNS trigger' || as_definer, pgpermit._gate_template()),
        ('_read_' || c.id, '(jsonb[], OUT layout jsonb, OUT codes text[], OUT payloads jsonb[], OUT lacks_value boolean[], OUT lacks_column boolean[])',
         pgpermit._read_template()),
        ('_count_' || c.id, '(text[], OUT counts integer[])', pgpermit._count_template()),
        ('in_reserve_' || c.id, one_row || as_definer, pgpermit._reserve_template()),
        (pgpermit.in_admit_name(c.name), one_row, pgpermit._admit_template())) v (name, head, template)
        -- After a rename, another table may come to have the collection's name. Only the general way looks for that.
        WHERE v.name !~ '^in_' OR (c.governance_role <> 'governed' AND NOT layout ? 'problem' AND layout ->> 'natural_name' = c.name)
    LOOP
        EXECUTE format('CREATE OR REPLACE FUNCTION %s%s LANGUAGE plpgsql AS %L', f.name, f.head, pgpermit._fill(f.template, parts));
        made := f.name::regproc;
        signatures := signatures || made::text;
        EXECUTE format('COMMENT ON FUNCTION %s IS %L', made, format('Generated by pgpermit for the collection %s.', c.name));
        FOR grantee IN SELECT CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END
                       FROM pg_proc p, aclexplode(coalesce(p.proacl, acldefault('f', p.proowner))) a WHERE p.oid = made AND a.grantee <> p.proowner LOOP
            EXECUTE format('REVOKE ALL ON FUNCTION %s FROM %s', made, grantee);
        END LOOP;
        IF starts_with(f.name, 'pgpermit.in_') THEN
            EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO PUBLIC', made);
        END IF;
        INSERT INTO pgpermit._fingerprint (signature, collection_id, digest)
        SELECT made::text, c.id, pgpermit._function_digest(p) FROM pg_proc p WHERE p.oid = made
        ON CONFLICT (signature) DO UPDATE SET collection_id = excluded.collection_id, digest = excluded.digest;
    END LOOP;
    PERFORM pgpermit._drop_generated(c.id, signatures);
END $$;

-- For each code, how many rows have it: 0, 1, or 2 for more. NULL if pgpermit cannot see the rows.
CREATE OR REPLACE FUNCTION pgpermit._count_rows(collection_id integer, codes text[]) RETURNS integer[] LANGUAGE plpgsql AS $$
DECLARE
    counts integer[];
BEGIN
    EXECUTE 'SELECT pgpermit._count_' || collection_id::text || '($1)' INTO counts USING codes;
    RETURN counts;
END $$;
