DECLARE
    unchanged constant regclass := {{if_unchanged}};
    layout jsonb;
    arrivals refcursor;
    judged record;
BEGIN
    -- Columns that were added since do not matter until a permit can name one.
    IF unchanged IS NOT NULL OR (has_its_columns IS NOT NULL AND NOT pgpermit._has_permits({{id}})) THEN
        OPEN arrivals NO SCROLL FOR
            {{> new_rows}};
    ELSE
        layout := pgpermit._present_layout({{policy}}, TG_RELID, TG_OP);
        IF layout IS NULL THEN
            RETURN NULL;
        END IF;
        OPEN arrivals NO SCROLL FOR EXECUTE pgpermit._query('new_rows', {{policy}}, layout) USING {{new_and_old}};
    END IF;
    judged := pgpermit._judge({{policy}}, TG_RELID, arrivals, may_be_move => TG_LEVEL = 'ROW');
    {{> refuse}}
END;
