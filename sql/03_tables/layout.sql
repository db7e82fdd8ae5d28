-- A layout is everything that generated SQL needs to know of a protected table, as JSON that holds no OID.

-- A table and its partitions. Unlike pg_partition_tree, this locks none of them.
CREATE OR REPLACE FUNCTION pgpermit._tree(rel regclass) RETURNS SETOF regclass LANGUAGE sql STABLE AS $$
    WITH RECURSIVE tree (relid) AS (
        SELECT rel
        UNION ALL
        SELECT i.inhrelid::regclass
        FROM tree t, LATERAL (SELECT * FROM pg_inherits x WHERE x.inhparent = t.relid OFFSET 0) i
        WHERE (SELECT c.relispartition FROM pg_class c WHERE c.oid = i.inhrelid))
    SELECT relid FROM tree
$$;

CREATE OR REPLACE FUNCTION pgpermit._column(layout jsonb, name text) RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT jsonb_path_query_first(layout, '$.columns[*] ? (@.name == $name)', jsonb_build_object('name', name))
$$;

-- Whether row security hides rows from pgpermit itself, as it does from the owner of a table with FORCE.
CREATE OR REPLACE FUNCTION pgpermit._hides_rows(rel regclass) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN row_security_active(rel) AND NOT coalesce((
        SELECT bool_or(p.polpermissive AND pg_get_expr(p.polqual, p.polrelid) = 'true') AND bool_and(p.polpermissive)
        FROM pg_policy p
        WHERE p.polrelid = rel AND p.polcmd IN ('r', '*')
          AND EXISTS (SELECT FROM unnest(p.polroles) r WHERE r = 0 OR pg_has_role(r, 'USAGE'))), false);
END $$;

-- The statements that let pgpermit see every row. No policy can lift a restrictive one.
CREATE OR REPLACE FUNCTION pgpermit._sight_remedy(rel regclass) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT nullif(concat_ws('; ',
        CASE WHEN NOT has_schema_privilege(r.relnamespace, 'USAGE')
             THEN format('GRANT USAGE ON SCHEMA %s TO %I', r.relnamespace::regnamespace, current_user) END,
        CASE WHEN NOT has_table_privilege(rel, 'SELECT') THEN format('GRANT SELECT ON %s TO %I', rel, current_user) END,
        CASE WHEN NOT pgpermit._hides_rows(rel) THEN NULL
             WHEN EXISTS (SELECT FROM pg_policy p
                          WHERE p.polrelid = rel AND (NOT p.polpermissive OR p.polname = 'pgpermit_read'))
             THEN format('ALTER ROLE %I BYPASSRLS', current_user)
             ELSE format('CREATE POLICY pgpermit_read ON %s FOR SELECT TO %I USING (true)', rel, current_user) END), '')
    FROM pg_class r WHERE r.oid = rel
$$;

-- A column's name today. If the column was dropped, another of the same name may have taken its place.
CREATE OR REPLACE FUNCTION pgpermit._name_now(rel regclass, number smallint, last_name text) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT coalesce((SELECT a.name FROM pgpermit._attributes(rel) a WHERE a.number = $2), last_name)
$$;

-- With "problem" set, no code can be derived, and the other fields may be missing.
CREATE OR REPLACE FUNCTION pgpermit._layout(c pgpermit._collection, rel regclass DEFAULT NULL) RETURNS jsonb
LANGUAGE plpgsql STABLE
SET jit = off SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET quote_all_identifiers = off AS $$
DECLARE
    money_locale constant text := coalesce((SELECT i.money_locale FROM pgpermit._installation i), 'C');
    names text[];
    layout jsonb;
    code_column text;
    problem text;
BEGIN
    rel := coalesce(rel, pgpermit._table_of(c));
    names := (pg_identify_object_as_address('pg_class'::regclass, rel, 0)).object_names;
    IF names IS NULL THEN
        RETURN jsonb_build_object('problem', 'its table is gone',
            'repair', format('pgpermit unprotect %s', pgpermit._shell_word(c.name)));
    ELSIF pgpermit._is_noted_table(c, rel) THEN
        c.code_columns := ARRAY(SELECT pgpermit._name_now(rel, x.number, x.name)
                                FROM unnest(c.code_numbers, c.code_columns) x (number, name));
        c.name_column := pgpermit._name_now(rel, c.name_number, c.name_column);
    END IF;
    layout := jsonb_build_object(
        'table', format('%I.%I', names[1], names[2]), 'natural_name', pgpermit._natural_name(names[1], names[2]),
        'columns', pgpermit._columns(rel), 'code_columns', c.code_columns, 'money_locale', money_locale,
        'is_partitioned', pg_partition_root(rel) IS NOT NULL,
        'can_count', has_table_privilege(rel, 'SELECT') AND has_schema_privilege(names[1], 'USAGE')
                     AND NOT pgpermit._hides_rows(rel),
        'refers_to_itself', EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = rel AND k.confrelid = rel),
        'is_indexed', EXISTS (
            SELECT FROM pg_index i, pg_attribute a
            WHERE i.indrelid = rel AND i.indisvalid AND i.indpred IS NULL
              AND a.attrelid = rel AND a.attnum = i.indkey[0]
              AND a.attname::text = ANY (c.code_columns) AND i.indcollation[0] = a.attcollation
              AND (SELECT m.amname FROM pg_class x JOIN pg_am m ON m.oid = x.relam WHERE x.oid = i.indexrelid)
                  IN ('btree', 'hash', 'gist')));

    FOREACH code_column IN ARRAY c.code_columns LOOP
        problem := pgpermit._code_column_problem(pgpermit._column(layout, code_column));
        IF problem IS NOT NULL THEN
            RETURN layout || jsonb_build_object(
                'problem', format('its code column %s %s', pgpermit._shown(code_column), problem),
                'repair', pgpermit._rekey_command(c, rel, layout));
        END IF;
    END LOOP;
    IF pgpermit._is_guarded(c) THEN
        layout := layout || pgpermit._guard_layout(c, rel, layout);
    END IF;
    RETURN layout || jsonb_strip_nulls(jsonb_build_object(
        'name_column', pgpermit._column(layout, coalesce(c.name_column, 'name')) -> 'name',
        -- citext codes are recorded in lower case.
        'pattern', CASE WHEN pgpermit._column(layout, code_column) ->> 'kind' = 'citext'
                             AND c.pattern !~ '^([(][?][a-z]|[*]{3})'
                        THEN '(?i)' ELSE '' END || c.pattern,
        'code_from_client', nullif(c.code_from_client, false), 'rule_columns', c.rule_columns,
        'generates_code', c.code_from_client
            OR layout @? '$.columns[*] ? (@.may_be_filled == true && @.name == $.code_columns[*])',
        'loose_columns', jsonb_path_query_array(layout,
            '$.columns[*] ? (@.kind like_regex "other|citext|with_oid").name'),
        'typed', pgpermit._typed_sql(layout)));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._column_list(layout jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT pgpermit._shown(array_to_string(pgpermit._texts(jsonb_path_query_array(layout, '$.columns[*].name')), ', '))
$$;

CREATE OR REPLACE FUNCTION pgpermit._refuse_broken(c pgpermit._collection, problem text, repair text,
    facts jsonb DEFAULT '{}') RETURNS pgpermit._refusal LANGUAGE sql STABLE AS $$
    SELECT pgpermit._refuse('gate_broken', format('the gate of %s does not work: %s', pgpermit._shown(c.name), problem),
        'An admin can repair it with: ' || repair, pgpermit._about(c.name) || facts)
$$;

CREATE OR REPLACE FUNCTION pgpermit._sound_layout(c pgpermit._collection, rel regclass DEFAULT NULL) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
    layout constant jsonb := pgpermit._layout(c, rel);
BEGIN
    IF layout ? 'problem' THEN
        PERFORM pgpermit._refuse_broken(c, layout ->> 'problem', layout ->> 'repair');
    END IF;
    RETURN layout;
END $$;

-- For steps that must see every row.
CREATE OR REPLACE FUNCTION pgpermit._scannable_layout(c pgpermit._collection, rel regclass DEFAULT NULL) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
    layout constant jsonb := pgpermit._sound_layout(c, rel);
BEGIN
    rel := coalesce(rel, pgpermit._table_of(c));
    IF NOT (layout -> 'can_count')::boolean
       AND (pg_relation_size(rel) > 0 OR (layout -> 'is_partitioned')::boolean) THEN
        PERFORM pgpermit._refuse('unsupported_table',
            format('%s, the owner of pgpermit, cannot see every row of %s', current_user, pgpermit._shown(c.name)),
            'Let it: ' || pgpermit._sight_remedy(rel), pgpermit._about(c.name));
    END IF;
    RETURN layout;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._estimated_rows(rel regclass) RETURNS bigint LANGUAGE sql STABLE AS $$
    SELECT coalesce(sum(greatest(r.reltuples, 0)::float8), 0)::bigint FROM pg_class r
    WHERE r.relkind = 'r' AND r.oid IN (SELECT pgpermit._tree(rel))
$$;

-- Small enough to be read while its writers wait.
CREATE OR REPLACE FUNCTION pgpermit._is_small(rel regclass) RETURNS boolean LANGUAGE sql AS $$
    SELECT sum(pg_relation_size(t.relid)) < 2000000 FROM pgpermit._tree(rel) t (relid)
$$;
