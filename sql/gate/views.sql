CREATE OR REPLACE VIEW pgpermit._birth_state AS
SELECT b.id, c.name AS collection_name, b.code AS entity_code, coalesce((b.adopted ->> 'born_at')::timestamptz, b.recorded_at) AS born_at,
       b.path::text, b.permit_id, coalesce(b.origin, p.tool) AS dot_origin,
       CASE WHEN b.adopted IS NOT NULL THEN b.adopted ->> 'species' ELSE pgpermit.in_species(b.permit_id, p.species, v.settings) END AS species_code,
       coalesce(b.adopted, v.settings) ->> 'composition_level' AS composition_level,
       coalesce(b.adopted ->> 'role', p.governance_role::text, v.settings ->> 'governance_role') AS governance_role,
       b.retired_at, b.principal, b.exception_id, b.collection_id, b.concern, b.is_backfilled, b.recorded_at
FROM pgpermit._birth b
JOIN pgpermit._collection c ON c.id = b.collection_id
LEFT JOIN pgpermit._permit p ON p.id = b.permit_id
LEFT JOIN pgpermit._policy v ON v.collection_id = b.collection_id AND v.version = coalesce(p.policy_version, b.policy_version);

CREATE OR REPLACE VIEW pgpermit.birth_registry WITH (security_barrier) AS
SELECT id, collection_name, entity_code, born_at, path, permit_id, dot_origin, species_code, composition_level, governance_role,
       retired_at, principal, exception_id
FROM pgpermit._birth_state WHERE collection_id = ANY ((SELECT pgpermit.in_readable())::integer[]);
COMMENT ON VIEW pgpermit.birth_registry IS 'Every birth: that a row came to exist, and by which path. Live while retired_at is NULL.';

CREATE OR REPLACE VIEW pgpermit.v_birth_admission_permit_violation WITH (security_barrier) AS
SELECT id, collection_name, entity_code, born_at, path, dot_origin, principal, retired_at, concern IS NOT NULL AS is_open
FROM pgpermit._birth_state WHERE path = 'violation' AND collection_id = ANY ((SELECT pgpermit.in_readable())::integer[]);
COMMENT ON VIEW pgpermit.v_birth_admission_permit_violation IS 'Births after the cutoff that had no permit. Open until acknowledged or retired.';
