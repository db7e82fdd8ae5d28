-- The pieces of SQL that name a table's columns. They use these short names, which the templates provide:
--
--     n        a row of the table             p        a permit
--     o        what that row was before       g.given  JSON whose keys are columns
--     c.code   a code to look for
--
-- No piece names a type of the user's, which may be renamed, or lie in a schema that the caller cannot use.

-- The columns that hold values, each with the expressions of its kind. "equality" is still a format: see _kinds.
CREATE OR REPLACE FUNCTION pgpermit._expressions(
    columns pgpermit._column[],
    money_locale text,
    row_name text DEFAULT 'n'
)
RETURNS TABLE (
    place bigint,
    name text,
    kind text,
    is_code boolean,
    code text,
    spelling text,
    identity text,
    equality text,
    content text
)
LANGUAGE sql STABLE
AS $$
    SELECT
        col.ordinality,
        col.name,
        col.kind,
        col.is_code,
        format(kind.code, value.sql),
        format(kind.spelling, value.sql, col.name, money_locale),
        format(kind.identity, value.sql, col.name, money_locale),
        kind.equality,
        format('(%s) COLLATE "C"', format(kind.content, value.sql, col.name, money_locale))
    FROM unnest(columns) WITH ORDINALITY AS col
    JOIN pgpermit._kinds() AS kind ON kind.kind = col.kind,
    LATERAL (SELECT format('%s.%I', row_name, col.name)) AS value (sql)
    WHERE NOT col.is_virtual
$$;

-- The row's code. A composite one is a JSON array of its parts as strings: ["7", "A-1"]. It is NULL if any part is.
CREATE OR REPLACE FUNCTION pgpermit._code_sql(layout pgpermit._layout, row_name text DEFAULT 'n')
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    parts constant text[] := ARRAY(
        SELECT value.code
        FROM pgpermit._expressions(layout.columns, layout.money_locale, row_name) AS value
        WHERE value.is_code
        ORDER BY array_position(layout.code_columns, value.name));
BEGIN
    IF cardinality(parts) = 1 THEN
        RETURN format('((%s) COLLATE "C")', parts[1]);
    END IF;
    RETURN format(
        $sql$(('[' || %s || ']') COLLATE "C")$sql$,
        (SELECT string_agg(format('to_json(%s)::text', part), $sql$ || ', ' || $sql$) FROM unnest(parts) AS part));
END $$;

-- A JSON object with the spellings, or the identities, of the columns in g.given. It reads no other column.
-- A code that is NULL is left out, and so left to the table.
CREATE OR REPLACE FUNCTION pgpermit._object_sql(
    layout pgpermit._layout,
    of_identities boolean,
    row_name text DEFAULT 'n'
)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN format(
        E'((%s)\n- ARRAY[%s])',
        string_agg(batch.object, E'\n|| ' ORDER BY batch.number),
        string_agg(batch.absent_keys, ',' ORDER BY batch.number))
    FROM (
        SELECT
            -- jsonb_build_object takes at most 100 arguments.
            value.place / 50 AS number,
            format('jsonb_build_object(%s)', string_agg(
                format(
                    E'\n    %1$L, CASE WHEN g.given ? %1$L THEN %2$s END',
                    value.name,
                    CASE WHEN of_identities THEN value.identity ELSE value.spelling END),
                ',' ORDER BY value.place)) AS object,
            string_agg(
                format(
                    E'\n    CASE WHEN NOT g.given ? %1$L%2$s THEN %1$L END',
                    value.name,
                    CASE WHEN value.is_code THEN format(' OR %s.%I IS NULL', row_name, value.name) END),
                ',' ORDER BY value.place) AS absent_keys
        FROM pgpermit._expressions(layout.columns, layout.money_locale, row_name) AS value
        GROUP BY 1
    ) AS batch;
END $$;

-- A JSON object with the spellings of all columns of the row n. Two rows that differ are spelled differently, so an
-- array that does not start at 1 is spelled as text, which has its bounds.
CREATE OR REPLACE FUNCTION pgpermit._whole_row_sql(layout pgpermit._layout)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    array_spelling constant text :=
        $sql$CASE WHEN starts_with(%1$s::text, '[') THEN to_jsonb(%1$s::text) ELSE to_jsonb(%1$s) END$sql$;
BEGIN
    RETURN format('(%s)', string_agg(batch.object, E'\n|| ' ORDER BY batch.number))
    FROM (
        SELECT
            value.place / 50 AS number,
            format('jsonb_build_object(%s)', string_agg(
                format(E'\n    %L, %s', value.name, CASE value.kind
                    WHEN 'array' THEN format(array_spelling, value.spelling)
                    -- PostgreSQL takes some texts as json that it refuses as jsonb.
                    WHEN 'json' THEN format('pgpermit._json_as_written(n.%I::json)', value.name)
                    ELSE value.spelling
                END),
                ',' ORDER BY value.place)) AS object
        FROM pgpermit._expressions(layout.columns, layout.money_locale) AS value
        GROUP BY 1
    ) AS batch;
END $$;

-- What is left of the values that the permit p binds, without those that the row n has. It fits if nothing is left.
-- It reads only the columns that the permit binds.
--
-- A birth's permit also binds the guarded columns that it leaves out: to what it implies or, if it is older than a
-- column's guard, to that column's present default. "defaults" has those, and is NULL for a change.
CREATE OR REPLACE FUNCTION pgpermit._unmatched_sql(layout pgpermit._layout, defaults jsonb)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    all_bound constant text := CASE
        WHEN defaults IS NULL THEN 'p.payload'
        ELSE format($sql$(%L::jsonb || coalesce(p.implied, '{}') || p.payload)$sql$, defaults)
    END;
    -- For one column, the JSON that has its bound value. Picking one is cheaper than joining all three for each column.
    holder constant text := CASE
        WHEN defaults IS NULL THEN 'p.payload'
        ELSE 'CASE WHEN p.payload ? %1$L THEN p.payload WHEN p.implied ? %1$L THEN p.implied ELSE %2$L END'
    END;
    -- The column's name if the row has the bound value, which may be NULL.
    name_if_matched constant text := $sql$
    CASE WHEN CASE jsonb_typeof(%3$s -> %1$L) <> 'null'
        WHEN true THEN %2$s
        WHEN false THEN num_nulls(n.%1$I) = 1 END THEN %1$L END$sql$;
BEGIN
    RETURN format('(%s - ARRAY[%s])', all_bound, string_agg(
        format(
            name_if_matched,
            value.name,
            format(value.equality, format('n.%I', value.name), value.name, layout.money_locale, bound.holder),
            bound.holder),
        ',' ORDER BY value.place))
    FROM pgpermit._expressions(layout.columns, layout.money_locale) AS value,
        format(
            holder,
            value.name,
            CASE WHEN defaults ? value.name THEN jsonb_build_object(value.name, defaults -> value.name) END
        ) AS bound (holder);
END $$;

-- Whether the rows o and n are sure to have the same code and, if asked, the same guarded values.
-- Equal bytes have equal contents, and are quicker to compare. A text is its own content.
CREATE OR REPLACE FUNCTION pgpermit._is_untouched_sql(layout pgpermit._layout, with_guards boolean)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN format('(%s)', concat_ws(
        E'\nAND ',
        string_agg(
            format('o.%1$I::text COLLATE "C" IS NOT DISTINCT FROM n.%1$I::text COLLATE "C"', col.name),
            E'\nAND '
        ) FILTER (WHERE col.kind = 'text'),
        'record_image_eq(ROW('
            || string_agg(format('o.%I', col.name), ', ') FILTER (WHERE col.kind <> 'text')
            || '), ROW('
            || string_agg(format('n.%I', col.name), ', ') FILTER (WHERE col.kind <> 'text')
            || '))'))
    FROM unnest(layout.columns) AS col
    WHERE col.is_code
       OR (with_guards AND layout.guard_keys ? col.name);
END $$;

-- The guarded columns in which the rows o and n differ.
CREATE OR REPLACE FUNCTION pgpermit._changed_columns_sql(layout pgpermit._layout)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN format('array_remove(ARRAY[%s]::text[], NULL)', string_agg(
        format(E'\n    CASE WHEN %s IS DISTINCT FROM %s THEN %L END', before.content, after.content, after.name),
        ',' ORDER BY place))
    FROM pgpermit._expressions(layout.columns, layout.money_locale, 'o') AS before
    -- A full join is always hashed or merged.
    FULL JOIN pgpermit._expressions(layout.columns, layout.money_locale, 'n') AS after USING (place)
    WHERE layout.guard_keys ? coalesce(before.name, after.name);
END $$;

-- Whether the row n has the code c.code, in a form that an index can answer. c.code must have the default collation,
-- to let the column's prevail: "C" would rule out the column's index, or clash with its collation.
CREATE OR REPLACE FUNCTION pgpermit._has_code_sql(layout pgpermit._layout)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN string_agg(
        format(
            CASE
                WHEN col.kind = 'citext'
                    THEN 'n.%1$I OPERATOR(%3$s.=) pgpermit.in_as_typed(%2$s, coalesce((NULL::%5$s).%1$I, NULL))'
                WHEN col.base_schema <> 'pg_catalog' AND NOT col.is_domain
                    THEN 'n.%1$I = pgpermit.in_as_typed(%2$s, (NULL::%5$s).%1$I)'
                ELSE 'n.%1$I::%3$s.%4$I = (%2$s)::%3$s.%4$I'
            END,
            col.name,
            CASE
                WHEN cardinality(layout.code_columns) = 1 THEN 'c.code'
                ELSE format('c.code::jsonb ->> %s', part.place - 1)
            END,
            col.base_schema,
            col.base_type,
            layout.table_name),
        ' AND ')
    FROM unnest(layout.code_columns) WITH ORDINALITY AS part (name, place),
        pgpermit._column(layout, part.name) AS col;
END $$;

-- A parameter whose elements are looked up by code. Where an index can do that, a subquery hides their number from the
-- planner, which would otherwise hash the whole table again for each part of a file.
CREATE OR REPLACE FUNCTION pgpermit._probes_sql(layout pgpermit._layout, parameter text)
RETURNS text
LANGUAGE sql IMMUTABLE
AS $$
    SELECT CASE WHEN layout.is_indexed THEN '(SELECT ' || parameter || ')' ELSE parameter END
$$;

-- An array with one element for each column that needs a value: its name if the row n lacks one.
-- Whoever inserts under a permit that was only reserved can fill what it leaves out, but for the code.
CREATE OR REPLACE FUNCTION pgpermit._lacking_sql(layout pgpermit._layout)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN format('ARRAY[%s]::text[]', string_agg(
        format(
            'CASE WHEN num_nulls(n.%1$I) = 1%2$s THEN %1$L END',
            col.name,
            CASE
                WHEN NOT col.is_code OR layout.code_from_client
                THEN format(' AND (g.will_insert OR g.given ? %L)', col.name)
            END),
        E',\n'))
    FROM unnest(layout.columns) AS col
    WHERE (col.is_code OR NOT col.is_nullable)
      AND NOT col.may_be_filled;
END $$;

-- Inserts the payloads in "source", which all name the same columns as "payload". Other columns keep their defaults.
-- As in COPY, a value given for an identity column is used.
CREATE OR REPLACE FUNCTION pgpermit.in_insert_sql(
    layout pgpermit._layout,
    payload jsonb,
    source text DEFAULT '(SELECT pg_catalog.unnest($1))'
)
RETURNS text
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
    RETURN format(
        'INSERT INTO %s %s SELECT %s FROM (SELECT %s FROM %s g (given) OFFSET 0) n (typed)',
        layout.table_name,
        '(' || string_agg(quote_ident(col.name), ', ') || ') OVERRIDING SYSTEM VALUE',
        string_agg('(n.typed).' || quote_ident(col.name), ', '),
        layout.typed_sql,
        source)
    FROM unnest(layout.columns) AS col
    WHERE payload ? col.name
      AND NOT col.is_generated;
END $$;
