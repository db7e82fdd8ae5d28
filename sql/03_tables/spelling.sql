-- The SQL that names a table's columns. In it "n" is a row, "o" what that was before, "p" a permit, and "g.given" JSON
-- whose keys are columns. None of it names a type of the user's, which may be renamed, or lie in a schema that the
-- caller cannot use.

-- The columns that hold values, each with the expressions of its kind. "equality" still lacks the JSON to look in.
CREATE OR REPLACE FUNCTION pgpermit._expressions(layout jsonb, row_name text DEFAULT 'n')
RETURNS TABLE (ordinal bigint, name text, is_code boolean, code text, spelling text, identity text, equality text,
    reading text) LANGUAGE sql STABLE AS $$
    SELECT c.ordinal, v.name, layout -> 'code_columns' ? v.name, format(k.code, v.value),
           format(k.spelling, v.value, v.name, v.locale), format(k.identity, v.value, v.name, v.locale), k.equality,
           format('(%s) COLLATE "C"', format(k.reading, v.value, v.name, v.locale))
    FROM jsonb_array_elements(layout -> 'columns') WITH ORDINALITY c (col, ordinal)
    JOIN pgpermit._kinds() k ON k.kind = c.col ->> 'kind',
    LATERAL (SELECT c.col ->> 'name', format('%s.%I', row_name, c.col ->> 'name'), layout ->> 'money_locale')
        v (name, value, locale)
    WHERE c.col ->> 'generated' <> 'v'
$$;

-- A composite code is a JSON array of its parts as strings: ["7", "A-1"]. It is NULL if any part is.
CREATE OR REPLACE FUNCTION pgpermit._code_sql(layout jsonb, row_name text DEFAULT 'n') RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format('((%s) COLLATE "C")', CASE WHEN count(*) = 1 THEN min(e.code) ELSE format('''['' || %s || '']''',
        string_agg(format('to_json(%s)::text', e.code), ' || '', '' || ' ORDER BY k.ordinal)) END)
    FROM jsonb_array_elements_text(layout -> 'code_columns') WITH ORDINALITY k (name, ordinal)
    JOIN pgpermit._expressions(layout, row_name) e USING (name);
END $$;

-- The spellings, or the identities, of the given columns. It reads no other. A NULL code asks the table for one.
CREATE OR REPLACE FUNCTION pgpermit._object_sql(layout jsonb, of_identities boolean, row_name text DEFAULT 'n')
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format('((%s) - ARRAY[%s])', string_agg(g.object, ' || ' ORDER BY g.batch),
        string_agg(g.absent, ', ' ORDER BY g.batch))
    FROM (SELECT e.ordinal / 50 AS batch,  -- a function takes 100 arguments
                 format('jsonb_build_object(%s)', string_agg(format('%1$L, CASE WHEN g.given ? %1$L THEN %2$s END',
                     e.name, CASE WHEN of_identities THEN e.identity ELSE e.spelling END),
                     ', ' ORDER BY e.ordinal)) AS object,
                 string_agg(format('CASE WHEN NOT g.given ? %1$L%2$s THEN %1$L END', e.name,
                     CASE WHEN e.is_code THEN format(' OR %s.%I IS NULL', row_name, e.name) END),
                     ', ' ORDER BY e.ordinal) AS absent
          FROM pgpermit._expressions(layout, row_name) e GROUP BY 1) g;
END $$;

-- What is left of a permit's values without those that the row has. It reads only the columns that the permit binds.
-- With "defaults" those include the ones that it implies or, if it is older than a column's guard, that default.
CREATE OR REPLACE FUNCTION pgpermit._unmatched_sql(layout jsonb, defaults jsonb) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format('(%s - ARRAY[%s])',
        CASE WHEN defaults IS NULL THEN 'p.payload'
             ELSE format('(%L::jsonb || coalesce(p.implied, ''{}'') || p.payload)', defaults) END,
        string_agg(format($sql$
        CASE WHEN CASE jsonb_typeof(%3$s -> %1$L) <> 'null'
                  WHEN true THEN %2$s WHEN false THEN num_nulls(n.%1$I) = 1 END THEN %1$L END$sql$,
              e.name, format(e.equality, format('n.%I', e.name), e.name, layout ->> 'money_locale', b.bound), b.bound),
            ',' ORDER BY e.ordinal))
    FROM pgpermit._expressions(layout) e, LATERAL (SELECT CASE WHEN defaults IS NULL THEN 'p.payload' ELSE format(
        'CASE WHEN p.payload ? %1$L THEN p.payload WHEN p.implied ? %1$L THEN p.implied ELSE %2$L END', e.name,
        CASE WHEN defaults ? e.name THEN jsonb_build_object(e.name, defaults -> e.name) END) END) b (bound);
END $$;

-- Whether the row has the code c.code, in a form that an index can answer. c.code must have the default collation, to
-- let the column's prevail: "C" would rule out the column's index, or clash with its collation.
CREATE OR REPLACE FUNCTION pgpermit._has_code_sql(layout jsonb) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN string_agg(format(CASE
            WHEN c.kind = 'citext'
                THEN 'n.%1$I OPERATOR(%3$s.=) pgpermit.in_as_typed(%2$s, coalesce((NULL::%5$s).%1$I, NULL))'
            WHEN c.base_schema <> 'pg_catalog' AND c.type = c.input_type
                THEN 'n.%1$I = pgpermit.in_as_typed(%2$s, (NULL::%5$s).%1$I)'
            ELSE 'n.%1$I::%3$s.%4$I = (%2$s)::%3$s.%4$I' END,
        k.name,
        CASE WHEN layout -> 'code_columns' -> 1 IS NULL THEN 'c.code'
             ELSE format('c.code::jsonb ->> %s', k.ordinal - 1) END,
        c.base_schema, c.base_type, layout ->> 'table'), ' AND ')
    FROM jsonb_array_elements_text(layout -> 'code_columns') WITH ORDINALITY k (name, ordinal),
         jsonb_to_record(pgpermit._column(layout, k.name))
             c (kind text, type text, input_type text, base_schema text, base_type text);
END $$;

-- A parameter whose elements are looked up by code. Where an index can do that, a subquery hides their number from the
-- planner, which would otherwise hash the whole table again for each part of a file.
CREATE OR REPLACE FUNCTION pgpermit._probes_sql(layout jsonb, parameter text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE layout -> 'is_indexed' WHEN 'true' THEN '(SELECT ' || parameter || ')' ELSE parameter END
$$;

-- One element for each column that needs a value: its name if it lacks one. Whoever inserts under a permit that was
-- only reserved can fill what it leaves out.
CREATE OR REPLACE FUNCTION pgpermit._lacking_sql(layout jsonb) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format('ARRAY[%s]::text[]', string_agg(format('CASE WHEN num_nulls(n.%1$I) = 1%2$s THEN %1$L END', c.name,
        CASE WHEN NOT layout -> 'code_columns' ? c.name OR layout ? 'code_from_client'
             THEN format(' AND (g.will_insert OR g.given ? %L)', c.name) END), ', '))
    FROM jsonb_to_recordset(layout -> 'columns') c (name text, is_nullable boolean, may_be_filled boolean)
    WHERE NOT c.may_be_filled AND (layout -> 'code_columns' ? c.name OR NOT c.is_nullable);
END $$;

-- Inserts the payloads in "source", which all name the columns of this one. Other columns keep their defaults.
-- As in COPY, a value given for an identity column is used.
CREATE OR REPLACE FUNCTION pgpermit.in_insert_sql(layout jsonb, payload jsonb,
    source text DEFAULT '(SELECT pg_catalog.unnest($1))') RETURNS text LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (SELECT format('INSERT INTO %s %s SELECT %s FROM (SELECT %s FROM %s g (given) OFFSET 0) n (typed)',
                layout ->> 'table', '(' || string_agg(quote_ident(c.name), ', ') || ') OVERRIDING SYSTEM VALUE',
                string_agg('(n.typed).' || quote_ident(c.name), ', '), layout ->> 'typed', source)
            FROM jsonb_to_recordset(layout -> 'columns') c (name text, generated text)
            WHERE payload ? c.name AND c.generated = '');
END $$;
