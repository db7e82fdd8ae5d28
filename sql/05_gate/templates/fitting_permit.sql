-- The permit that was offered for the row n or else the live one for its code, if it fits.
SELECT p.id, CASE WHEN NOT pgpermit._is_in_hand(p) THEN p.slot END AS live_slot
FROM (SELECT offer.permit_id WHERE offer.permit_id IS NOT NULL
      UNION ALL
      SELECT l.permit_id FROM pgpermit._live l
      WHERE l.slot = {{code}} AND l.collection_id = {{id}} AND l.names_code) candidate,
     LATERAL (SELECT p.* FROM pgpermit._permit p
              WHERE p.id = candidate.permit_id AND (
                  {{> fits}}) IS TRUE
              OFFSET 0) p
LIMIT 1
