-- No plain string in sql/ holds a backslash, because standard_conforming_strings changes what it means there.

CREATE OR REPLACE FUNCTION pgpermit._texts(list jsonb) RETURNS text[] LANGUAGE sql IMMUTABLE AS $$
    SELECT ARRAY(SELECT jsonb_array_elements_text(list))
$$;

CREATE OR REPLACE FUNCTION pgpermit._digest(value jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT encode(sha256(convert_to(value::text, 'UTF8')), 'hex')
$$;

CREATE OR REPLACE FUNCTION pgpermit.in_utc_text(value timestamptz) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT regexp_replace(to_jsonb(value AT TIME ZONE 'UTC') #>> '{}', '(?<=[0-9])( BC)?$', E'Z\\1')
$$;

-- Replaces the names in double braces, in one pass, so that a value is never taken for a template.
CREATE OR REPLACE FUNCTION pgpermit._fill(template text, parts jsonb)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    -- Text and names, in turns.
    pieces text[] := string_to_array(replace(template, '}}', '{{'), '{{');
BEGIN
    FOR place IN 2 .. cardinality(pieces) BY 2 LOOP
        -- In the gate, a piece that is left out in silence could be a check.
        IF parts ->> pieces[place] IS NULL THEN
            RAISE internal_error USING MESSAGE = format('a template asks for the unknown part "%s"', pieces[place]);
        END IF;
        pieces[place] := parts ->> pieces[place];
    END LOOP;
    RETURN array_to_string(pieces, '');
END $$;

-- Those of the names that are among the others, or that are not, in their order.
CREATE OR REPLACE FUNCTION pgpermit._among(names text[], others text[])
RETURNS text[]
LANGUAGE sql IMMUTABLE
AS $$
    SELECT ARRAY(SELECT name FROM unnest(names) AS name WHERE (name IN (SELECT unnest(others))) IS TRUE)
$$;

CREATE OR REPLACE FUNCTION pgpermit._without(names text[], others text[])
RETURNS text[]
LANGUAGE sql IMMUTABLE
AS $$
    SELECT ARRAY(SELECT name FROM unnest(names) AS name WHERE (name IN (SELECT unnest(others))) IS NOT TRUE)
$$;

CREATE OR REPLACE FUNCTION pgpermit._keys(object jsonb) RETURNS text[] LANGUAGE sql IMMUTABLE AS $$
    SELECT ARRAY(SELECT jsonb_object_keys(object))
$$;

-- NULL if it has them all.
CREATE OR REPLACE FUNCTION pgpermit._missing_keys(object jsonb, keys text[]) RETURNS text[] LANGUAGE sql IMMUTABLE AS $$
    SELECT array_agg(k) FROM unnest(keys) k WHERE NOT object ? k
$$;

-- A regular expression that matches just this text.
CREATE OR REPLACE FUNCTION pgpermit._literally(word text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT regexp_replace(word COLLATE "C", '([ -/:-@[-`{-~])', E'\\\\\\1', 'g')
$$;

-- Whether the word stands in the source by itself, in any letter case.
CREATE OR REPLACE FUNCTION pgpermit._mentions(source text, word text)
RETURNS boolean
LANGUAGE sql IMMUTABLE STRICT
AS $$
    SELECT source COLLATE "default" ~* (E'(^|\\W)' || pgpermit._literally(word) || E'($|\\W)') COLLATE "default"
$$;

-- Whether a piece of SQL may hold the name, in any way in which SQL can spell one.
CREATE OR REPLACE FUNCTION pgpermit._may_name(source text, name text)
RETURNS boolean
LANGUAGE sql IMMUTABLE
AS $$
    SELECT CASE
        -- A quote in a name is doubled, and a Unicode escape can spell anything.
        WHEN strpos(name, '"') > 0 OR strpos(lower(source COLLATE "C"), 'u&"') > 0 THEN true
        WHEN strpos(lower(source COLLATE "default"), lower(name COLLATE "default")) = 0 THEN false
        -- A longer name is cut to this length.
        ELSE octet_length(name) >= 60 OR pgpermit._mentions(source, name)
    END
$$;

-- A database in another encoding can hold bytes that have no meaning in UTF-8, and that fail any query which would
-- send them to such a client. In a text that has any, all but ASCII is spelled as in a URL: caf%E9.
CREATE OR REPLACE FUNCTION pgpermit._as_utf8(value text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN getdatabaseencoding() = 'UTF8' THEN value ELSE pgpermit._escape_unless_utf8(value) END
$$;

CREATE OR REPLACE FUNCTION pgpermit._escape_unless_utf8(value text) RETURNS text LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    RETURN CASE WHEN convert_to(value, 'UTF8') IS NOT NULL THEN value END;
EXCEPTION WHEN character_not_in_repertoire OR untranslatable_character THEN
    RETURN string_agg(CASE WHEN get_byte(b.bytes, 0) < 128 THEN c.letter
                           ELSE regexp_replace(upper(encode(b.bytes, 'hex')), '..', E'%\\&', 'g') END,
                      '' ORDER BY c.place)
    FROM string_to_table(value, NULL) WITH ORDINALITY c (letter, place),
         convert_to(c.letter, getdatabaseencoding()) b (bytes);
END $$;
