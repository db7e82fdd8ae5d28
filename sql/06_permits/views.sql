CREATE OR REPLACE VIEW pgpermit.birth_registry WITH (security_barrier) AS
SELECT id, collection_name, entity_code, born_at, path, permit_id, dot_origin, species_code, composition_level,
       governance_role, retired_at, principal, exception_id
FROM pgpermit._birth_state WHERE collection_id = ANY ((SELECT pgpermit.in_readable())::integer[]);
COMMENT ON VIEW pgpermit.birth_registry IS
    'Every birth: that a row came to exist, and by which path. Live while retired_at is NULL.';

CREATE OR REPLACE VIEW pgpermit.edit_registry WITH (security_barrier) AS
SELECT id, collection_name, entity_code, operation, columns, recorded_at, path, birth_id, permit_id, exception_id,
       principal, dot_origin
FROM pgpermit._edit_state WHERE collection_id = ANY ((SELECT pgpermit.in_readable())::integer[]);
COMMENT ON VIEW pgpermit.edit_registry IS 'Every change and removal that a guard has let through, and by which path.';

CREATE OR REPLACE VIEW pgpermit.v_birth_admission_violation WITH (security_barrier) AS
SELECT s.id, s.collection_name, s.entity_code, s.born_at, s.path, s.dot_origin, s.principal, s.retired_at,
       EXISTS (SELECT FROM pgpermit._concerning_record o WHERE o.record_id = s.id) AS is_open, s.operation
FROM (SELECT id, collection_id, collection_name, entity_code, born_at, path, dot_origin, principal, retired_at,
             'birth' AS operation
      FROM pgpermit._birth_state
      UNION ALL
      SELECT id, collection_id, collection_name, entity_code, recorded_at, path, dot_origin, principal, NULL, operation
      FROM pgpermit._edit_state) s
WHERE s.path = 'violation' AND s.collection_id = ANY ((SELECT pgpermit.in_readable())::integer[]);
COMMENT ON VIEW pgpermit.v_birth_admission_violation IS
    'Births and edits after the cutoff that had no permit. Open until acknowledged, or a birth is retired.';

-- Two branches, so that a search by code can use an index.
CREATE OR REPLACE VIEW pgpermit.birth_admission_permit WITH (security_barrier) AS
SELECT s.permit_id, s.collection_name, s.code AS entity_code, s.status, s.idempotency_key, s.requested_by_actor,
       s.requested_by_dot, s.requested_at, s.expires_at, s.approval_id, s.species_code, s.composition_level,
       s.governance_role, s.policy_snapshot_ref, s.consumed_at, s.finalized_birth_id,
       -- An error's message can quote a value.
       CASE WHEN s.ended_in IS NULL OR (SELECT true FROM pgpermit._visible_permit v WHERE v.id = s.permit_id)
            THEN s.failure_reason END AS failure_reason,
       s.principal,
       CASE WHEN (SELECT true FROM pgpermit._visible_permit v WHERE v.id = s.permit_id) THEN s.payload END AS payload,
       s.ended_at, s.ended_by, s.operation,
       CASE WHEN s.old_values IS NOT NULL AND (SELECT true FROM pgpermit._visible_permit v WHERE v.id = s.permit_id)
            THEN s.old_values END AS old_values,
       CASE WHEN s.implied IS NOT NULL AND (SELECT true FROM pgpermit._visible_permit v WHERE v.id = s.permit_id)
            THEN s.implied END AS implied_values,
       CASE WHEN s.reason IS NOT NULL AND (SELECT true FROM pgpermit._visible_permit v WHERE v.id = s.permit_id)
            THEN s.reason END AS reason,
       s.spared_by,
       -- The requester may not be allowed to read these.
       CASE WHEN s.operation <> 'birth' AND s.approval_id IS NOT NULL
                 AND s.collection_id = ANY ((SELECT pgpermit.in_values_readable())::integer[])
            THEN (SELECT b.new_values FROM pgpermit._spared_before b WHERE b.permit_id = s.permit_id)
            END AS spared_values,
       CASE WHEN s.operation <> 'birth' AND s.approval_id IS NOT NULL
                 AND s.collection_id = ANY ((SELECT pgpermit.in_values_readable())::integer[])
            THEN (SELECT b.old_values FROM pgpermit._spared_before b WHERE b.permit_id = s.permit_id)
            END AS spared_old_values,
       s.caused_by
FROM (SELECT x.slot AS code, x.* FROM pgpermit._permit_state x WHERE x.names_code
      UNION ALL
      SELECT x.born_code, x.* FROM pgpermit._permit_state x WHERE NOT x.names_code) s
WHERE s.collection_id = ANY ((SELECT pgpermit.in_readable())::integer[]);
COMMENT ON VIEW pgpermit.birth_admission_permit IS 'Every permit, with its status as of now.';

CREATE OR REPLACE VIEW pgpermit.v_birth_admission_permit_status AS
SELECT collection_name, status, count(*) AS count FROM pgpermit.birth_admission_permit GROUP BY collection_name, status;
COMMENT ON VIEW pgpermit.v_birth_admission_permit_status IS 'How many permits each collection has in each status.';

CREATE OR REPLACE VIEW pgpermit.v_birth_admission_pending AS
SELECT p.*
FROM pgpermit._live l,
     LATERAL (SELECT * FROM pgpermit.birth_admission_permit x WHERE x.permit_id = l.permit_id LIMIT 1) p
WHERE p.status IN ('REQUESTED', 'RESERVED');
COMMENT ON VIEW pgpermit.v_birth_admission_pending IS 'Live permits: waiting for approval, or ready for use.';

CREATE OR REPLACE VIEW pgpermit.v_birth_admission_failed AS
SELECT p.*
FROM (SELECT x.id FROM pgpermit._permit x WHERE x.ended_at IS NOT NULL
      UNION ALL SELECT l.permit_id FROM pgpermit._live l) e,
     LATERAL (SELECT * FROM pgpermit.birth_admission_permit x WHERE x.permit_id = e.id LIMIT 1) p
WHERE p.status IN ('FAILED', 'EXPIRED');
COMMENT ON VIEW pgpermit.v_birth_admission_failed IS 'Permits that failed or expired.';

CREATE OR REPLACE VIEW pgpermit.v_birth_admission_stuck AS
SELECT * FROM pgpermit.birth_admission_permit WHERE status = 'CONSUMED';
COMMENT ON VIEW pgpermit.v_birth_admission_stuck IS
    'Permits that were used but not confirmed. Outside their own transaction, a sign of tampering.';

DO $$
DECLARE
    topic text;
BEGIN
    FOREACH topic IN ARRAY ARRAY['violation', 'pending', 'failed', 'stuck'] LOOP
        EXECUTE format('CREATE OR REPLACE VIEW pgpermit.v_birth_admission_permit_%1$s AS
                            SELECT * FROM pgpermit.v_birth_admission_%1$s;
                        COMMENT ON VIEW pgpermit.v_birth_admission_permit_%1$s IS
                            ''Another name for v_birth_admission_%1$s.''', topic);
    END LOOP;
END $$;
