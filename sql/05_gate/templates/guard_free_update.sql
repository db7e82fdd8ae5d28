-- Most updates are of one row, and leave its code and its guarded columns alone. They return before all else, because
-- each transaction sets up anew every expression that it meets. One of pgpermit's own goes on, to use its permit.
IF TG_OP = 'UPDATE' AND {{policy}}.mode <> 'off' AND {{if_same_columns}} = {{triggering_table}}
   AND pgpermit._offer({{id}}) = ''
THEN
    DECLARE
        may_be_edit boolean;  -- NULL without rows
    BEGIN
        SELECT NOT {{is_untouched}} OR EXISTS (SELECT FROM {{new_rows}} n OFFSET 1) INTO may_be_edit
        FROM {{old_rows}} o, {{new_rows}} n;
        IF may_be_edit IS NOT TRUE THEN
            RETURN NULL;
        END IF;
    END;
END IF;
