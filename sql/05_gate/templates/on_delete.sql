DECLARE
    layout jsonb;
    departures refcursor;
BEGIN
    IF has_its_columns IS NOT NULL THEN
        OPEN departures NO SCROLL FOR {{> old_rows}};
    ELSE
        layout := pgpermit._present_layout({{policy}}, TG_RELID, TG_OP);
        IF layout IS NULL THEN
            RETURN NULL;
        END IF;
        OPEN departures NO SCROLL FOR EXECUTE pgpermit._query('old_rows', {{policy}}, layout) USING {{new_and_old}};
    END IF;
    PERFORM pgpermit._retire_from({{policy}}, departures, may_be_move => TG_LEVEL = 'ROW');
END;
