-- Both results are NULL if the table has changed. Without payloads it gives only the layout.
CREATE OR REPLACE FUNCTION pgpermit._read_{{id}}(jsonb[], boolean, text,
    OUT layout pgpermit._layout, OUT rows pgpermit._row[])
LANGUAGE plpgsql AS $$
#variable_conflict use_column
DECLARE
    unchanged constant regclass := {{table_if_unchanged}};
BEGIN
    IF unchanged IS NOT NULL AND $1 IS NULL THEN
        layout := {{layout}};
    ELSIF unchanged IS NOT NULL THEN
        {{> read_rows}}
        INTO rows;
    END IF;
END $$;
