CREATE OR REPLACE VIEW pgpermit.birth_approval WITH (security_barrier) AS
SELECT a.id AS approval_id, c.name AS collection_name, a.kind::text,
       CASE WHEN a.status = 'PENDING' AND a.expires_at <= pgpermit.in_clock() THEN 'EXPIRED'
           ELSE a.status::text END AS status,
       a.principal, a.actor AS requested_by_actor, a.requested_at, a.expires_at, a.decided_at,
       a.needed AS approvals_needed,
       a.row_count, a.digest, coalesce(a.bound_columns, '{}') AS bound_columns,
       (SELECT p.slot FROM pgpermit._permit p WHERE p.approval_id = a.id AND a.row_count = 1
          AND p.names_code) AS entity_code,
       (SELECT coalesce(jsonb_agg(jsonb_build_object('principal', v.principal, 'actor', v.actor, 'approves', v.approves,
                                                     'reason', v.reason, 'voted_at', v.voted_at) ORDER BY v.voted_at),
                                                         '[]')
        FROM pgpermit._vote v WHERE v.approval_id = a.id) AS votes,
       a.status = 'PENDING' AND pgpermit.in_can_decide(a.id) AS can_decide, a.is_all_or_none,
       CASE a.kind WHEN 'rows' THEN coalesce(a.operation::text, 'birth') END AS operation,
       coalesce(a.row_count - a.edit_count, 0) AS new_rows, CASE a.operation WHEN 'change' THEN a.edit_count
           ELSE 0 END AS changed_rows,
       CASE a.operation WHEN 'remove' THEN a.edit_count ELSE 0 END AS removed_rows, a.same_count AS same_rows,
       CASE WHEN s.sees_values THEN a.reason END AS reason,
       CASE WHEN x.ended_at IS NOT NULL THEN CASE WHEN x.error IS NULL THEN 'applied' ELSE 'failed' END
            WHEN a.expires_at <= pgpermit.in_clock() THEN NULL
            WHEN (SELECT true FROM pgpermit._due_application d WHERE d.approval_id = x.approval_id) THEN 'due'
            WHEN c.applies AND a.asked_as IS NOT NULL AND a.status = 'PENDING' THEN 'planned' END AS application,
       a.asked_as, x.worker AS applied_by, x.ended_at AS applied_at, CASE WHEN s.sees_values
           THEN x.error END AS apply_error
FROM pgpermit._approval a JOIN pgpermit._collection c ON c.id = a.collection_id
LEFT JOIN pgpermit._application x ON x.approval_id = a.id,
-- A reason or an error can quote a value.
LATERAL (SELECT a.collection_id = ANY ((SELECT pgpermit.in_values_readable())::integer[])
             OR a.principal = (SELECT pgpermit.in_principal())) s (sees_values)
WHERE a.collection_id = ANY ((SELECT pgpermit.in_readable())::integer[]);
COMMENT ON VIEW pgpermit.birth_approval IS
    'Requests for approval: of rows, of a migration window or of a break-glass grant.';
