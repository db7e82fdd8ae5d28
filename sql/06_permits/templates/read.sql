-- Reads payloads with a cached plan. It takes the parameters of read_rows.sql, which are numbered because EXECUTE runs
-- that query too. Without payloads it gives only the layout. Both results are NULL if the table has changed.
CREATE OR REPLACE FUNCTION pgpermit._read_{{id}}(
    jsonb[],
    boolean,
    text,
    OUT layout pgpermit._layout,
    OUT rows pgpermit._row[]
)
LANGUAGE plpgsql
AS $$
#variable_conflict use_column
DECLARE
    unchanged constant regclass := {{table_if_unchanged}};
BEGIN
    IF unchanged IS NULL THEN
        RETURN;
    ELSIF $1 IS NULL THEN
        layout := {{layout}};
    ELSE
        {{> read_rows}}
        INTO rows;
    END IF;
END $$;
