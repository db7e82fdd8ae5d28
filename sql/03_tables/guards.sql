-- Which columns are guarded, and what a request that leaves one out binds it to.

CREATE OR REPLACE FUNCTION pgpermit._is_guarded(c pgpermit._collection) RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT c.guard_all OR c.guard_delete OR c.guards <> '{}'
$$;

-- Where column numbers are lost: whether a name may no longer be its column's, going by the order of the names then and
-- now. It may if it is gone, if another has changed sides, or if a new name stands before it and no old one after it.
CREATE OR REPLACE FUNCTION pgpermit._may_have_passed_on(name text, known text[], present text[]) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
    SELECT name <> ALL (present) OR (bool_or(x.was_before <> x.is_before)
        OR (bool_or(x.was_before IS NULL AND x.is_before)
            AND NOT bool_or(x.was_before IS NOT NULL AND NOT x.is_before))) IS TRUE
    FROM unnest(array_remove(present, name)) other,
         LATERAL (SELECT array_position(known, other) < array_position(known, name),
                         array_position(present, other) < array_position(present, name)) x (was_before, is_before)
$$;

-- c.guards, by the columns' names today. A guard follows its column through a rename. It also covers another that takes
-- the old name, and then that one has to have the values that were allowed. One whose column is gone stays, so that it
-- is missed. If a restore hides what became of that, it covers every column with a new name, and the one in its place.
CREATE OR REPLACE FUNCTION pgpermit._guard_map(c pgpermit._collection, rel regclass) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        WITH present AS MATERIALIZED (
            SELECT * FROM pgpermit._attributes(rel)
        ), doubted (name, name_in_its_place) AS MATERIALIZED (
            SELECT g.key, CASE WHEN cardinality(p.names) >= cardinality(c.known_columns)
                               THEN p.names[array_position(c.known_columns, g.key)] END
            FROM jsonb_each(c.guards) g, (SELECT array_agg(a.name ORDER BY a.number) FROM present a) p (names)
            WHERE (SELECT NOT pgpermit._is_noted_table(c, rel)) AND g.value <> 'false'
              AND pgpermit._may_have_passed_on(g.key, c.known_columns, p.names)
        ), followed (name, key, name_now, is_replaced) AS (
            SELECT g.key, g.value, a.name, a.name <> g.key AND EXISTS (
                       SELECT FROM present t WHERE t.name = g.key AND NOT EXISTS (
                           SELECT FROM jsonb_each(c.guard_numbers) n
                           WHERE n.value::smallint = t.number AND c.guards -> n.key <> 'false'))
            FROM jsonb_each(c.guards) g
            LEFT JOIN present a
              ON a.number = (c.guard_numbers -> g.key)::smallint AND (SELECT pgpermit._is_noted_table(c, rel))
        ), claims (rank, name, key) AS (  -- of those to one name, the highest counts
            SELECT 0, a.name, '0'::jsonb FROM present a
            WHERE c.guard_all OR (a.name <> ALL (c.known_columns) AND EXISTS (SELECT FROM doubted))
            UNION ALL
            SELECT 1, coalesce(f.name_now, f.name), f.key FROM followed f WHERE f.key = 'false'
            UNION ALL
            SELECT 2, d.name_in_its_place, '0' FROM doubted d
            UNION ALL
            SELECT 2, f.name, CASE WHEN f.is_replaced THEN f.key ELSE '0' END
            FROM followed f WHERE f.key <> 'false' AND f.name <> f.name_now
            UNION ALL
            SELECT 3 + num_nonnulls(f.name_now), coalesce(f.name_now, f.name),
                   CASE WHEN f.is_replaced THEN '0' ELSE f.key END
            FROM followed f WHERE f.key <> 'false')
        SELECT coalesce(jsonb_object_agg(x.name, x.key ORDER BY x.rank), '{}') FROM claims x
        WHERE x.name IN (SELECT a.name FROM present a) OR (x.rank = 3 AND NOT c.guard_all));
END $$;

-- Each column's default, or its domain's. It is constant if it is made of literals and immutable built-in functions.
CREATE OR REPLACE FUNCTION pgpermit._defaults(rel regclass)
RETURNS TABLE (name text, expression text, is_constant boolean) LANGUAGE sql STABLE
SET TimeZone = 'UTC' SET DateStyle = 'ISO, YMD' SET IntervalStyle = 'iso_8601' SET extra_float_digits = 1
SET bytea_output = 'hex' SET lc_monetary = 'C' SET standard_conforming_strings = on SET quote_all_identifiers = off
AS $$
    SELECT a.attname::text, pg_get_expr(x.tree, 0),
           x.tree::text !~ '[{](SQLVALUEFUNCTION|NEXTVALUEEXPR|COERCEVIAIO)' AND NOT EXISTS (
               SELECT FROM regexp_matches(x.tree::text, 'funcid ([0-9]+)', 'g') m JOIN pg_proc p ON p.oid = m[1]::oid
               WHERE p.oid >= 16384 OR (p.provolatile <> 'i' AND p.prorettype <> 'money'::regtype))
    FROM pg_attribute a, coalesce(
        (SELECT d.adbin FROM pg_attrdef d WHERE d.adrelid = rel AND d.adnum = a.attnum),
        (SELECT t.typdefaultbin FROM pg_type t WHERE t.oid = a.atttypid)) x (tree)
    WHERE a.attrelid = rel AND a.attnum > 0 AND NOT a.attisdropped AND a.attgenerated = '' AND x.tree IS NOT NULL
$$;

-- A constant default, as a permit would spell it.
CREATE OR REPLACE FUNCTION pgpermit._spelled_default(layout jsonb, name text, expression text, OUT spelled jsonb)
LANGUAGE plpgsql STABLE SET lc_monetary = 'C' SET standard_conforming_strings = on SET array_nulls = on AS $$
BEGIN
    EXECUTE format('SELECT to_jsonb(%s) FROM (SELECT (%s)::%s AS %I) n',
        (SELECT e.spelling FROM pgpermit._expressions(layout) e WHERE e.name = _spelled_default.name),
        expression, pgpermit._column(layout, name) ->> 'input_type', name)
    INTO spelled;
EXCEPTION WHEN data_exception OR insufficient_privilege THEN
    spelled := NULL;
END $$;

-- Whether a trigger gives the column a value, and does not just tidy the one that it was given. Where that cannot be
-- told it does not, and so the column is bound. A trigger in C, such as moddatetime, sets its first argument.
CREATE OR REPLACE FUNCTION pgpermit._is_set_by_trigger(rel regclass, name text) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT EXISTS (
        SELECT FROM pgpermit._before_insert_triggers(rel) t
        WHERE (t.language IN ('c', 'internal') AND t.arguments[1] = $2)
           OR regexp_replace(t.source COLLATE "default", E'--[^\n]*|/[*]([^*]|[*]+[^*/])*[*]+/', ' ', 'g') ~* format(
            E'(%1$s\\s*:=|(;|\\y(begin|then|else|loop))\\s*%1$s\\s*=)\\s*'
            || E'(coalesce\\s*[(]\\s*%1$s\\s*,)?(?![^;]*%1$s\\W)'
            || E'|\\yinto\\s+(strict\\s+)?%1$s\\W', E'\\ynew[.]"?' || pgpermit._literally($2)
                || '"?') COLLATE "default")
$$;

-- What guards add to a layout. "guards" has the keys of the columns that are guarded in effect: a code is guarded as a
-- code, and a generated column by those that it is made from. "defaults" has those that the table does not compute.
CREATE OR REPLACE FUNCTION pgpermit._guard_layout(c pgpermit._collection, rel regclass, layout jsonb) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
    map constant jsonb := pgpermit._guard_map(c, rel);
BEGIN
    RETURN jsonb_build_object('guard_map', map, 'guards', coalesce(jsonb_object_agg(k.name, map -> k.name), '{}'),
        'defaults', coalesce(jsonb_object_agg(k.name,
                CASE WHEN d.is_constant THEN pgpermit._spelled_default(layout, k.name, d.expression) END)
            FILTER (WHERE coalesce(d.is_constant, NOT k.has_default)
                      AND NOT (k.may_be_filled AND pgpermit._is_set_by_trigger(rel, k.name))), '{}'))
    FROM jsonb_to_recordset(layout -> 'columns') k (name text, generated text, has_default boolean,
                                                    may_be_filled boolean)
    LEFT JOIN pgpermit._defaults(rel) d ON d.name = k.name
    WHERE map -> k.name <> 'false' AND k.generated = '' AND NOT layout -> 'code_columns' ? k.name;
END $$;

-- In the table's order.
CREATE OR REPLACE FUNCTION pgpermit._guarded_columns(layout jsonb) RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(SELECT k.name FROM jsonb_to_recordset(layout -> 'columns') k (name text)
                 WHERE layout -> 'guards' ? k.name)
$$;

-- What the templates of a guarded collection need besides.
CREATE OR REPLACE FUNCTION pgpermit._guard_parts(layout jsonb, old_rows text) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN jsonb_build_object(
        'old_code', pgpermit._code_sql(layout, 'o'), 'old_spellings', pgpermit._object_sql(layout, false, 'o'),
        'unmatched_change', pgpermit._unmatched_sql(layout, defaults => NULL),
        -- Equal bytes have equal readings, and are quicker to compare. A text is its own reading.
        'is_untouched', format('(%s)', concat_ws(' AND ',
            string_agg(format('%s IS NOT DISTINCT FROM %s', o.reading, n.reading), ' AND ') FILTER (WHERE k.is_text),
            'record_image_eq(ROW(' || string_agg(format('o.%I', n.name), ', ') FILTER (WHERE NOT k.is_text)
                || '), ROW(' || string_agg(format('n.%I', n.name), ', ') FILTER (WHERE NOT k.is_text) || '))')),
        'changed_columns', format('array_remove(ARRAY[%s]::text[], NULL)', string_agg(
            format('CASE WHEN %s IS DISTINCT FROM %s THEN %L END', o.reading, n.reading, n.name), ', '
                ORDER BY n.ordinal)
            FILTER (WHERE NOT n.is_code)),
        'marks', pgpermit._marks_sql(layout, among => NULL), 'changed_marks', pgpermit._marks_sql(layout, 'd.columns'),
        -- Only a row that this transaction has written can have moved.
        'moved_row', CASE WHEN layout @> '{"is_partitioned": true, "can_count": true}'
            THEN format('SELECT n.* FROM (SELECT %s COLLATE "default" FROM %s n) c (code), %s n '
                        'WHERE %s AND age(n.xmin) <= 0 LIMIT 1',
                        pgpermit._code_sql(layout), old_rows, layout ->> 'table', pgpermit._has_code_sql(layout))
            ELSE format('SELECT n.* FROM %s n LIMIT 0', old_rows) END)
    FROM pgpermit._expressions(layout) n JOIN pgpermit._expressions(layout, 'o') o USING (ordinal),
         LATERAL (SELECT pgpermit._column(layout, n.name) ->> 'kind' = 'text') k (is_text)
    WHERE n.is_code OR layout -> 'guards' ? n.name;
END $$;
