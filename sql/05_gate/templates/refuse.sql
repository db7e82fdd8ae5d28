-- Only here can the refused row be read again, to say how it differs from its permits.
IF judged.refused_count > 0 THEN
    DECLARE
        differences jsonb;
    BEGIN
        IF pgpermit._may_have_near_permits({{id}}, judged.refused_code) THEN
            EXECUTE pgpermit._query('near_permits', {{policy}}, pgpermit._present_layout({{policy}}, TG_RELID, TG_OP))
            INTO differences USING {{new_and_old}}, judged.refused_code;
        END IF;
        PERFORM pgpermit._raise(
            pgpermit._row_refusal({{policy}}, judged.refused_code, judged.refused_count - 1, differences));
    END;
END IF;
