-- How a birth is written: one for each usable code in the relation "newborn", with what they share in the relation
-- "way". Whoever includes this defines both, and adds ON CONFLICT and RETURNING.
INSERT INTO pgpermit._birth (code, permit_id, collection_id, policy_version, path, exception_id, is_backfilled,
                             principal, origin, touched_in)
SELECT b.code, b.permit_id, w.*
FROM way w, newborn b (code, permit_id)
WHERE pgpermit._is_usable(b.code)
