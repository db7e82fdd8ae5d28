-- How a permit is written: one for each row of the relation "asked". Whoever includes this has the variables "request"
-- and "id_prefix", and adds ON CONFLICT and RETURNING. Racing copies of a request meet on one_permit_per_attempt: one
-- makes the permit, and the others wait and then find it.
INSERT INTO pgpermit._permit AS p (id, attempt, names_code, slot, payload, collection_id, policy_version, requested_at,
    expires_at, governance_role, role_stated, species, species_stated, principal, actor, tool, request_key, approval_id,
    operation, old_values, implied, birth_id, request_reason, is_spared, column_numbers, cause)
SELECT pgpermit._permit_id(id_prefix, a.ordinal), a.attempt, (a.r).code IS NOT NULL, (a.r).slot, (a.r).payload,
       request.collection_id, request.policy_version, request.asked_at,
       CASE WHEN NOT request.is_immediate THEN request.expires_at END, request.governance_role, request.role_stated,
       request.species, request.species_stated, request.principal, nullif(request.actor, request.principal),
       request.tool, request.request_key, request.approval_id,
       (a.r).operation, (a.r).old_values, CASE WHEN (a.r).operation IS NULL OR request.is_spared THEN (a.r).implied END,
       a.birth_id, CASE WHEN request.approval_id IS NULL THEN request.reason END, request.is_spared,
       pgpermit._own_numbers(request.unnoted_numbers, a.r), (a.r).cause
FROM asked a (ordinal, attempt, r, birth_id)
