-- Each collection has three generated functions, so that the write path runs cached plans and reads no policy.
-- Each holds its queries twice: written out for the table as it was, and built on the spot for when it has changed.

-- Replaces {{names}} in one pass, so that a value is never taken for a template.
CREATE OR REPLACE FUNCTION pgpermit._fill(template text, parts jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT string_agg(CASE WHEN p.position % 2 = 0 THEN parts ->> p.piece ELSE p.piece END, '' ORDER BY p.position)
    FROM regexp_split_to_table(template, '\{\{|\}\}') WITH ORDINALITY p (piece, position)
$$;

CREATE OR REPLACE FUNCTION pgpermit._check_layout(collection_id integer, digest text) RETURNS regclass LANGUAGE plpgsql AS $$
DECLARE
    c constant pgpermit._collection := pgpermit._collection(collection_id);
    rel constant regclass := pgpermit._table_of(c);
BEGIN
    IF rel IS NULL OR NOT has_table_privilege(rel, 'SELECT') THEN
        RETURN NULL;
    END IF;
    -- No change may commit between this look and the plan that keeps its answer.
    EXECUTE format('LOCK TABLE ONLY %s IN ACCESS SHARE MODE', rel);
    -- An old snapshot shows columns that have been altered since.
    IF current_setting('transaction_isolation') <> 'read committed' AND EXISTS (
            SELECT FROM pg_attribute a WHERE a.attrelid = rel AND a.attnum > 0 AND NOT a.xmax = '0') THEN
        RETURN NULL;
    END IF;
    RETURN CASE WHEN pgpermit._digest(pgpermit._layout(c, rel)) = digest THEN rel END;
END $$;

-- The table, if it still has the layout with this digest. Declared IMMUTABLE on purpose: the planner folds the call
-- to a regclass constant, and discards a plan that holds one whenever that table is altered. So the check runs once
-- for each session and change, costs a write nothing, and needs no event trigger. Call it only as a whole expression.
CREATE OR REPLACE FUNCTION pgpermit._table_if_unchanged(collection_id integer, digest text) RETURNS regclass
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN pgpermit._check_layout(collection_id, digest);
END $$;

-- What the gate reads of a statement. "rows" are the new rows, each with its code and, if a permit may be waiting for
-- it, its image; "gone" are the codes that the statement took away. Old and new rows of an UPDATE are paired by position.
CREATE OR REPLACE FUNCTION pgpermit._gate_sql(gate pgpermit._gate, layout jsonb, operation text, part text, new_row text, old_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    code constant text := pgpermit._code_sql(layout);
    is_row_level constant boolean := layout -> 'is_partitioned';
    new_rows constant text := CASE WHEN is_row_level THEN format('(SELECT %s.*)', new_row) ELSE 'new_rows' END;
    old_rows constant text := CASE WHEN is_row_level THEN format('(SELECT %s.*)', old_row) ELSE 'old_rows' END;
    changes constant text := format($sql$
            (SELECT row_number() OVER () AS position, %1$s AS code FROM %2$s n) was
            FULL JOIN (SELECT row_number() OVER () AS position, %1$s AS code FROM %3$s n) now USING (position)
            WHERE was.code IS DISTINCT FROM now.code$sql$, code, old_rows, new_rows);
    image text := pgpermit._image_sql(layout);
BEGIN
    IF gate.mode <> 'blocking' THEN
        image := format('CASE WHEN pgpermit._may_have_permit(%s, ARRAY[%s]) THEN %s END', gate.collection_id, code, image);
    END IF;
    RETURN CASE operation || ' ' || part
        WHEN 'INSERT codes' THEN format('SELECT ARRAY(SELECT %s FROM %s n LIMIT 250001)', code, new_rows)
        WHEN 'INSERT rows' THEN format('SELECT %s, %s FROM %s n', code, image, new_rows)
        WHEN 'DELETE gone' THEN format('SELECT %s FROM %s n', code, old_rows)
        WHEN 'UPDATE any' THEN format('SELECT ARRAY(SELECT %1$s FROM %2$s n LIMIT 1001) IS DISTINCT FROM ARRAY(SELECT %1$s FROM %3$s n LIMIT 1001)'
                                      ' OR EXISTS (SELECT FROM %3$s n OFFSET 1000)', code, old_rows, new_rows)
        WHEN 'UPDATE gone' THEN format('SELECT was.code FROM %s', changes)
        WHEN 'UPDATE rows' THEN format($sql$
            SELECT %1$s, %2$s FROM (SELECT row_number() OVER () AS %5$I, n.* FROM %3$s n) n
            WHERE (n.%5$I IN (SELECT position FROM %4$s)) IS TRUE$sql$, code, image, new_rows, changes, 'pgpermit position')
    END;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._gate_for(c pgpermit._collection, layout jsonb) RETURNS pgpermit._gate LANGUAGE sql STABLE AS $$
    SELECT c.id, c.policy_version, c.mode, layout ->> 'pattern', pgpermit._texts(layout -> 'loose_columns')
$$;

-- The layout for a gate whose table has changed, or NULL if the write is to pass unjudged.
CREATE OR REPLACE FUNCTION pgpermit._changed_layout(gate pgpermit._gate, operation text) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    c constant pgpermit._collection := pgpermit._collection(gate.collection_id);
    layout jsonb;
BEGIN
    IF c.id IS NULL THEN
        RAISE serialization_failure USING MESSAGE = 'the table was protected after this transaction began', HINT = 'Try again.';
    END IF;
    layout := pgpermit._layout(c);
    IF layout ? 'problem' AND gate.mode = 'blocking' AND operation = 'INSERT' THEN
        PERFORM pgpermit._sound_layout(c);
    END IF;
    RETURN CASE WHEN NOT layout ? 'problem' THEN layout END;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._gate_template() RETURNS text LANGUAGE sql IMMUTABLE AS $function$ SELECT $template$
#variable_conflict use_column
DECLARE
    unchanged constant regclass := pgpermit._table_if_unchanged({{id}}, {{digest}});
    gate pgpermit._gate := {{gate}}::pgpermit._gate;
    layout jsonb;
    codes text[];
    any_code_changed boolean;
    arriving refcursor;
    leaving refcursor;
    refusal pgpermit._refusal;
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        PERFORM pgpermit._retire_truncated(gate);
        RETURN NULL;
    ELSIF unchanged IS NULL OR TG_OP = 'UPDATE' THEN
        IF unchanged IS NOT NULL THEN
            {{update_any}} INTO any_code_changed;
            IF NOT any_code_changed THEN
                RETURN NULL;
            END IF;
        END IF;
        layout := pgpermit._changed_layout(gate, TG_OP);
        IF layout IS NULL THEN
            RETURN NULL;
        END IF;
        gate.loose_columns := pgpermit._texts(layout -> 'loose_columns');
        IF TG_OP <> 'INSERT' THEN
            OPEN leaving NO SCROLL FOR EXECUTE pgpermit._gate_sql(gate, layout, TG_OP, 'gone', '($1)', '($2)') {{using}};
        END IF;
        IF TG_OP <> 'DELETE' THEN
            OPEN arriving NO SCROLL FOR EXECUTE pgpermit._gate_sql(gate, layout, TG_OP, 'rows', '($1)', '($2)') {{using}};
        END IF;
    ELSIF TG_OP = 'DELETE' THEN
        OPEN leaving NO SCROLL FOR {{delete_gone}};
    ELSE
        IF gate.mode <> 'blocking' AND TG_LEVEL = 'STATEMENT' THEN
            {{insert_codes}} INTO codes;
            IF cardinality(codes) <= 250000 AND NOT pgpermit._may_have_permit({{id}}, codes) THEN
                refusal := pgpermit._admit_without_permit(gate, codes, NULL);
                RETURN NULL;
            END IF;
        END IF;
        OPEN arriving NO SCROLL FOR {{insert_rows}};
    END IF;

    IF leaving IS NOT NULL THEN
        PERFORM pgpermit._retire_from(gate, leaving, may_be_move => TG_LEVEL = 'ROW' AND TG_OP = 'DELETE');
    END IF;
    IF arriving IS NOT NULL THEN
        refusal := pgpermit._judge_from(gate, arriving, is_insert => TG_OP = 'INSERT', may_be_move => TG_LEVEL = 'ROW' AND TG_OP = 'INSERT');
    END IF;
    IF refusal.state IS NOT NULL THEN
        refusal := pgpermit._raise(refusal);
    END IF;
    RETURN NULL;
END
$template$ $function$;

CREATE OR REPLACE FUNCTION pgpermit._read_template() RETURNS text LANGUAGE sql IMMUTABLE AS $function$ SELECT $template$
#variable_conflict use_column
DECLARE
    unchanged constant regclass := pgpermit._table_if_unchanged({{id}}, {{digest}});
BEGIN
    layout := CASE WHEN unchanged IS NULL THEN pgpermit._sound_layout(pgpermit._collection({{id}})) ELSE {{layout}} END;
    IF $1 IS NULL THEN
        RETURN;
    ELSIF unchanged IS NULL THEN
        EXECUTE pgpermit._read_sql(layout) INTO codes, payloads, lacks_value, lacks_column USING $1;
    ELSE
        {{read}}
        INTO codes, payloads, lacks_value, lacks_column;
    END IF;
END
$template$ $function$;

CREATE OR REPLACE FUNCTION pgpermit._count_template() RETURNS text LANGUAGE sql IMMUTABLE AS $function$ SELECT $template$
#variable_conflict use_column
DECLARE
    unchanged constant regclass := pgpermit._table_if_unchanged({{id}}, {{digest}});
    layout jsonb;
BEGIN
    IF unchanged IS NOT NULL AND {{can_count}} THEN
        {{count}}
        INTO counts;
    ELSIF unchanged IS NULL THEN
        layout := pgpermit._layout(pgpermit._collection({{id}}));
        IF NOT layout ? 'table' THEN
            counts := array_fill(0, ARRAY[cardinality($1)]);
        ELSIF NOT layout ? 'problem' AND (layout -> 'can_count')::boolean THEN
            EXECUTE pgpermit._count_sql(layout) INTO counts USING $1;
        END IF;
    END IF;
END
$template$ $function$;

-- Takes no lock on the table. Writers pick the new functions up with their next transaction.
CREATE OR REPLACE FUNCTION pgpermit._generate_gate(collection_id integer, rel regclass DEFAULT NULL) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    c pgpermit._collection := pgpermit._collection(collection_id);
    layout jsonb;
    gate pgpermit._gate;
    parts jsonb;
    f record;
    grantee text;
BEGIN
    rel := coalesce(rel, pgpermit._table_of(c));
    layout := pgpermit._layout(c, rel);
    gate := pgpermit._gate_for(c, layout);
    parts := jsonb_build_object('id', c.id, 'gate', quote_literal(gate), 'layout', quote_literal(layout) || '::jsonb',
        'using', CASE WHEN (layout -> 'is_partitioned')::boolean THEN 'USING NEW, OLD' ELSE '' END);
    IF layout ? 'problem' THEN
        -- No layout has this digest, so the written-out queries never run.
        parts := parts || jsonb_build_object('digest', '''''', 'can_count', 'false')
            || (SELECT jsonb_object_agg(k, 'SELECT') FROM unnest('{update_any,delete_gone,insert_codes,insert_rows,read,count}'::text[]) k);
    ELSE
        parts := parts || jsonb_build_object('digest', quote_literal(pgpermit._digest(layout)), 'can_count', layout -> 'can_count',
            'update_any', pgpermit._gate_sql(gate, layout, 'UPDATE', 'any', 'NEW', 'OLD'),
            'delete_gone', pgpermit._gate_sql(gate, layout, 'DELETE', 'gone', 'NEW', 'OLD'),
            'insert_codes', pgpermit._gate_sql(gate, layout, 'INSERT', 'codes', 'NEW', 'OLD'),
            'insert_rows', pgpermit._gate_sql(gate, layout, 'INSERT', 'rows', 'NEW', 'OLD'),
            'read', pgpermit._read_sql(layout), 'count', pgpermit._count_sql(layout));
        UPDATE pgpermit._collection x
        SET layout_digest = pgpermit._digest(layout), numbered_in = pgpermit._place(rel),
            (table_schema, table_name) = (SELECT n.nspname, r.relname FROM pg_class r JOIN pg_namespace n ON n.oid = r.relnamespace
                                          WHERE r.oid = rel),
            code_columns = pgpermit._texts(layout -> 'code_columns'), name_column = layout ->> 'name_column',
            code_numbers = ARRAY(SELECT (SELECT a.attnum FROM pg_attribute a WHERE a.attrelid = rel AND a.attname = k::name)
                                 FROM jsonb_array_elements_text(layout -> 'code_columns') k),
            name_number = (SELECT a.attnum FROM pg_attribute a WHERE a.attrelid = rel AND a.attname = (layout ->> 'name_column')::name)
        WHERE x.id = c.id;
    END IF;

    DELETE FROM pgpermit._fingerprint x WHERE x.collection_id = c.id;
    FOR f IN SELECT format('pgpermit.%s_%s', v.name, c.id) AS name, v.head, v.template FROM (VALUES
        -- A plan made for an empty table must still use its indexes when the table has grown.
        ('_gate', '() RETURNS trigger SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off'
                  ' SET jit = off SET plan_cache_mode = force_generic_plan', pgpermit._gate_template()),
        ('_read', '(jsonb[], OUT layout jsonb, OUT codes text[], OUT payloads jsonb[], OUT lacks_value boolean[],'
                  ' OUT lacks_column boolean[])', pgpermit._read_template()),
        ('_count', '(text[], OUT counts integer[])', pgpermit._count_template())) v (name, head, template)
    LOOP
        EXECUTE format('CREATE OR REPLACE FUNCTION %s%s LANGUAGE plpgsql AS %L', f.name, f.head, pgpermit._fill(f.template, parts));
        EXECUTE format('COMMENT ON FUNCTION %s IS %L', f.name, format('Generated by pgpermit for the collection %s.', c.name));
        FOR grantee IN SELECT CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END
                       FROM pg_proc p, aclexplode(coalesce(p.proacl, acldefault('f', p.proowner))) a
                       WHERE p.oid = f.name::regproc AND a.grantee <> p.proowner LOOP
            EXECUTE format('REVOKE ALL ON FUNCTION %s FROM %s', f.name, grantee);
        END LOOP;
        INSERT INTO pgpermit._fingerprint (signature, collection_id, digest)
        SELECT p.oid::regprocedure::text, c.id, pgpermit._function_digest(p) FROM pg_proc p WHERE p.oid = f.name::regproc
        ON CONFLICT (signature) DO UPDATE SET collection_id = excluded.collection_id, digest = excluded.digest;
    END LOOP;
END $$;

-- For each code, how many rows have it: 0, 1, or 2 for more. NULL if pgpermit cannot see the rows.
CREATE OR REPLACE FUNCTION pgpermit._count_rows(collection_id integer, codes text[]) RETURNS integer[] LANGUAGE plpgsql AS $$
DECLARE
    counts integer[];
BEGIN
    EXECUTE format('SELECT pgpermit._count_%s($1)', collection_id) INTO counts USING codes;
    RETURN counts;
END $$;
