-- How a permit is written: one for each row of the relation "asked". "c" and "request" are variables of whoever
-- includes this, who also adds ON CONFLICT and RETURNING. Racing copies of a request meet on
-- one_permit_per_attempt: one makes the permit, and the others wait and then find it.
INSERT INTO pgpermit._permit AS p (id, attempt, names_code, slot, payload, collection_id, policy_version, requested_at,
    expires_at, governance_role, role_stated, species, species_stated, principal, actor, tool, request_key, approval_id,
    made_in, is_immediate)
SELECT pgpermit._permit_id(request, a.ordinal), a.attempt, a.code IS NOT NULL, a.slot, a.payload, c.id, c.policy_version,
       request.asked_at, request.expires_at, request.governance_role, request.role_stated, request.species,
       request.species_stated, request.principal, request.actor, request.tool, request.request_key, request.approval_id,
       pg_current_xact_id(), pgpermit._is_immediate(request)
FROM asked a (ordinal, attempt, code, slot, payload)
