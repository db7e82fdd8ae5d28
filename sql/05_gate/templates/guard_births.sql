-- What the guarded columns of a new row hold is what was allowed.
IF {{keeps_marks}} THEN
    DECLARE
        has_same_columns constant regclass := {{if_same_columns}};
    BEGIN
        IF has_same_columns IS NOT NULL THEN
            {{> first_marks}};
        ELSE
            EXECUTE pgpermit._query('first_marks', {{policy}}, pgpermit._present_layout({{policy}}, TG_RELID, TG_OP))
            USING {{new_and_old}};
        END IF;
    END;
END IF;
