-- Tries the inserts, halving a statement that fails until the bad rows stand alone, and keeps nothing. The table's own
-- constraints speak before the gate does, so this also works for permits that still wait for approval.
CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_rehearse(collection text, permit_ids uuid[])
RETURNS TABLE (permit_id uuid, error_state text, message text) LANGUAGE plpgsql AS $$
DECLARE
    step record;
    spans int4range[];
    span int4range;
    failures integer := 0;
BEGIN
    SET CONSTRAINTS ALL IMMEDIATE;
    <<steps>>
    FOR part IN 1 .. greatest(pg_catalog.cardinality(permit_ids), 1) BY 10000 LOOP
        FOR step IN SELECT * FROM pgpermit.in_insert_steps(collection, permit_ids[part:part + 9999]) LOOP
            spans := ARRAY[pg_catalog.int4range(0, pg_catalog.cardinality(step.step_permits))];
            WHILE spans <> '{}' LOOP
                span := spans[1];
                spans := spans[2:];
                BEGIN
                    PERFORM pgpermit.in_insert(step.statement, pg_catalog.jsonb_path_query_array(step.payloads, '$[$first to $last]',
                        pg_catalog.jsonb_build_object('first', lower(span), 'last', upper(span) - 1)), step.admitting);
                EXCEPTION
                    WHEN transaction_rollback OR lock_not_available THEN
                        RAISE;
                    WHEN OTHERS THEN
                        -- Without approval the gate refuses, earlier rows that this one refers to are missing, and among many
                        -- permits without a code the gate may name the wrong one.
                        IF NOT step.is_approved AND (SQLSTATE = 'PP008' OR (SQLSTATE = '23503' AND step.is_ordered AND permit_ids[2] IS NOT NULL)
                                OR (SQLSTATE IN ('PP001', 'PP002') AND step.admitting IS NOT NULL AND permit_ids[50] IS NOT NULL)) THEN
                            NULL;
                        ELSIF upper(span) - lower(span) > 1 THEN
                            spans := ARRAY[pg_catalog.int4range(lower(span), (lower(span) + upper(span)) / 2),
                                           pg_catalog.int4range((lower(span) + upper(span)) / 2, upper(span))] || spans;
                        ELSE
                            RETURN QUERY SELECT step.step_permits[upper(span)], SQLSTATE, SQLERRM;
                            failures := failures + 1;
                            EXIT steps WHEN failures = 100;
                        END IF;
                END;
            END LOOP;
        END LOOP;
    END LOOP;
    RAISE SQLSTATE 'PP999';
EXCEPTION WHEN SQLSTATE 'PP999' THEN
    RETURN;  -- the inserts are undone; the rows returned so far are not
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_rehearse IS 'Lists up to 100 of the caller''s permits whose rows the table would refuse. Keeps nothing.';
