-- Raised from here, which keeps the error's context short.
IF judged.refused_count > 0 THEN
    DECLARE
        differences jsonb;
    BEGIN
        EXECUTE pgpermit._query('near_permits', {{policy}}, pgpermit._present_layout({{policy}}, TG_RELID, TG_OP))
        INTO differences USING {{new_and_old}}, (judged.refused).ordinal;
        PERFORM pgpermit._raise(
            pgpermit._row_refusal({{policy}}, judged.refused, judged.refused_count - 1, differences));
    END;
END IF;
