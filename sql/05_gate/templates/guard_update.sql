-- In mode off, only pgpermit's own statements are looked at, so that their permits are used.
IF {{policy}}.mode <> 'off' OR pgpermit._offer({{id}}) <> '' THEN
    DECLARE
        has_same_columns constant regclass := {{if_same_columns}};
        layout jsonb;
        edits refcursor;
    BEGIN
        IF has_same_columns IS NOT NULL THEN
            OPEN edits NO SCROLL FOR
                {{> updated_rows}};
        ELSE
            layout := pgpermit._present_layout({{policy}}, TG_RELID, TG_OP);
            IF layout IS NULL THEN
                RETURN NULL;
            END IF;
            OPEN edits NO SCROLL FOR EXECUTE pgpermit._query('updated_rows', {{policy}}, layout) USING {{new_and_old}};
        END IF;
        PERFORM pgpermit._judge_edits({{policy}}, edits);
    END;
END IF;
