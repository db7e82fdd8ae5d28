-- Runs at commit, once for each statement that used permits: every one of them must have its birth and its row.
CREATE OR REPLACE FUNCTION pgpermit._finalize() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    used constant uuid[] := NEW.permit_ids;  -- from PostgreSQL 18 on, RETURNING has a NEW of its own
    counts integer[];
    born integer;
    lost_permits uuid[];
    lost_codes text[];
    c pgpermit._collection;
BEGIN
    -- The function is gone if this transaction went on to unprotect the table.
    IF pgpermit._gate_function(NEW.collection_id) IS NOT NULL THEN
        counts := pgpermit._count_rows(NEW.collection_id, NEW.codes);
    END IF;
    DELETE FROM pgpermit._unconfirmed u WHERE u.id = NEW.id
    RETURNING cardinality(ARRAY(SELECT 1 FROM pgpermit._birth b WHERE b.permit_id = ANY (used) AND (b.retired_at IS NULL) IS TRUE))
    INTO born;
    IF born = cardinality(used) AND 0 = ANY (counts) IS NOT TRUE THEN
        RETURN NULL;
    END IF;

    SELECT array_agg(r.permit_id), array_agg(r.code) INTO lost_permits, lost_codes
    FROM unnest(used, NEW.codes, counts) r (permit_id, code, row_count)
    WHERE r.row_count = 0 OR (SELECT b.retired_at IS NULL FROM pgpermit._birth b WHERE b.permit_id = r.permit_id) IS NOT TRUE;
    IF lost_permits IS NULL THEN
        RETURN NULL;
    END IF;

    IF NEW.must_exist THEN
        c := pgpermit._collection(NEW.collection_id);
        PERFORM pgpermit._refuse('not_finalized',
            format('the permit for %s in %s was used, but its row is gone', pgpermit._shown(lost_codes[1]), pgpermit._shown(c.name)),
            'Commit the row before you delete it or change its code. Once this transaction is rolled back, the permit is usable again.',
            pgpermit._about(c.name, lost_codes[1]) || jsonb_build_object('permit_id', lost_permits[1]));
    END IF;
    UPDATE pgpermit._birth b SET retired_at = clock_timestamp() WHERE b.permit_id = ANY (lost_permits) AND (b.retired_at IS NULL) IS TRUE;
    UPDATE pgpermit._permit p
    SET ended = 'FAILED', ended_at = clock_timestamp(), ended_by = session_user, end_reason = 'Its row was gone at commit.'
    WHERE p.id = ANY (lost_permits) AND p.ended IS NULL;
    RETURN NULL;
END $$;

-- Constraint triggers have no OR REPLACE.
DROP TRIGGER IF EXISTS finalize ON pgpermit._unconfirmed;
CREATE CONSTRAINT TRIGGER finalize AFTER INSERT ON pgpermit._unconfirmed DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION pgpermit._finalize();
