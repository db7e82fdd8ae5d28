-- The one way to derive a code and the one way to spell a value. Neither depends on the connection's settings.
-- Functions named *_sql return SQL text for a layout; "n" is the row's alias in it.

CREATE OR REPLACE FUNCTION pgpermit._stable_text(value anyelement) RETURNS text LANGUAGE plpgsql STABLE STRICT
SET TimeZone = 'UTC' SET DateStyle = 'ISO, YMD' SET IntervalStyle = 'postgres' SET extra_float_digits = 1 SET bytea_output = 'hex' AS $$
BEGIN
    RETURN format('%s', value);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._utc_text(value timestamptz) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT regexp_replace(to_jsonb(value AT TIME ZONE 'UTC') #>> '{}', '(?<=\d)( BC)?$', 'Z\1')
$$;

-- NULL for a type without a stable identity.
CREATE OR REPLACE FUNCTION pgpermit._code_part_sql(col jsonb, alias text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format(CASE col ->> 'kind'
        WHEN 'plain' THEN '%s.%I::text'
        WHEN 'citext' THEN 'lower(%s.%I::text COLLATE "default")'
        WHEN 'numeric' THEN 'trim_scale(%s.%I)::text'
        WHEN 'iso' THEN '(to_jsonb(%s.%I) #>> ''{}'')'
        WHEN 'timestamptz' THEN 'pgpermit._utc_text(%s.%I)'
        WHEN 'bytea' THEN '(chr(92) || ''x'' || encode(%s.%I, ''hex''))'
    END, alias, col ->> 'name')
$$;

-- A composite code is a JSON array of its parts as strings: ["7", "A-1"]. It is NULL if any part is.
CREATE OR REPLACE FUNCTION pgpermit._code_sql(layout jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format('((%s) COLLATE "C")', CASE WHEN count(*) = 1 THEN min(p.part)
        ELSE format('''['' || %s || '']''', string_agg(format('to_json(%s)::text', p.part), ' || '', '' || ' ORDER BY k.position)) END)
    FROM jsonb_array_elements_text(layout -> 'code_columns') WITH ORDINALITY k (name, position),
         pgpermit._code_part_sql(pgpermit._column(layout, k.name), 'n') p (part)
$$;

-- The longest code fits an index entry with room to spare.
CREATE OR REPLACE FUNCTION pgpermit._is_usable(code text) RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT (octet_length(code) BETWEEN 1 AND 1000) IS TRUE
$$;

-- A row as JSON that jsonb_to_record reads back. Equal values have equal JSON, except in the layout's loose columns.
CREATE OR REPLACE FUNCTION pgpermit._image_sql(layout jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT string_agg(g.object, ' || ')
    FROM (SELECT format('jsonb_build_object(%s)', string_agg(format('%L, ', c.col ->> 'name') || format(CASE
                     WHEN c.col ->> 'kind' = 'timestamptz' THEN 'pgpermit._utc_text(n.%I)'
                     WHEN c.col ->> 'kind' IN ('bytea', 'float', 'other') THEN 'pgpermit._stable_text(n.%I)'
                     ELSE 'n.%I' END, c.col ->> 'name'), ', ' ORDER BY c.position)) AS object
          FROM jsonb_array_elements(layout -> 'columns') WITH ORDINALITY c (col, position)
          WHERE c.col ->> 'generated' <> 'v'
          GROUP BY c.position / 50  -- a function takes 100 arguments
          ORDER BY c.position / 50) g
$$;

-- Expressions over a payload p.given, read into n. A payload that names an unknown column has no stored spelling; one
-- that lacks a value or a column that an insert needs is incomplete. _row_problems has the last word on both.
CREATE OR REPLACE FUNCTION pgpermit._reading_parts(layout jsonb) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_build_object('code', pgpermit._code_sql(layout),
        -- A NULL code asks the table for one.
        'stored', format('CASE WHEN p.given - %L::text[] = ''{}'' THEN (%s) - ARRAY[%s] END', array_agg(c.name), pgpermit._image_sql(layout),
            string_agg(format(CASE WHEN c.is_code THEN 'CASE WHEN n.%1$I IS NULL THEN %1$L END' ELSE 'CASE WHEN NOT p.given ? %1$L THEN %1$L END' END, c.name),
                ', ')),
        'lacks_value', coalesce(string_agg(format(CASE WHEN c.is_code THEN 'n.%I IS NULL' ELSE '(p.given -> %L = ''null'') IS TRUE' END, c.name), ' OR ')
            FILTER (WHERE NOT c.may_be_filled AND (c.is_code OR NOT c.is_nullable)), 'false'),
        'lacks_column', format('NOT p.given ?& %L::text[]', coalesce(array_agg(c.name) FILTER (WHERE NOT c.may_be_filled AND NOT c.is_nullable), '{}')),
        'columns', string_agg(format('%I %s', c.name, c.input_type), ', '),
        -- Domains are checked only where a value is given: one with NOT NULL would refuse an omitted column.
        'domains_hold', coalesce(string_agg(format('num_nulls(CASE WHEN n.%1$I IS NOT NULL THEN n.%1$I::%2$s END)', c.name, c.type), ' + ')
            FILTER (WHERE c.type <> c.input_type) || ' >= 0', 'true'))
    FROM (SELECT x.*, layout -> 'code_columns' ? x.name AS is_code
          FROM jsonb_to_recordset(layout -> 'columns') x (name text, type text, input_type text, generated text, is_nullable boolean, may_be_filled boolean)
          WHERE x.generated <> 'v') c
$$;

-- Turns the payloads in $1 into their codes and stored spellings.
CREATE OR REPLACE FUNCTION pgpermit._read_sql(layout jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT pgpermit._fill($sql$
        SELECT array_agg({{code}}), array_agg({{stored}}), array_agg({{lacks_value}}), array_agg({{lacks_column}})
        FROM unnest($1) p (given), jsonb_to_record(p.given) n ({{columns}}) WHERE {{domains_hold}}$sql$, pgpermit._reading_parts(layout))
$$;

-- The same for a code ($1), a name ($2) and a payload ($3) that has neither. No row unless all is in order.
CREATE OR REPLACE FUNCTION pgpermit._read_one_sql(layout jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT pgpermit._fill($sql$
        SELECT {{code}}, {{stored}}
        FROM (SELECT jsonb_strip_nulls(jsonb_build_object({{code_column}}, $1, {{name_column}}, $2)) || coalesce($3, '{}')) p (given),
             jsonb_to_record(p.given) n ({{columns}})
        WHERE ($1 IS NULL OR {{takes_code}} AND ($3 ? {{code_column}}) IS NOT TRUE) AND ($2 IS NULL OR {{takes_name}} AND ($3 ? {{name_column}}) IS NOT TRUE)
          AND NOT ({{lacks_value}} OR {{lacks_column}}) AND {{domains_hold}}$sql$,
        pgpermit._reading_parts(layout) || jsonb_build_object(
            'code_column', quote_literal(layout -> 'code_columns' ->> 0), 'takes_code', layout -> 'code_columns' -> 1 IS NULL,
            'name_column', quote_literal(coalesce(layout ->> 'name_column', '')),
            'takes_name', (layout ->> 'name_column' <> layout -> 'code_columns' ->> 0) IS TRUE))
$$;

-- For each code in $1, how many rows have it: 0, 1, or 2 for more.
CREATE OR REPLACE FUNCTION pgpermit._count_sql(layout jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN (layout -> 'is_indexed')::boolean THEN format($sql$
        SELECT ARRAY(SELECT cardinality(ARRAY(SELECT 1 FROM %s n WHERE %s LIMIT 2)) FROM (SELECT unnest($1)) c (code))$sql$,
        layout ->> 'table',
        string_agg(format('n.%1$I::%2$s.%3$I OPERATOR(%4$s.=) (%5$s)::%2$s.%3$I', k.name, c.col ->> 'base_schema', c.col ->> 'base_type',
            CASE c.col ->> 'kind' WHEN 'citext' THEN c.col ->> 'base_schema' ELSE 'pg_catalog' END,
            CASE WHEN jsonb_array_length(layout -> 'code_columns') = 1 THEN 'c.code COLLATE "default"'
                 ELSE format('(c.code::jsonb ->> %s) COLLATE "default"', k.position - 1) END), ' AND '))
    -- A full join is always hashed or merged, so the table is read once whatever the planner expects.
    ELSE format($sql$
        SELECT array_agg(least(coalesce(t.count, 0), 2)::integer ORDER BY c.position) FILTER (WHERE c.position IS NOT NULL)
        FROM unnest($1) WITH ORDINALITY c (code, position)
        FULL JOIN (SELECT %s AS code, count(*) FROM %s n GROUP BY 1) t ON t.code = c.code COLLATE "C"$sql$,
        pgpermit._code_sql(layout), layout ->> 'table') END
    FROM jsonb_array_elements_text(layout -> 'code_columns') WITH ORDINALITY k (name, position), pgpermit._column(layout, k.name) c (col)
$$;

-- The columns in which a row differs from a permit's values. Array equality uses the type's own, in whatever schema.
CREATE OR REPLACE FUNCTION pgpermit._differences(collection_id integer, loose_columns text[], payload jsonb, image jsonb)
RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
    differing text[] := '{}';
    name text;
    is_equal boolean;
BEGIN
    FOR name IN SELECT e.key FROM jsonb_each(payload) e WHERE image -> e.key IS DISTINCT FROM e.value ORDER BY 1 LOOP
        is_equal := false;
        IF name = ANY (loose_columns) THEN
            BEGIN
                EXECUTE (SELECT format('SELECT ARRAY[$1::%1$s %2$s] = ARRAY[$2::%1$s %2$s]', format_type(a.atttypid, a.atttypmod),
                                       'COLLATE ' || nullif(a.attcollation, 0)::regcollation::text)
                         FROM pg_attribute a
                         WHERE a.attrelid = pgpermit._table_of(pgpermit._collection(collection_id)) AND a.attname = name::name)
                INTO is_equal USING payload ->> name, image ->> name;
            EXCEPTION WHEN undefined_function OR data_exception OR integrity_constraint_violation THEN
                is_equal := false;  -- a type without equality has only its spelling
            END;
        END IF;
        IF is_equal IS NOT TRUE THEN
            differing := differing || name;
        END IF;
    END LOOP;
    RETURN differing;
END $$;

-- A request that raced a change of policy, or had a snapshot from before it, can hold a permit without the approval that
-- is required now. The gate always has the present policy.
CREATE OR REPLACE FUNCTION pgpermit._matches(gate pgpermit._gate, approval_id uuid, payload jsonb, image jsonb) RETURNS boolean LANGUAGE sql AS $$
    SELECT (approval_id IS NOT NULL OR NOT gate.needs_approval) AND (image || payload = image
        OR (payload ?| gate.loose_columns AND pgpermit._differences(gate.collection_id, gate.loose_columns, payload, image) = '{}'))
$$;

-- A permit without a code is found by its values. Its slot starts with a digest of which columns it names and one of
-- their values, so the gate can list the column sets in use and look a row up under each. The digests are PostgreSQL's
-- own hashes, which go by value (1.0 is 1.00); a match is always confirmed on the values themselves.
CREATE OR REPLACE FUNCTION pgpermit._value_slot(collection_id integer, bound jsonb) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT collection_id::text || ':' || to_hex(jsonb_hash(jsonb_path_query_array(bound, '$.keyvalue().key')))
        || ':' || to_hex(jsonb_hash_extended(bound, 0)) || ':'
$$;
