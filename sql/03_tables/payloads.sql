-- How a payload is read as a row. jsonb_populate_record does it, but for two kinds of value.

-- A payload is jsonb, whose null is SQL's NULL, and which keeps no spelling. So a value for a json or jsonb column can
-- also be given as its text: {"pgpermit.json": "null"}.
CREATE OR REPLACE FUNCTION pgpermit.in_json_text(bound jsonb) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN bound OPERATOR(pg_catalog.?) 'pgpermit.json'
        THEN bound OPERATOR(pg_catalog.->>) 'pgpermit.json' END
$$;

CREATE OR REPLACE FUNCTION pgpermit._json_value(bound jsonb) RETURNS jsonb LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
    IF pgpermit.in_json_text(bound) IS NULL THEN
        RETURN bound;
    END IF;
    BEGIN
        RETURN pgpermit.in_json_text(bound)::jsonb;
    EXCEPTION WHEN data_exception OR program_limit_exceeded THEN
        RETURN NULL;
    END;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.in_json_spelling(value jsonb, as_written text) RETURNS jsonb
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE WHEN value = 'null' OR pgpermit.in_json_text(value) IS NOT NULL
                     OR CASE WHEN as_written IS NOT NULL THEN as_written <> value::text END
                THEN jsonb_build_object('pgpermit.json', coalesce(as_written, value::text)) ELSE value END;
END $$;

-- A number for money is an amount. As text, 12.5 would be 125 wherever the locale has a decimal comma.
CREATE OR REPLACE FUNCTION pgpermit.in_with_amounts(payload jsonb, names text[], money_locale text) RETURNS jsonb
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' AS $$
BEGIN
    money_locale := set_config('lc_monetary', money_locale, true);
    RETURN payload || coalesce(jsonb_object_agg(name, (payload -> name)::numeric::money::text), '{}')
    FROM unnest(names) name WHERE jsonb_typeof(payload -> name) = 'number';
END $$;

-- Reads g.given as a row. It starts from a row of NULLs, not from NULL, so that a domain is checked only where a value
-- is given. JSON that comes as text goes into that row. Most tables have no type whose input depends on a setting.
CREATE OR REPLACE FUNCTION pgpermit._typed_sql(layout jsonb) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    blank text := format('ROW((NULL::%1$s).*)::%1$s', layout ->> 'table');
    given text := 'g.given';
    amounts constant text[] := pgpermit._texts(
        jsonb_path_query_array(layout, '$.columns[*] ? (@.base_type == "money").name'));
    texts record;
BEGIN
    SELECT string_agg(CASE WHEN x.text IS NULL THEN x.blank
                           ELSE format('coalesce(%s::pg_catalog.%I, %s)', x.text, c.kind, x.blank) END, ', ') AS fields,
           string_agg(format('CASE WHEN %s IS NOT NULL THEN %L END', x.text, c.name), ', ')
               FILTER (WHERE x.text IS NOT NULL) AS names
    INTO texts
    FROM jsonb_to_recordset(layout -> 'columns') c (name text, kind text), LATERAL (
        SELECT format('(NULL::%s).%I', layout ->> 'table', c.name),
               CASE WHEN c.kind IN ('json', 'jsonb') THEN format('pgpermit.in_json_text(g.given -> %L)', c.name) END
    ) x (blank, text)
    WHERE layout @? '$.columns[*] ? (@.kind like_regex "^json")';
    IF texts.names IS NOT NULL THEN
        blank := format('CASE WHEN coalesce(%s) IS NULL THEN %s ELSE ROW(%s)::%s END',
                        texts.names, blank, texts.fields, layout ->> 'table');
        given := format('g.given - ARRAY[%s]', texts.names);
    END IF;
    IF amounts <> '{}' THEN
        given := format('pgpermit.in_with_amounts(%s, %L, %L)', given, amounts, layout ->> 'money_locale');
    END IF;
    RETURN format(CASE WHEN layout @? '$.columns[*] ? (@.kind like_regex "other|array|with_oid")'
                       THEN 'pgpermit.in_typed(%s, %s, %L)' ELSE 'pg_catalog.jsonb_populate_record(%s, %s)' END,
                  blank, given, layout ->> 'money_locale');
END $$;

-- Reads a payload into a row. A date or time that can mean two things is read as the session would; none that a
-- permit stores can.
CREATE OR REPLACE FUNCTION pgpermit.in_typed(blank anyelement, payload jsonb, money_locale text) RETURNS anyelement
LANGUAGE plpgsql STABLE
SET IntervalStyle = 'postgres' SET array_nulls = on SET xmloption = 'content' SET lc_monetary = 'C' AS $$
BEGIN
    money_locale := pg_catalog.set_config('lc_monetary', money_locale, true);
    RETURN pg_catalog.jsonb_populate_record(blank, payload);
END $$;
