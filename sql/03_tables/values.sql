-- How each kind of value is spelled, found and compared. No result here depends on the session's settings, and
-- nothing that the gate calls raises an error for a value: what cannot be read matches no permit.

-- Expressions for a value %1$s that is not NULL. %2$L is its column, %3$L the locale of money, and %4$s JSON that has
-- the value which a permit binds that column to.
--   code      its one spelling as a code. NULL if equal values can be spelled differently.
--   spelling  what a permit stores and shows. It reads back as the same value.
--   identity  what finds a permit without a code. Equal values have equal identities; the reverse is never assumed.
--   equality  whether it is the permit's value.
--   reading   all of it, as text. A guarded column has changed if this has.
-- A row is at most 1 MiB, so an identity needs no more of a value than that.
CREATE OR REPLACE FUNCTION pgpermit._kinds()
RETURNS TABLE (kind text, code text, spelling text, identity text, equality text, reading text)
LANGUAGE sql IMMUTABLE AS $$
    SELECT k.kind, k.code, coalesce(k.spelling, '%1$s'), coalesce(k.identity, k.spelling, '%1$s'),
           coalesce(k.equality, 'pgpermit._is_equal(%1$s, %4$s -> %2$L, %3$L)'),
           CASE k.kind WHEN 'citext' THEN '%1$s::text' WHEN 'jsonb' THEN 'pgpermit._json_reading(%1$s)'
                       WHEN 'json' THEN 'coalesce(pgpermit._json_reading(pgpermit._as_jsonb(%1$s::json)), %1$s::text)'
                       ELSE coalesce(k.code, 'pgpermit.in_stable_text(%1$s, %3$L)') END
    FROM (VALUES
        ('text', '%1$s::text', NULL, 'left(%1$s, 1048576)', '%1$s::text COLLATE "C" = (%4$s ->> %2$L)'),
        ('plain', '%1$s::text', NULL, NULL, 'to_jsonb(%1$s) = %4$s -> %2$L'),
        ('numeric', 'trim_scale(%1$s)::text', NULL, NULL, 'to_jsonb(%1$s) = %4$s -> %2$L'),
        ('iso', '(to_jsonb(%1$s) #>> ''{}'')', NULL, NULL, 'to_jsonb(%1$s) = %4$s -> %2$L'),
        ('timestamptz', 'pgpermit.in_utc_text(%1$s)', 'pgpermit.in_utc_text(%1$s)', NULL,
            'pgpermit.in_utc_text(%1$s) = (%4$s ->> %2$L)'),
        ('jsonb', NULL, 'pgpermit.in_json_spelling(%1$s, NULL)', 'pgpermit._as_jsonb(%1$s)',
            '%1$s = pgpermit._json_value(%4$s -> %2$L)'),
        ('json', NULL, 'pgpermit.in_json_spelling(%1$s::jsonb, %1$s::text)', 'pgpermit._as_jsonb(%1$s::json)',
            'pgpermit._as_jsonb(%1$s::json) = pgpermit._json_value(%4$s -> %2$L)'),
        ('array', NULL, NULL, 'pgpermit._as_jsonb(%1$s)', NULL),
        ('bpchar', '%1$s::text', NULL, NULL, NULL),
        ('bytea', 'pgpermit.in_hex(%1$s)', 'pgpermit.in_hex(%1$s)', 'pgpermit.in_hex(substr(%1$s, 1, 1048576))', NULL),
        ('float', NULL, 'pgpermit.in_stable_text(%1$s, %3$L)', NULL, NULL),
        ('citext', 'lower(%1$s::text COLLATE "default")', '%1$s::text', 'pgpermit._hash(%1$s, %3$L)', NULL),
        ('other', NULL, 'pgpermit.in_stable_text(%1$s, %3$L)', 'pgpermit._hash(%1$s, %3$L)', NULL),
        -- An enum inside a composite, say. Its hash would change with a restore.
        ('with_oid', NULL, 'pgpermit.in_stable_text(%1$s, %3$L)', NULL, NULL)
    ) k (kind, code, spelling, identity, equality)
$$;

-- Without the zeros that end a number's fraction, which a client that reads and saves a row may drop.
CREATE OR REPLACE FUNCTION pgpermit._json_reading(value jsonb) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT regexp_replace(value::text,
        E'("(?:[^"\\\\]|\\\\.)*")|([.][0-9]*[1-9])0+(?![0-9])|[.]0+(?![0-9])', E'\\1\\2', 'g')
$$;

-- What is kept of a guarded value's reading: enough to tell that it has changed.
CREATE OR REPLACE FUNCTION pgpermit._mark(reading text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT coalesce(encode(substr(sha256(convert_to(reading, getdatabaseencoding())), 1, 15), 'base64'), '')
$$;

CREATE OR REPLACE FUNCTION pgpermit.in_hex(value bytea) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT E'\\x' || encode(value, 'hex')
$$;

-- Here and below, the SET clause for lc_monetary only gives the session its own back.
CREATE OR REPLACE FUNCTION pgpermit.in_stable_text(value anyelement, money_locale text) RETURNS text
LANGUAGE plpgsql STABLE STRICT SET TimeZone = 'UTC' SET DateStyle = 'ISO, YMD' SET IntervalStyle = 'postgres'
SET extra_float_digits = 1 SET bytea_output = 'hex' SET quote_all_identifiers = off SET lc_monetary = 'C' AS $$
BEGIN
    money_locale := set_config('lc_monetary', money_locale, true);
    RETURN format('%s', value);
END $$;

-- By the type's own equality and the column's collation. Inside a row, neither has to be named.
CREATE OR REPLACE FUNCTION pgpermit._is_equal(value anyelement, bound jsonb, money_locale text) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN record_eq(ROW(value), pgpermit.in_typed(ROW(value), jsonb_build_object('f1', bound), money_locale));
EXCEPTION
    WHEN undefined_function THEN  -- a type without equality has only its spelling
        RETURN pgpermit.in_stable_text(value, money_locale) = (bound #>> '{}');
    WHEN OTHERS THEN  -- the column has been given another type since the request
        RETURN false;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._hash(value anyelement, money_locale text) RETURNS text
LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    RETURN hash_record_extended(ROW(value), 0);
EXCEPTION WHEN undefined_function THEN
    RETURN CASE WHEN pg_column_size(value) <= 16777216 THEN md5(pgpermit.in_stable_text(value, money_locale)) END;
END $$;

-- NULL if jsonb cannot hold the value, or would drop a repeated key of it: each key has one colon outside strings.
CREATE OR REPLACE FUNCTION pgpermit._as_jsonb(value anyelement) RETURNS jsonb LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    all_but_colons constant text := E'"(?:[^"\\\\]|\\\\.)*"|[^":]+';
    converted jsonb;
BEGIN
    converted := CASE WHEN pg_column_size(value) <= 16777216 THEN to_jsonb(value) END;
    IF pg_column_size(converted) > 16777216 OR (pg_typeof(value) = 'json'::regtype
        AND regexp_replace(value::text, all_but_colons, '', 'g')
            <> regexp_replace(converted::text, all_but_colons, '', 'g'))
    THEN
        RETURN NULL;
    END IF;
    RETURN converted;
EXCEPTION WHEN data_exception OR program_limit_exceeded THEN
    RETURN NULL;
END $$;

-- A code as a value of the model's type, for a type that may be renamed.
CREATE OR REPLACE FUNCTION pgpermit.in_as_typed(spelled text, INOUT model anyelement) LANGUAGE plpgsql STABLE AS $$
BEGIN
    model := spelled;
EXCEPTION WHEN data_exception THEN
    model := NULL;
END $$;

-- The longest code fits an index entry with room to spare.
CREATE OR REPLACE FUNCTION pgpermit._is_usable(code text) RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT (octet_length(code) BETWEEN 1 AND 1000) IS TRUE
$$;

CREATE OR REPLACE FUNCTION pgpermit._is_valid_code(code text, pattern text) RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT pgpermit._is_usable(code) AND (code COLLATE "default" ~ pattern) IS NOT FALSE
$$;

-- The columns in which two permits differ. Most types have one spelling; the others are read and compared.
CREATE OR REPLACE FUNCTION pgpermit._differences(layout jsonb, payload jsonb, other jsonb) RETURNS text[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
    differing text[] := '{}';
    name text;
    is_equal boolean;
BEGIN
    FOR name IN SELECT k FROM jsonb_object_keys(payload || other) k WHERE payload -> k IS DISTINCT FROM other -> k LOOP
        is_equal := (pgpermit._json_value(nullif(payload -> name, 'null'))
                     = pgpermit._json_value(nullif(other -> name, 'null'))) IS TRUE;
        IF layout -> 'loose_columns' ? name AND payload ->> name IS NOT NULL AND other ->> name IS NOT NULL THEN
            EXECUTE format('SELECT pgpermit._is_equal(n.%I, $2, $3) FROM (SELECT $1) g (given), %s n',
                name, layout ->> 'typed')
            INTO is_equal USING jsonb_build_object(name, other -> name), payload -> name, layout ->> 'money_locale';
        END IF;
        IF NOT is_equal THEN
            differing := differing || name;
        END IF;
    END LOOP;
    RETURN differing;
END $$;
