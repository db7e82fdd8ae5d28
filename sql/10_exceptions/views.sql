CREATE OR REPLACE VIEW pgpermit.birth_exception WITH (security_barrier) AS
SELECT e.id AS exception_id, e.kind::text, c.name AS collection_name, e.role_name AS role, e.reason,
       CASE WHEN e.reviewed_at IS NOT NULL THEN 'REVIEWED'
            WHEN e.closed_at IS NOT NULL OR e.expires_at <= pgpermit.in_clock() THEN 'CLOSED'
            WHEN e.opened_at IS NULL THEN 'REQUESTED' ELSE 'OPEN' END AS status,
       e.principal, e.approval_id, e.requested_at, e.opened_at, e.expires_at, extract(epoch
           FROM e.ttl)::float8 AS ttl_seconds, e.row_limit,
       (SELECT coalesce(sum(u.row_count), 0) FROM pgpermit._exception_use u
        WHERE u.exception_id = e.id) AS rows_admitted,
       e.closed_at, e.closed_by, e.kind = 'break_glass' AND e.opened_at IS NOT NULL
           AND e.reviewed_at IS NULL AS needs_review,
       e.reviewed_at, e.reviewed_by, e.review_note
FROM pgpermit._exception e JOIN pgpermit._collection c ON c.id = e.collection_id
WHERE e.collection_id = ANY ((SELECT pgpermit.in_readable())::integer[]);
COMMENT ON VIEW pgpermit.birth_exception IS 'Migration windows and break-glass grants.';
