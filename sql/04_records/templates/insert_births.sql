-- How a birth is written: one for each usable code in the relation "newborn", with what they share in the relation
-- "way". Whoever includes this defines both, and adds ON CONFLICT and RETURNING.
INSERT INTO pgpermit._birth (
    code, permit_id, collection_id, policy_version, path, exception_id, is_backfilled, principal, origin, touched_in)
SELECT newborn.code, newborn.permit_id, way.*
FROM way, newborn AS newborn (code, permit_id)
WHERE pgpermit._is_usable(newborn.code)
