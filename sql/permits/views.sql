CREATE OR REPLACE VIEW pgpermit._permit_state AS
SELECT p.id AS permit_id, c.name AS collection_name, CASE WHEN p.names_code THEN p.slot ELSE b.code END AS entity_code, s.status,
       pgpermit.in_idempotency_key(v.collection_name, CASE WHEN p.names_code THEN p.slot END, p.payload, p.species,
                                   p.governance_role::text, p.request_key) AS idempotency_key,
       p.actor AS requested_by_actor, p.tool AS requested_by_dot, p.requested_at, coalesce(a.expires_at, p.expires_at) AS expires_at,
       p.approval_id, p.species AS species_code, v.settings ->> 'composition_level' AS composition_level,
       p.governance_role::text, v.collection_name || '@' || v.version AS policy_snapshot_ref, b.recorded_at AS consumed_at,
       CASE WHEN s.status = 'FINALIZED' THEN b.id END AS finalized_birth_id, p.end_reason AS failure_reason, p.principal, p.payload,
       coalesce(p.ended_at, CASE WHEN s.status = 'EXPIRED' THEN l.expires_at END) AS ended_at, p.ended_by, p.ended_in,
       p.collection_id, p.names_code, p.slot, p.attempt, b.id AS birth_id, b.code AS born_code, b.principal AS inserted_by, l.claimed_by,
       CASE WHEN a.status = 'APPROVED' THEN a.decided_at END AS approved_at
FROM pgpermit._permit p
JOIN pgpermit._collection c ON c.id = p.collection_id
LEFT JOIN pgpermit._policy v ON v.collection_id = p.collection_id AND v.version = p.policy_version
LEFT JOIN pgpermit._live l ON l.slot = p.slot AND l.collection_id = p.collection_id AND l.names_code = p.names_code AND l.permit_id = p.id
LEFT JOIN pgpermit._birth b ON b.permit_id = p.id
LEFT JOIN pgpermit._approval a ON a.id = p.approval_id,
LATERAL (SELECT CASE
    WHEN p.ended IS NOT NULL THEN p.ended::text
    WHEN l.expires_at <= pgpermit.in_clock() THEN 'EXPIRED'
    WHEN l.status IS NOT NULL THEN l.status::text
    WHEN b.id IS NULL OR p.id IN (SELECT unnest(u.permit_ids) FROM pgpermit._unconfirmed u) THEN 'CONSUMED'
    ELSE 'FINALIZED' END AS status) s;

-- Two branches, so that a search by code can use an index.
CREATE OR REPLACE VIEW pgpermit.birth_admission_permit WITH (security_barrier) AS
SELECT s.permit_id, s.collection_name, s.code AS entity_code, s.status, s.idempotency_key, s.requested_by_actor, s.requested_by_dot,
       s.requested_at, s.expires_at, s.approval_id, s.species_code, s.composition_level, s.governance_role, s.policy_snapshot_ref,
       s.consumed_at, s.finalized_birth_id, s.failure_reason, s.principal,
       CASE WHEN s.collection_id = ANY ((SELECT pgpermit.in_values_readable())::integer[])
              OR (SELECT pgpermit.in_principal()) IN (s.principal, s.claimed_by) THEN s.payload END AS payload,
       s.ended_at, s.ended_by
FROM (SELECT x.slot AS code, x.* FROM pgpermit._permit_state x WHERE x.names_code
      UNION ALL
      SELECT x.born_code, x.* FROM pgpermit._permit_state x WHERE NOT x.names_code) s
WHERE s.collection_id = ANY ((SELECT pgpermit.in_readable())::integer[]);
COMMENT ON VIEW pgpermit.birth_admission_permit IS 'Every permit, with its status as of now.';

CREATE OR REPLACE VIEW pgpermit.v_birth_admission_permit_status AS
SELECT collection_name, status, count(*) AS count FROM pgpermit.birth_admission_permit GROUP BY collection_name, status;
COMMENT ON VIEW pgpermit.v_birth_admission_permit_status IS 'How many permits each collection has in each status.';

CREATE OR REPLACE VIEW pgpermit.v_birth_admission_permit_pending AS
SELECT p.* FROM pgpermit._live l, LATERAL (SELECT * FROM pgpermit.birth_admission_permit x WHERE x.permit_id = l.permit_id LIMIT 1) p
WHERE p.status IN ('REQUESTED', 'RESERVED');
COMMENT ON VIEW pgpermit.v_birth_admission_permit_pending IS 'Live permits: waiting for approval, or ready for use.';

CREATE OR REPLACE VIEW pgpermit.v_birth_admission_permit_failed AS
SELECT p.* FROM (SELECT x.id FROM pgpermit._permit x WHERE x.ended_at IS NOT NULL UNION ALL SELECT l.permit_id FROM pgpermit._live l) e,
     LATERAL (SELECT * FROM pgpermit.birth_admission_permit x WHERE x.permit_id = e.id LIMIT 1) p
WHERE p.status IN ('FAILED', 'EXPIRED');
COMMENT ON VIEW pgpermit.v_birth_admission_permit_failed IS 'Permits that failed or expired.';

CREATE OR REPLACE VIEW pgpermit.v_birth_admission_permit_stuck AS
SELECT * FROM pgpermit.birth_admission_permit WHERE status = 'CONSUMED';
COMMENT ON VIEW pgpermit.v_birth_admission_permit_stuck IS 'Permits that were used but not confirmed. Outside their own transaction, a sign of tampering.';
