IF ({{policy}}.guard_delete OR TG_LEVEL = 'ROW') AND ({{policy}}.mode <> 'off' OR pgpermit._offer({{id}}) <> '') THEN
    DECLARE
        has_same_columns constant regclass := {{if_same_columns}};
        layout jsonb;
        edits refcursor;
    BEGIN
        IF has_same_columns IS NOT NULL THEN
            OPEN edits NO SCROLL FOR
                {{> deleted_rows}};
        ELSE
            layout := pgpermit._present_layout({{policy}}, TG_RELID, TG_OP);
            IF layout IS NULL THEN
                RETURN NULL;
            END IF;
            OPEN edits NO SCROLL FOR EXECUTE pgpermit._query('deleted_rows', {{policy}}, layout) USING {{new_and_old}};
        END IF;
        PERFORM pgpermit._judge_edits({{policy}}, edits);
    END;
END IF;
