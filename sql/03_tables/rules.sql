-- A rule is a condition on a requested row and on "old", what that row was before. It is code of the table's owner, and
-- runs with pgpermit's privileges, as that owner's domain checks do.

-- Stands for the columns that a rule does not name. Declared IMMUTABLE on purpose: the planner drops a column that
-- nothing reads and evaluates this for one that is left, so just a rule that reads a whole row fails, and at once.
CREATE OR REPLACE FUNCTION pgpermit._rest_of_row() RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RAISE 'it reads a whole row'
        USING HINT = 'Name each column that it needs. For a birth, every old.COLUMN is NULL, the code too.';
END $$;

CREATE OR REPLACE FUNCTION pgpermit._rule_fields(columns text[]) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT concat(string_agg(format('(t.typed).%I, ', k), ''), 'pgpermit._rest_of_row()') FROM unnest(columns) k
$$;

-- The query for the pairs of rows in "source" that meet a condition. The condition can read only the given columns.
-- It fails if it reads an "unknown" one of the new row, which is there twice, and so ambiguous.
CREATE OR REPLACE FUNCTION pgpermit._rule_query(layout jsonb, columns text[], condition text,
    source text DEFAULT 'SELECT NULL::jsonb, NULL::jsonb OFFSET 1', unknown text[] DEFAULT '{}') RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT format($sql$
        SELECT 'true'::json FROM (%1$s) "pgpermit pair" ("pgpermit new", "pgpermit old"),
        LATERAL (SELECT %2$s FROM (SELECT %3$s FROM (SELECT "pgpermit old") g (given) OFFSET 0) t (typed) OFFSET 0) old,
        LATERAL (
            SELECT
            FROM (SELECT %5$s FROM (SELECT %3$s FROM (SELECT "pgpermit new") g (given) OFFSET 0) t (typed) OFFSET 0) new
            WHERE %4$s) met$sql$,
        source, pgpermit._rule_fields(columns), layout ->> 'typed', condition,
        pgpermit._rule_fields(columns || unknown))
$$;

-- Where a rule's names are looked for: the table's schema, public, and that of citext, which without its operators
-- would quietly be compared as text. A schema in which others than its owner can create is left out.
CREATE OR REPLACE FUNCTION pgpermit._rule_path(layout jsonb, columns text[]) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    of_citext constant regnamespace := (
        SELECT col ->> 'base_schema' FROM unnest(columns) k, pgpermit._column(layout, k) col
        WHERE col ->> 'base_type' = 'citext' LIMIT 1);
    closed constant regnamespace[] := ARRAY(
        SELECT n.oid FROM unnest(ARRAY[
                 (SELECT r.relnamespace::regnamespace FROM pg_class r WHERE r.oid = to_regclass(layout ->> 'table')),
                 to_regnamespace('public'), of_citext]) WITH ORDINALITY s (id, place)
        JOIN pg_namespace n ON n.oid = s.id
        WHERE NOT EXISTS (SELECT FROM aclexplode(n.nspacl) a
                          WHERE a.privilege_type = 'CREATE' AND a.grantee <> n.nspowner)
        ORDER BY s.place);
BEGIN
    IF NOT of_citext = ANY (closed) AND of_citext IS NOT NULL THEN
        RAISE 'it reads a citext, and other roles than its owner may create operators in the schema %', of_citext
            USING HINT = 'Take CREATE on that schema from them.';
    END IF;
    RETURN concat_ws(', ', 'pg_catalog', nullif(array_to_string(closed, ', '), ''), 'pg_temp');
END $$;

-- No search_path keeps a function of the owner's from finding the requester's temporary view or domain under a name
-- that it does not qualify, and so from running the requester's code as pgpermit.
CREATE OR REPLACE FUNCTION pgpermit._may_meet_temporary_objects(rule text) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT pg_my_temp_schema() <> 0 AND EXISTS (
        SELECT FROM pg_proc p JOIN pg_language l ON l.oid = p.prolang
        WHERE p.oid >= 16384 AND p.pronamespace <> 'pgpermit'::regnamespace AND l.lanname NOT IN ('c', 'internal')
          AND strpos(lower(rule), lower(p.proname::text COLLATE "default")) > 0)
$$;

-- The first row of such a query, under settings that no requester chooses. A cursor takes only one statement.
CREATE OR REPLACE FUNCTION pgpermit._run_rule(layout jsonb, columns text[], query text, new_rows jsonb[] DEFAULT NULL,
    old_rows jsonb[] DEFAULT NULL, OUT answer json) LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp SET TimeZone = 'UTC' SET timezone_abbreviations = 'Default'
SET DateStyle = 'ISO, YMD' SET IntervalStyle = 'postgres' SET extra_float_digits = 1 SET bytea_output = 'hex'
SET lc_monetary = 'C' SET lc_numeric = 'C' SET lc_time = 'C' SET default_text_search_config = 'pg_catalog.simple'
SET standard_conforming_strings = on SET array_nulls = on SET transform_null_equals = off
SET quote_all_identifiers = off SET enable_seqscan = on SET constraint_exclusion = on AS $$
DECLARE
    answers refcursor;
BEGIN
    PERFORM set_config('search_path', pgpermit._rule_path(layout, columns), true),
            set_config('lc_monetary', layout ->> 'money_locale', true);
    IF new_rows IS NULL THEN
        OPEN answers FOR EXECUTE query;
    ELSE
        OPEN answers FOR EXECUTE query USING new_rows, old_rows;
    END IF;
    FETCH answers INTO answer;
    CLOSE answers;
END $$;

-- Whether the rule is true of every one of the rows. One that fails is not.
CREATE OR REPLACE FUNCTION pgpermit._rule_holds(c pgpermit._collection, layout jsonb, new_rows jsonb[],
    old_rows jsonb[])
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    -- The table will compute these.
    unknown constant text[] := ARRAY(
        SELECT k FROM unnest(c.rule_columns) k WHERE EXISTS (SELECT FROM unnest(new_rows) r WHERE NOT r ? k));
BEGIN
    IF pgpermit._may_meet_temporary_objects(c.rule) THEN
        RETURN false;
    END IF;
    RETURN pgpermit._run_rule(layout, c.rule_columns, pgpermit._rule_query(layout, c.rule_columns,
        format(E'(%s\n) IS NOT TRUE', c.rule), 'SELECT unnest($1), unnest($2)', unknown), new_rows, old_rows) IS NULL;
EXCEPTION WHEN OTHERS THEN
    RETURN false;
END $$;

-- Why a text is no condition on these columns. In two kinds of brackets, it cannot close the ones that it is put in.
CREATE OR REPLACE FUNCTION pgpermit._rule_error(layout jsonb, columns text[], rule text, OUT message text,
    OUT hint text)
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pgpermit._run_rule(layout, columns,
        pgpermit._rule_query(layout, columns, format(E'(%1$s\n) AND ARRAY[%1$s\n] IS NOT NULL', rule)));
EXCEPTION WHEN OTHERS THEN
    GET STACKED DIAGNOSTICS message = MESSAGE_TEXT, hint = PG_EXCEPTION_HINT;
    message := replace(message, 'argument of AND', 'it');
END $$;

-- What has become of a column that the rule was set for, if another has its name by now or none has.
CREATE OR REPLACE FUNCTION pgpermit._lost_column(c pgpermit._collection, layout jsonb) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT format('its column %s was %s', pgpermit._shown(k.name), CASE WHEN NOT x.is_numbered THEN 'renamed or dropped'
                  ELSE coalesce('renamed to ' || pgpermit._shown(x.name), 'dropped') END)
    FROM unnest(c.rule_columns, c.rule_numbers) k (name, number), to_regclass(layout ->> 'table') rel,
         LATERAL (SELECT k.number IS NOT NULL AND pgpermit._is_noted_table(c, rel),
                         pgpermit._name_now(rel, k.number, NULL)) x (is_numbered, name)
    WHERE CASE WHEN x.is_numbered THEN x.name IS DISTINCT FROM k.name ELSE pgpermit._column(layout, k.name) IS NULL END
    LIMIT 1
$$;

-- Why the rule spares nothing for now.
CREATE OR REPLACE FUNCTION pgpermit._rule_problem(c pgpermit._collection, layout jsonb) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT coalesce(pgpermit._lost_column(c, layout), (
        SELECT format('its column %s is not guarded', pgpermit._shown(k)) FROM unnest(c.rule_columns) k
        WHERE (layout -> 'guards' ? k OR layout -> 'code_columns' ? k) IS NOT TRUE LIMIT 1))
$$;

-- That, or it can no longer be read, as after a change of a column's type.
CREATE OR REPLACE FUNCTION pgpermit._why_rule_is_broken(c pgpermit._collection, layout jsonb) RETURNS text
LANGUAGE sql AS $$
    SELECT coalesce(pgpermit._rule_problem(c, layout), CASE WHEN NOT pgpermit._may_meet_temporary_objects(c.rule)
                    THEN pgpermit._shown((pgpermit._rule_error(layout, c.rule_columns, c.rule)).message) END)
    WHERE NOT layout ? 'problem'
$$;
