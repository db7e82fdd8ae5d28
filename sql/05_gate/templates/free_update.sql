-- Returns if the statement has updated no row, or one in which nothing has changed that the gate cares for.
-- It comes before all else, because each transaction sets up anew every expression that it meets.
DECLARE
    needs_judging boolean;
BEGIN
    SELECT NOT {{is_free_update}} OR EXISTS (SELECT FROM {{new_rows}} n OFFSET 1)
    INTO needs_judging
    FROM {{old_rows}} o, {{new_rows}} n;
    IF needs_judging IS NOT TRUE THEN
        RETURN NULL;
    END IF;
END;
