-- Tries the statements, halving one that fails until the bad rows stand alone, and keeps nothing. The table's own
-- constraints speak before the gate does, so this also works for permits that still wait for approval.
CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_rehearse(collection text, permit_ids uuid[],
    raises boolean DEFAULT false) RETURNS TABLE (permit_id uuid, error_state text, message text) LANGUAGE plpgsql AS $$
DECLARE
    step record;
    untried pgpermit._insertion[];
    i pgpermit._insertion;
    half integer;
    is_excused boolean;
    failures integer := 0;
BEGIN
    -- PostgreSQL gives the caller its own timing of constraints back only if this block has set some itself.
    SET CONSTRAINTS pgpermit.finalize DEFERRED;
    BEGIN
        SET CONSTRAINTS ALL IMMEDIATE;
    EXCEPTION WHEN integrity_constraint_violation OR SQLSTATE 'PP007' THEN
        NULL;  -- the caller's earlier writes are not complete yet, so deferred constraints cannot be tried
    END;
    PERFORM pgpermit.in_bound_waits();
    <<parts>>
    FOR part IN 1 .. greatest(pg_catalog.cardinality(permit_ids), 1) BY 10000 LOOP
        FOR step IN SELECT * FROM pgpermit.in_insertions(collection, permit_ids[part:part + 9999]) LOOP
            untried := ARRAY[step.insertion];
            WHILE pg_catalog.cardinality(untried) > 0 LOOP
                i := untried[1];
                untried := untried[2:];
                half := pg_catalog.cardinality(i.payloads) / 2;
                BEGIN
                    PERFORM pgpermit.in_insert(i);
                EXCEPTION
                    WHEN transaction_rollback OR lock_not_available THEN
                        RAISE;
                    WHEN OTHERS THEN
                        -- Without approval the gate refuses, and so earlier rows that this one refers to are missing.
                        is_excused := SQLSTATE = 'PP008' OR (SQLSTATE = '23503' AND step.may_lack_parents);
                        IF raises AND NOT is_excused THEN
                            RAISE;
                        ELSIF half > 0 AND (step.stops_at_first OR NOT is_excused) THEN
                            untried := ARRAY[
                                ROW(i.collection_id, i.statement, i.payloads[:half],
                                    pg_catalog.left(i.offer, half * 32)),
                                ROW(i.collection_id, i.statement, i.payloads[half + 1:],
                                    pg_catalog.right(i.offer, -half * 32))
                            ]::pgpermit._insertion[] || untried;
                        ELSIF NOT is_excused THEN
                            RETURN QUERY SELECT i.offer::pg_catalog.uuid, SQLSTATE, SQLERRM;
                            failures := failures + 1;
                            EXIT parts WHEN failures = 100;
                        END IF;
                END;
            END LOOP;
        END LOOP;
    END LOOP;
    RAISE SQLSTATE 'PP999';
EXCEPTION WHEN SQLSTATE 'PP999' THEN
    RETURN;  -- the writes are undone; the rows returned so far are not
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_rehearse IS
    'Lists up to 100 of the caller''s permits whose rows the table would refuse, or raises the first error.';
