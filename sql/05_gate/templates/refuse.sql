DECLARE
    differences jsonb;
BEGIN
    IF pgpermit._may_have_near_permits({{id}}, progress.refused_code) THEN
        EXECUTE pgpermit._query('near_permits', (pgpermit._changed_table(policy, TG_RELID)).query_parts)
        INTO differences
        USING {{new_and_old}}, progress.refused_code;
    END IF;
    PERFORM pgpermit._raise(
        pgpermit._row_refusal(policy, progress.refused_code, progress.refused_count - 1, differences));
END;
