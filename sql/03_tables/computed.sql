-- A computed column gets its value when the row is written, so a birth's permit cannot bind it in advance.
-- The catalog tells identities and defaults such as now(). Any other is in the policy's list, computed_columns.

-- Each column's default, or else its domain's. It is constant if it is made of literals and immutable built-in
-- functions. The settings give it one spelling.
CREATE OR REPLACE FUNCTION pgpermit._defaults(table_id regclass)
RETURNS TABLE (name text, tree pg_node_tree, expression text, is_constant boolean)
LANGUAGE sql STABLE
SET TimeZone = 'UTC'
SET DateStyle = 'ISO, YMD'
SET IntervalStyle = 'iso_8601'
SET extra_float_digits = 1
SET bytea_output = 'hex'
SET lc_monetary = 'C'
SET standard_conforming_strings = on
SET quote_all_identifiers = off
AS $$
    SELECT
        attribute.attname::text,
        stored.tree,
        pg_get_expr(stored.tree, 0),
        stored.tree::text !~ '[{](SQLVALUEFUNCTION|NEXTVALUEEXPR|COERCEVIAIO)' AND NOT EXISTS (
            SELECT
            FROM regexp_matches(stored.tree::text, 'funcid ([0-9]+)', 'g') AS call (ids),
                LATERAL (SELECT * FROM pg_proc WHERE oid = call.ids[1]::oid LIMIT 1) AS called
            WHERE called.oid >= 16384
               OR (called.provolatile <> 'i' AND called.prorettype <> 'money'::regtype))
    FROM pg_attribute AS attribute,
        coalesce(
            (SELECT adbin FROM pg_attrdef WHERE adrelid = table_id AND adnum = attribute.attnum),
            (SELECT typdefaultbin FROM pg_type WHERE oid = attribute.atttypid)
        ) AS stored (tree)
    WHERE attribute.attrelid = table_id
      AND attribute.attnum > 0
      AND NOT attribute.attisdropped
      AND attribute.attgenerated = ''
      AND stored.tree IS NOT NULL
$$;

-- The rest of this file looks at the source of triggers, which can only give hints. The gate never reads that source:
-- it goes by the stored list, which protect prints and an admin can correct.

CREATE OR REPLACE FUNCTION pgpermit._before_insert_triggers(table_id regclass)
RETURNS TABLE (source text, arguments text[], language name)
LANGUAGE sql STABLE
AS $$
    SELECT routine.prosrc, string_to_array(encode(trigger.tgargs, 'escape'), E'\\000'), language.lanname
    FROM pgpermit._tree(table_id) AS part (id),
        LATERAL (SELECT * FROM pg_trigger WHERE tgrelid = part.id OFFSET 0) AS trigger,
        LATERAL (SELECT * FROM pg_proc WHERE oid = trigger.tgfoid LIMIT 1) AS routine,
        LATERAL (SELECT * FROM pg_language WHERE oid = routine.prolang LIMIT 1) AS language
    WHERE trigger.tgtype & 7 = 7  -- for each row, before, insert
      AND trigger.tgenabled <> 'D'
      AND trigger.tgparentid = 0
$$;

-- The columns that a trigger may fill: those that it mentions, or all if it replaces the whole row.
-- A request that leaves one of them out is not turned away as incomplete. The table has the last word.
CREATE OR REPLACE FUNCTION pgpermit._columns_triggers_may_fill(table_id regclass)
RETURNS text[]
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    replaces_row constant text :=
        E'\\ynew\\s*:?=|\\yinto\\s+(strict\\s+)?new\\y|\\yreturn\\s+(?!\\s|new\\y|null\\y|old\\y)';
BEGIN
    RETURN ARRAY(
        SELECT present.name
        FROM (
            SELECT
                string_agg(trigger.source || ' ' || array_to_string(trigger.arguments, ' '), ' ') AS source,
                bool_or(trigger.language <> 'plpgsql' OR trigger.source ~* replaces_row) AS may_fill_any
            FROM pgpermit._before_insert_triggers(table_id) AS trigger
            HAVING count(*) > 0
        ) AS triggers,
            pgpermit._attributes(table_id) AS present
        WHERE triggers.may_fill_any
           OR pgpermit._mentions(triggers.source, present.name));
END $$;

-- Those of the columns that protect proposes as computed: a trigger assigns them by name, and does not just tidy the
-- value that it was given. A trigger in C, such as moddatetime, sets its first argument.
CREATE OR REPLACE FUNCTION pgpermit._propose_computed(table_id regclass, column_names text[])
RETURNS text[]
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    comment constant text := E'--[^\n]*|/[*]([^*]|[*]+[^*/])*[*]+/';
    -- %1$s is the column of the new row.
    assignment constant text :=
        E'(%1$s\\s*:=|(;|\\y(begin|then|else|loop))\\s*%1$s\\s*=)\\s*'  -- it is given
        || E'(?!\\s|null\\s*;)'                                        -- other than NULL,
        || E'(coalesce\\s*[(]\\s*%1$s\\s*,)?(?![^;]*%1$s\\W)'           -- what is not made from it, unless it is NULL
        || E'|\\yinto\\s+(strict\\s+)?%1$s\\W';                         -- or a query's result
BEGIN
    RETURN ARRAY(
        SELECT candidate.name
        FROM unnest(pgpermit._columns_triggers_may_fill(table_id)) AS candidate (name),
            format(assignment, E'\\ynew[.]"?' || pgpermit._literally(candidate.name) || '"?') AS pattern
        WHERE candidate.name = ANY (column_names)
          AND EXISTS (
              SELECT
              FROM pgpermit._before_insert_triggers(table_id) AS trigger
              WHERE (trigger.language IN ('c', 'internal') AND trigger.arguments[1] = candidate.name)
                 OR regexp_replace(trigger.source COLLATE "default", comment, ' ', 'g') ~* pattern COLLATE "default"));
END $$;
