-- What can be wrong with a requested row by itself. A problem is a JSON object:
--
--     check        which check has failed
--     message      in words. Nothing but a person reads it.
--     column       the column that it is about, if it is about one
--     is_required  set if that column is not the code's, and only lacks the value that an INSERT needs
--
-- The last two are for pgpermit's own steps. See request_refusals.sql for what the requester is told.

-- A list of one. The message takes up to two values, which are users' text.
CREATE OR REPLACE FUNCTION pgpermit._problem(
    check_name text,
    message text,
    first text DEFAULT NULL,
    second text DEFAULT NULL
)
RETURNS jsonb
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN jsonb_build_array(jsonb_build_object(
        'check', check_name,
        'message', format(message, pgpermit._shown(first), pgpermit._shown(second))));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._column_problem(name text, is_code boolean, message text, detail text DEFAULT NULL)
RETURNS jsonb
LANGUAGE sql STABLE
AS $$
    SELECT (pgpermit._problem(CASE WHEN is_code THEN 'code' ELSE 'payload' END, message, name, detail) -> 0)
        || jsonb_build_object('column', name)
$$;

-- A row keeps its problems as several lists.
CREATE OR REPLACE FUNCTION pgpermit._each_problem(lists jsonb[])
RETURNS SETOF jsonb
LANGUAGE sql IMMUTABLE
AS $$
    SELECT problem
    FROM unnest(lists) AS list,
        jsonb_array_elements(list) AS problem
$$;

-- Whether some values, as JSON text, are longer than this or nested deeper than 64 levels.
CREATE OR REPLACE FUNCTION pgpermit._is_too_large(given jsonb, most_bytes integer)
RETURNS boolean
LANGUAGE plpgsql STABLE STRICT
AS $$
DECLARE
    long_numbers constant jsonpath :=
        'strict $.** ? (@.type() == "number" && @ != 0 && (@.abs() > 1e30 || @.abs() < 1e-30))';
BEGIN
    -- JSON that is given as its text counts as what it stands for.
    IF given @? 'strict $.* ? (exists(@."pgpermit.json"))' THEN
        given := jsonb_object_agg(field.key, pgpermit._json_value(field.value)) FROM jsonb_each(given) AS field;
    END IF;

    -- 1e100000 is small until it is spelled out. So such numbers are spelled one by one, and only up to the limit.
    IF given @? long_numbers THEN
        PERFORM
        FROM (
            SELECT sum(length(number::text)) OVER (ROWS UNBOUNDED PRECEDING)
            FROM jsonb_path_query(given, long_numbers) AS number
        ) AS so_far (bytes)
        WHERE so_far.bytes > most_bytes
        LIMIT 1;
        IF FOUND THEN
            RETURN true;
        END IF;
    END IF;

    RETURN given @? 'strict $.**{64} ? (@.type() == "object" || @.type() == "array")'
        OR octet_length(given::text) > most_bytes;
END $$;

-- The functions below are STRICT: they give NULL for NULL without being called, so a valid row pays nothing for them.

-- The limit on what a request says of one row.
CREATE OR REPLACE FUNCTION pgpermit._past_limits(given jsonb)
RETURNS jsonb
LANGUAGE plpgsql STABLE STRICT
AS $$
BEGIN
    RETURN CASE
        WHEN pgpermit._is_too_large(given, 1024 * 1024)
        THEN pgpermit._problem('limit', 'the row is larger than 1 MiB or nested deeper than 64 levels')
    END;
END $$;

-- A row can grow past that limit, change by change, and must still be removable. So its old values have a wider one.
CREATE OR REPLACE FUNCTION pgpermit._old_values_past_limits(old_values jsonb)
RETURNS jsonb
LANGUAGE plpgsql STABLE STRICT
AS $$
BEGIN
    RETURN CASE
        WHEN pgpermit._is_too_large(old_values, 64 * 1024 * 1024)
        THEN pgpermit._problem(
            'limit',
            'the row''s present values are larger than 64 MiB or nested deeper than 64 levels')
    END;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._invalid_code(code text, pattern text)
RETURNS jsonb
LANGUAGE plpgsql STABLE STRICT
AS $$
BEGIN
    IF NOT pgpermit._is_usable(code) THEN
        RETURN pgpermit._problem('code', 'the code must be 1 to 1000 bytes long');
    END IF;
    RETURN pgpermit._problem('pattern', 'the code %s does not match the pattern %s', code, pattern);
END $$;

-- "given" has the values for which the table has no place.
CREATE OR REPLACE FUNCTION pgpermit._unknown_columns(given jsonb, all_columns jsonb)
RETURNS jsonb
LANGUAGE plpgsql STABLE STRICT
AS $$
BEGIN
    RETURN to_jsonb(ARRAY(
        SELECT pgpermit._column_problem(
            name,
            is_code => false,
            message => CASE
                WHEN all_columns ? name THEN 'column %s is computed on reading and takes no value'
                ELSE 'there is no column %s (the table has %s)'
            END,
            detail => array_to_string(pgpermit._texts(all_columns), ', '))
        FROM jsonb_object_keys(given) AS name
        LIMIT 20));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._lacking_columns(names text[], code_columns text[])
RETURNS jsonb
LANGUAGE plpgsql STABLE STRICT
AS $$
BEGIN
    RETURN to_jsonb(ARRAY(
        SELECT CASE
            WHEN name = ANY (code_columns) THEN pgpermit._column_problem(
                name,
                is_code => true,
                message => 'the code''s column %s has no value, and the table does not generate one')
            ELSE pgpermit._column_problem(name, is_code => false, message => 'column %s is required')
                || '{"is_required": true}'
        END
        FROM unnest(names) AS name));
END $$;
