-- A page of birth_admission_permit without working out every permit's status: newest first or, for an approval, in the
-- order of its rows. "after" is the last id of the page before.
CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_list(collection text DEFAULT NULL, status text DEFAULT NULL,
    approval uuid DEFAULT NULL, after uuid DEFAULT NULL, max_rows integer DEFAULT 50) RETURNS SETOF jsonb
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    collection_ids constant integer[] := pgpermit._readable_ids(collection, NULL);
    ids uuid[];
BEGIN
    IF status IS NOT NULL THEN
        PERFORM pgpermit._check_choice('status', status,
            '{REQUESTED,RESERVED,CONSUMED,FINALIZED,FAILED,EXPIRED,CANCELLED,REVOKED}');
    END IF;
    ids := ARRAY(
        SELECT p.id FROM (
            SELECT x.id, x.collection_id, x.approval_id FROM pgpermit._permit x
            WHERE status IS NULL OR status IN ('CONSUMED', 'FINALIZED')
            UNION ALL
            SELECT x.id, x.collection_id, x.approval_id FROM pgpermit._permit x
            WHERE status IN ('FAILED', 'EXPIRED', 'CANCELLED', 'REVOKED') AND x.ended_at IS NOT NULL
            UNION ALL
            SELECT x.id, x.collection_id, x.approval_id
            FROM pgpermit._live l JOIN pgpermit._permit x ON x.id = l.permit_id
            WHERE fn_birth_permit_list.status IN ('REQUESTED', 'RESERVED', 'EXPIRED')) p
        WHERE p.collection_id = ANY (collection_ids) AND (approval IS NULL OR p.approval_id = approval)
          AND (after IS NULL OR approval IS NULL AND p.id < after OR approval IS NOT NULL AND p.id > after)
          AND (status IS NULL
               OR fn_birth_permit_list.status = (SELECT s.status FROM pgpermit._permit_state s
                                                 WHERE s.permit_id = p.id))
        ORDER BY CASE WHEN approval IS NOT NULL THEN p.id END, p.id DESC LIMIT max_rows);
    RETURN QUERY SELECT to_jsonb(v) FROM pgpermit.birth_admission_permit v WHERE v.permit_id = ANY (ids)
    ORDER BY CASE WHEN approval IS NOT NULL THEN v.permit_id END, v.permit_id DESC;
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_list IS
    'A page of permits: newest first or, for one approval, in the order of its rows.';
