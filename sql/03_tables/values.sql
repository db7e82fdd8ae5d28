-- Spelling and comparing single values. No result here depends on the session's settings.
-- Nothing that the gate calls raises an error for a value: what cannot be read matches no permit.

-- Without the zeros that end a number's fraction, which a client that reads and saves a row may drop.
CREATE OR REPLACE FUNCTION pgpermit._json_content(value jsonb)
RETURNS text
LANGUAGE sql IMMUTABLE
AS $$
    SELECT regexp_replace(
        value::text,
        E'("(?:[^"\\\\]|\\\\.)*")'              -- a string stays
            || '|([.][0-9]*[1-9])0+(?![0-9])'   -- 1.50 is 1.5
            || '|[.]0+(?![0-9])',               -- 1.0 is 1
        E'\\1\\2',
        'g')
$$;

CREATE OR REPLACE FUNCTION pgpermit.in_hex(value bytea)
RETURNS text
LANGUAGE sql IMMUTABLE
AS $$
    SELECT E'\\x' || encode(value, 'hex')
$$;

-- The SET clause for lc_monetary only gives the session its own value back afterwards.
CREATE OR REPLACE FUNCTION pgpermit.in_stable_text(value anyelement, money_locale text)
RETURNS text
LANGUAGE plpgsql STABLE STRICT
SET TimeZone = 'UTC'
SET DateStyle = 'ISO, YMD'
SET IntervalStyle = 'postgres'
SET extra_float_digits = 1
SET bytea_output = 'hex'
SET quote_all_identifiers = off
SET lc_monetary = 'C'
AS $$
BEGIN
    money_locale := set_config('lc_monetary', money_locale, true);
    RETURN format('%s', value);
END $$;

-- By the type's own equality and the column's collation. Inside a row, neither has to be named.
CREATE OR REPLACE FUNCTION pgpermit._is_equal(value anyelement, bound jsonb, money_locale text)
RETURNS boolean
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN record_eq(ROW(value), pgpermit.in_typed(ROW(value), jsonb_build_object('f1', bound), money_locale));
EXCEPTION
    WHEN undefined_function THEN
        -- A type without equality has only its spelling.
        RETURN pgpermit.in_stable_text(value, money_locale) = (bound #>> '{}');
    WHEN OTHERS THEN
        -- The column has been given another type since the request.
        RETURN false;
END $$;

-- By the type's own hash function, or else by its spelling.
CREATE OR REPLACE FUNCTION pgpermit._hash(value anyelement, money_locale text)
RETURNS text
LANGUAGE plpgsql STABLE STRICT
AS $$
BEGIN
    RETURN hash_record_extended(ROW(value), 0);
EXCEPTION WHEN undefined_function THEN
    RETURN CASE WHEN pg_column_size(value) <= 16777216 THEN md5(pgpermit.in_stable_text(value, money_locale)) END;
END $$;

-- NULL if jsonb cannot hold the value, or would drop a repeated key of it.
CREATE OR REPLACE FUNCTION pgpermit._as_jsonb(value anyelement)
RETURNS jsonb
LANGUAGE plpgsql STABLE STRICT
AS $$
DECLARE
    -- Each key has one colon outside strings.
    all_but_colons constant text := E'"(?:[^"\\\\]|\\\\.)*"|[^":]+';
    converted jsonb;
BEGIN
    converted := CASE WHEN pg_column_size(value) <= 16777216 THEN to_jsonb(value) END;
    IF pg_column_size(converted) > 16777216 THEN
        RETURN NULL;
    ELSIF pg_typeof(value) = 'json'::regtype
          AND regexp_replace(value::text, all_but_colons, '', 'g')
              <> regexp_replace(converted::text, all_but_colons, '', 'g')
    THEN
        RETURN NULL;
    END IF;
    RETURN converted;
EXCEPTION WHEN data_exception OR program_limit_exceeded THEN
    RETURN NULL;
END $$;

-- A code as a value of the model's type, for a type that may be renamed. NULL if it is none.
CREATE OR REPLACE FUNCTION pgpermit.in_as_typed(spelled text, INOUT model anyelement)
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    model := spelled;
EXCEPTION WHEN data_exception THEN
    model := NULL;
END $$;

-- The longest code fits an index entry with room to spare.
CREATE OR REPLACE FUNCTION pgpermit._is_usable(code text)
RETURNS boolean
LANGUAGE sql IMMUTABLE
AS $$
    SELECT (octet_length(code) BETWEEN 1 AND 1000) IS TRUE
$$;

CREATE OR REPLACE FUNCTION pgpermit._is_valid_code(code text, pattern text)
RETURNS boolean
LANGUAGE sql IMMUTABLE
AS $$
    SELECT pgpermit._is_usable(code) AND (code COLLATE "default" ~ pattern) IS NOT FALSE
$$;

-- The columns in which two permits differ. Most types have one spelling; the others are read and compared.
CREATE OR REPLACE FUNCTION pgpermit._differences(layout pgpermit._layout, payload jsonb, other jsonb)
RETURNS text[]
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    differing text[] := '{}';
    name text;
    is_equal boolean;
BEGIN
    FOR name IN
        SELECT key
        FROM jsonb_object_keys(payload || other) AS key
        WHERE payload -> key IS DISTINCT FROM other -> key
    LOOP
        IF name = ANY (layout.loose_columns) AND payload ->> name IS NOT NULL AND other ->> name IS NOT NULL THEN
            EXECUTE format(
                'SELECT pgpermit._is_equal(n.%I, $2, $3) FROM (SELECT $1) g (given), %s n',
                name,
                layout.typed_sql)
            INTO is_equal
            USING jsonb_build_object(name, other -> name), payload -> name, layout.money_locale;
        ELSE
            is_equal := (
                pgpermit._json_value(nullif(payload -> name, 'null'))
                = pgpermit._json_value(nullif(other -> name, 'null'))
            ) IS TRUE;
        END IF;
        IF NOT is_equal THEN
            differing := differing || name;
        END IF;
    END LOOP;
    RETURN differing;
END $$;
