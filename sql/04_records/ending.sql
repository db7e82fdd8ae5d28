-- Ends those of the permits that are still live, waiting for any transaction that is using one. One whose time has run
-- out ends as EXPIRED, whatever was asked.
CREATE OR REPLACE FUNCTION pgpermit._end_permits(ids uuid[], status pgpermit._end_status, reason text) RETURNS integer
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    ender constant text := (pgpermit._caller()).principal;
    at constant timestamptz := clock_timestamp();
    gone record;
    ended_count integer := 0;
BEGIN
    FOR gone IN
        WITH deleted AS (
            DELETE FROM pgpermit._live_permit l
            WHERE l.slot = ANY (ARRAY(SELECT p.slot FROM pgpermit._permit p WHERE p.id = ANY (ids)))
              AND (l.permit_id IN (SELECT unnest(ids))) IS TRUE
              AND (_end_permits.status <> 'EXPIRED' OR l.expires_at <= at)
            RETURNING l.permit_id, CASE WHEN l.expires_at <= at THEN l.expires_at END AS expired_at)
        SELECT d.expired_at, array_agg(d.permit_id) AS ids FROM deleted d GROUP BY d.expired_at
    LOOP
        UPDATE pgpermit._permit p
        SET ended = CASE WHEN gone.expired_at IS NULL THEN _end_permits.status ELSE 'EXPIRED' END,
            ended_at = coalesce(gone.expired_at, at), ended_by = CASE WHEN gone.expired_at IS NULL THEN ender END,
            end_reason = CASE WHEN gone.expired_at IS NULL THEN reason END
        WHERE p.id = ANY (gone.ids);
        ended_count := ended_count + cardinality(gone.ids);
    END LOOP;
    RETURN ended_count;
END $$;

-- For permits that were taken, and then got no row or no birth.
CREATE OR REPLACE FUNCTION pgpermit._fail_taken(ids uuid[], reason text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    UPDATE pgpermit._permit p
    SET ended = 'FAILED', ended_at = clock_timestamp(), ended_by = session_user, end_reason = reason
    WHERE p.id = ANY (ids) AND p.ended IS NULL
      AND (SELECT r.retired_at IS NULL FROM pgpermit._record r WHERE r.permit_id = p.id) IS NOT TRUE;
END $$;
