-- Changing a code is the end of one birth and the start of another. Other columns are the guards' business.
DECLARE
    may_change_code boolean := true;
BEGIN
    IF has_its_columns IS NOT NULL THEN
        SELECT ARRAY(SELECT {{code}} FROM {{old_rows}} n LIMIT 1001)
               <> ARRAY(SELECT {{code}} FROM {{new_rows}} n LIMIT 1001)
            OR EXISTS (SELECT FROM {{new_rows}} n OFFSET 1000)
        INTO may_change_code;
    END IF;
    IF NOT may_change_code THEN
        RETURN NULL;
    END IF;
END;
DECLARE
    layout constant jsonb := pgpermit._present_layout({{policy}}, TG_RELID, TG_OP);
    departures refcursor;
    arrivals refcursor;
    judged record;
BEGIN
    IF layout IS NULL THEN
        RETURN NULL;
    END IF;
    OPEN departures NO SCROLL FOR EXECUTE pgpermit._query('old_codes', {{policy}}, layout) USING {{new_and_old}};
    IF NOT pgpermit._retire_from({{policy}}, departures, may_be_move => false) THEN
        RETURN NULL;
    END IF;
    OPEN arrivals NO SCROLL FOR EXECUTE pgpermit._query('new_codes', {{policy}}, layout) USING {{new_and_old}};
    judged := pgpermit._judge({{policy}}, TG_RELID, arrivals, may_be_move => false);
    {{> refuse}}
END;
