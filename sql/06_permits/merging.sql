-- A request for one row may give its code and its name apart from its payload. These fold them in.

-- A code as the values of its columns, or NULL if a composite code is not spelled as one.
CREATE OR REPLACE FUNCTION pgpermit._code_values(layout pgpermit._layout, code text)
RETURNS jsonb
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    IF cardinality(layout.code_columns) = 1 THEN
        RETURN jsonb_build_object(layout.code_columns[1], code);
    END IF;
    BEGIN
        RETURN jsonb_object(layout.code_columns, pgpermit._texts(code::jsonb));
    EXCEPTION WHEN data_exception THEN
        RETURN NULL;
    END;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._merge(
    layout pgpermit._layout,
    payload jsonb,
    code text,
    name text,
    OUT given jsonb,
    OUT problems jsonb
)
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    contradicted_columns text;
BEGIN
    problems := '[]';

    given := CASE WHEN code IS NULL THEN '{}' ELSE pgpermit._code_values(layout, code) END;
    IF given IS NULL THEN
        given := '{}';
        problems := pgpermit._problem(
            'code',
            'the code must be a JSON array with a value for each of %s',
            to_jsonb(layout.code_columns)::text);
    END IF;

    IF name IS NOT NULL AND layout.name_column IS NOT NULL THEN
        given := jsonb_build_object(layout.name_column, name) || given;
    ELSIF name IS NOT NULL THEN
        problems := problems
            || pgpermit._problem('payload', 'the collection has no name column: put the value in the payload');
    END IF;

    IF payload IS NULL OR payload = 'null' THEN
        RETURN;
    ELSIF jsonb_typeof(payload) <> 'object' THEN
        given := payload;  -- reading it will say what is wrong
        RETURN;
    END IF;

    -- The order matters only where both have a column, with different JSON. The code "7" and the number 7 still agree.
    IF payload || given <> given || payload THEN
        SELECT string_agg(field.key, ', ')
        INTO contradicted_columns
        FROM jsonb_each_text(given) AS field
        WHERE payload ->> field.key <> field.value;
    END IF;
    IF contradicted_columns IS NOT NULL THEN
        problems := problems || pgpermit._problem(
            'payload',
            'the payload gives %s another value than the code or name does',
            contradicted_columns);
    END IF;
    given := payload || given;
END $$;

-- For the short way: what _merge gives, if the code and the name each have a column that the payload leaves out.
-- Otherwise NULL. A column is '' where the collection has no single one for that purpose.
CREATE OR REPLACE FUNCTION pgpermit._merge_plainly(
    code_column text,
    name_column text,
    payload jsonb,
    code text,
    name text
)
RETURNS jsonb
LANGUAGE sql STABLE
AS $$
    SELECT CASE
        WHEN (code IS NULL OR (code_column <> '' AND (payload ? code_column) IS NOT TRUE))
         AND (name IS NULL OR (name_column NOT IN ('', code_column) AND (payload ? name_column) IS NOT TRUE))
        THEN jsonb_strip_nulls(jsonb_build_object(code_column, code, name_column, name)) || coalesce(payload, '{}')
    END
$$;
