-- Each collection has functions of its own, so that the write path runs cached plans and reads no policy. They are
-- made from the files in the folders named templates, which install gathers into _templates().

-- What a generated function knows of its collection. Every role can read that, and it should survive a restore:
-- its column numbers count only where _with_notes says so.
CREATE OR REPLACE FUNCTION pgpermit._built_in_policy(c pgpermit._collection, layout jsonb) RETURNS pgpermit._collection
LANGUAGE sql STABLE AS $$
    SELECT jsonb_populate_record(c, jsonb_build_object('pattern', layout -> 'pattern',
        'cutoff', NULL, 'cutoff_reason', NULL, 'cutoff_by', NULL, 'forgets_before', NULL, 'generated_for', NULL,
        'table_oid', NULL, 'noted_in', NULL, 'guard_delete_since', NULL, 'rule_numbers', NULL))
$$;

CREATE OR REPLACE FUNCTION pgpermit._declaration(c pgpermit._collection) RETURNS jsonb
LANGUAGE sql STABLE SET IntervalStyle = 'iso_8601' AS $$ SELECT jsonb_strip_nulls(to_jsonb(c)) $$;

-- What goes into a template's queries. A table with a problem gets queries that parse, and never run. "new_row" and
-- "old_row" select the row of a row trigger.
CREATE OR REPLACE FUNCTION pgpermit._query_parts(c pgpermit._collection, layout jsonb, new_row text, old_row text)
RETURNS jsonb LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    is_row_level constant boolean := layout -> 'is_partitioned';
    parts constant jsonb := jsonb_build_object('id', c.id,
        'policy', format('(%L::pgpermit._collection)',
            pgpermit.in_stable_text(pgpermit._built_in_policy(c, layout), 'C')),
        'new_rows', CASE WHEN is_row_level THEN format('(%s)', new_row) ELSE 'new_rows' END,
        'old_rows', CASE WHEN is_row_level THEN format('(%s)', old_row) ELSE 'old_rows' END);
BEGIN
    IF layout ? 'problem' THEN
        RETURN parts || '{"table": "no_table", "typed": "no_row()", "moved_row": "SELECT"}' || (
            SELECT jsonb_object_agg(k, 'NULL')
            FROM unnest('{table_name, columns, all_columns, code, has_code, spellings, identities, unmatched, lacking,
                          generates_code, old_code, old_spellings, unmatched_change, is_untouched, changed_columns,
                          marks, changed_marks}'::text[]) k);
    END IF;
    RETURN parts || jsonb_build_object('table', layout -> 'table', 'table_name', quote_literal(layout ->> 'table'),
        'typed', layout -> 'typed', 'generates_code', layout -> 'generates_code',
        'columns', format('%L::text[]', ARRAY(SELECT e.name FROM pgpermit._expressions(layout) e ORDER BY e.ordinal)),
        'all_columns', format('%L::jsonb', jsonb_path_query_array(layout, '$.columns[*].name')),
        'code', pgpermit._code_sql(layout), 'has_code', pgpermit._has_code_sql(layout),
        'spellings', pgpermit._object_sql(layout, of_identities => false),
        'identities', pgpermit._object_sql(layout, of_identities => true),
        'unmatched', pgpermit._unmatched_sql(layout, layout -> 'defaults'), 'lacking', pgpermit._lacking_sql(layout))
        || CASE WHEN layout ? 'guards' THEN pgpermit._guard_parts(layout, parts ->> 'old_rows') ELSE '{}' END;
END $$;

-- A template's query for EXECUTE: for what is rare, and for a table that has changed. $1 and $2 are NEW and OLD.
CREATE OR REPLACE FUNCTION pgpermit._query(template text, c pgpermit._collection, layout jsonb) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT pgpermit._fill(t.body, pgpermit._query_parts(c, layout, 'SELECT ($1).*', 'SELECT ($2).*'))
    FROM pgpermit._templates() t WHERE t.name = template
$$;

-- The expression that gives the table as long as it has its present shape.
CREATE OR REPLACE FUNCTION pgpermit._shape_check_sql(c pgpermit._collection, rel regclass, layout jsonb,
    column_count integer) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN layout ? 'problem' THEN 'NULL' ELSE format('pgpermit._table_if_unchanged(%s, %L, %L, %L, %L)',
        c.id, layout ->> 'table', column_count, d.with_defaults,
            pgpermit._shape(rel, column_count, d.with_defaults)) END
    FROM (SELECT column_count IS NULL AND pgpermit._is_guarded(c)) d (with_defaults)
$$;

-- The templates named guard_* are parts too. They are empty in a collection without guards, which so pays nothing.
CREATE OR REPLACE FUNCTION pgpermit._function_parts(c pgpermit._collection, rel regclass, layout jsonb) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
    defaulted constant text[] := pgpermit._texts(
        jsonb_path_query_array(layout, '$.columns[*] ? (@.has_default == true).name'));
    -- A plan reads NEW and OLD by column number. The constant has PostgreSQL make it again when the table changes, also
    -- if that keeps its shape, as when a column is dropped and added again.
    tie constant text := format(' WHERE %L::regclass IS NOT NULL', layout ->> 'table');
    query_parts constant jsonb := pgpermit._query_parts(c, layout, 'SELECT NEW.*' || tie, 'SELECT OLD.*' || tie);
    parts constant jsonb := query_parts || jsonb_build_object(
        'if_unchanged', pgpermit._shape_check_sql(c, rel, layout, NULL),
        'if_only_widened', pgpermit._shape_check_sql(c, rel, layout, jsonb_array_length(layout -> 'columns')),
        'if_same_columns', CASE WHEN pgpermit._is_guarded(c) THEN pgpermit._shape_check_sql(c, rel, layout, 1600) END,
        'keeps_marks', c.mode <> 'off' AND (c.guard_all OR c.guards <> '{}'),
        'declaration', quote_literal(
            pgpermit._declaration(pgpermit._built_in_policy(c, jsonb_build_object('pattern', c.pattern)))),
        'layout', format('%L::jsonb', layout), 'admit_name', pgpermit.in_admit_name(c.name),
        'can_count', layout @> '{"can_count": true}', 'is_indexed', layout @> '{"is_indexed": true}',
        'new_and_old', CASE WHEN layout @> '{"is_partitioned": true}' THEN 'NEW, OLD' ELSE '0, 0' END,
        'triggering_table', CASE WHEN layout @> '{"is_partitioned": true}' THEN 'pg_partition_root(TG_RELID)'
                                 ELSE 'TG_RELID' END,
        'names', format('%L, %L', CASE WHEN c.code_columns[2] IS NULL THEN c.code_columns[1] ELSE '' END,
            coalesce(c.name_column, '')),
        'defaulted_columns', format('%L::text[]', defaulted),
        'insert_undefaulted', pgpermit.in_insert_sql(layout, source => '(SELECT permit.payload)', payload => (
            SELECT jsonb_object_agg(e.name, NULL) - defaulted FROM pgpermit._expressions(layout) e)));
BEGIN
    RETURN parts || jsonb_object_agg(t.name,
        CASE WHEN pgpermit._is_guarded(c) THEN pgpermit._fill(t.body, parts) ELSE '' END)
    FROM pgpermit._templates() t WHERE starts_with(t.name, 'guard_');
END $$;

-- Lets fn_birth_admit find a collection's generated function without a query.
CREATE OR REPLACE FUNCTION pgpermit.in_admit_name(collection text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT 'in_admit_' || pg_catalog.to_hex(pg_catalog.hashtextextended(collection COLLATE pg_catalog."C", 0))
$$;

-- Returns its signature. The body is filled and then quoted, so no name of the user's can end it.
CREATE OR REPLACE FUNCTION pgpermit._generate_function(c pgpermit._collection, template text, parts jsonb) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    quote constant text := repeat('$', 2);
    head constant text := pgpermit._fill(split_part(template, quote, 1), parts);
    made regprocedure;
    grantee text;
BEGIN
    EXECUTE head || quote_literal(pgpermit._fill(split_part(template, quote, 2), parts));
    made := substring(head FROM 'FUNCTION ([^(]+)')::regproc;
    EXECUTE format('COMMENT ON FUNCTION %s IS %L', made,
        format('Generated by pgpermit for the collection %s.', c.name));
    FOR grantee IN
        SELECT CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END
        FROM pg_proc p, aclexplode(coalesce(p.proacl, acldefault('f', p.proowner))) a
        WHERE p.oid = made AND a.grantee <> p.proowner
    LOOP
        EXECUTE format('REVOKE ALL ON FUNCTION %s FROM %s', made, grantee);
    END LOOP;
    IF starts_with(made::text, 'pgpermit.in_') THEN
        EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO PUBLIC', made);
    END IF;
    INSERT INTO pgpermit._fingerprint (signature, collection_id, digest)
    SELECT made::text, c.id, pgpermit._function_digest(p) FROM pg_proc p WHERE p.oid = made
    ON CONFLICT (signature) DO UPDATE SET collection_id = excluded.collection_id, digest = excluded.digest;
    RETURN made;
END $$;

-- Takes no lock that writers would wait for. They pick the new functions up with their next transaction.
CREATE OR REPLACE FUNCTION pgpermit._generate_gate(collection_id integer, rel regclass DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SET quote_all_identifiers = off AS $$
DECLARE
    c pgpermit._collection := pgpermit._collection(collection_id);
    is_claimed constant boolean := rel IS NOT NULL;  -- by protect
    layout jsonb;
    parts jsonb;
BEGIN
    rel := coalesce(rel, pgpermit._table_of(c));
    layout := pgpermit._layout(c, rel);
    IF is_claimed OR NOT pgpermit._is_in_doubt(c, rel) THEN
        layout := pgpermit._note_table(c.id, rel, layout);
    END IF;
    c := pgpermit._collection(collection_id);
    -- Another table's numbers must not be built in.
    c.code_numbers := CASE WHEN pgpermit._is_noted_table(c, rel) THEN c.code_numbers END;
    parts := pgpermit._function_parts(c, rel, layout);
    PERFORM pgpermit._drop_generated(c.id, kept => ARRAY(
        SELECT pgpermit._generate_function(c, t.body, parts)
        FROM pgpermit._templates() t
        WHERE starts_with(t.body, 'CREATE')
          -- Only a request's general way knows of guards, of rules, of the worker, or that another table may have
          -- the collection's name.
          AND (t.body !~ '^[^(]* pgpermit[.][in{]'
               OR (NOT layout ?| '{problem, guards, rule_columns}' AND NOT c.applies
                   AND layout ->> 'natural_name' = c.name))));
END $$;

-- The triggers go with their function.
CREATE OR REPLACE FUNCTION pgpermit._drop_generated(collection_id integer, kept text[]) RETURNS void
LANGUAGE plpgsql SET client_min_messages = warning AS $$
DECLARE
    signature text;
BEGIN
    FOR signature IN
        DELETE FROM pgpermit._fingerprint f
        WHERE f.collection_id = _drop_generated.collection_id AND f.signature <> ALL (kept) RETURNING f.signature
    LOOP
        EXECUTE format('DROP FUNCTION IF EXISTS %s CASCADE', signature);
    END LOOP;
END $$;

-- Keeps the table's present names, for when its gate or its column numbers are gone. Returns the layout after that.
CREATE OR REPLACE FUNCTION pgpermit._note_table(collection_id integer, rel regclass, INOUT layout jsonb)
LANGUAGE plpgsql AS $$
DECLARE
    was constant pgpermit._collection := pgpermit._collection(collection_id);
    c pgpermit._collection;
BEGIN
    UPDATE pgpermit._collection x
    SET table_oid = rel, noted_in = pgpermit._place(), table_schema = t.object_names[1], table_name = t.object_names[2],
        code_columns = pgpermit._texts(layout -> 'code_columns'), name_column = layout ->> 'name_column',
        code_numbers = ARRAY(SELECT (SELECT a.number FROM pgpermit._attributes(rel) a WHERE a.name = k)
                             FROM jsonb_array_elements_text(layout -> 'code_columns') k),
        name_number = (SELECT a.number FROM pgpermit._attributes(rel) a WHERE a.name = layout ->> 'name_column'),
        -- A rule is text, and does not follow a rename.
        rule_numbers = coalesce(CASE WHEN pgpermit._is_noted_table(x, rel) THEN x.rule_numbers END,
            nullif(ARRAY(SELECT (SELECT a.number FROM pgpermit._attributes(rel) a WHERE a.name = k)
                         FROM unnest(x.rule_columns) k), '{}'))
    FROM pg_identify_object_as_address('pg_class'::regclass, rel, 0) t
    WHERE x.id = collection_id AND NOT layout ? 'problem' RETURNING x.* INTO c;
    IF layout ? 'guards' THEN
        PERFORM pgpermit._note_guards(c, rel, layout);
        layout := pgpermit._layout(pgpermit._collection(c.id), rel);
    END IF;
    UPDATE pgpermit._collection x
    SET generated_for = pgpermit._table_digest(c, rel, layout),
        notes_version = x.notes_version + (pgpermit._is_noted_table(was, rel)
            AND (x.code_columns, x.code_numbers, x.guard_numbers)
                IS DISTINCT FROM (was.code_columns, was.code_numbers, was.guard_numbers))::integer
    WHERE x.id = c.id;
END $$;
