-- The permit for the edit d of the row with the birth b, and how it differs. It fits if nothing does: see _edit_fits.
-- It is the live one for the code or else the latest, which may be immediate.
SELECT
    p.id,
    -- An immediate permit is in hand only until it is used. After that it has to be taken, which fails.
    CASE
        WHEN p.expires_at IS NULL AND (SELECT true FROM pgpermit._edit used WHERE used.permit_id = p.id) THEN p.slot
        ELSE (pgpermit._match({{policy}}, p.*)).live_slot
    END AS live_slot,
    nullif({{old_spellings}}, g.given) AS unexpected,
    CASE d.operation WHEN 'change' THEN nullif({{unmatched_change}}, '{}') END AS unmatched,
    CASE WHEN NOT p.payload ?& d.columns THEN pgpermit._missing_keys(p.payload, d.columns) END AS unnamed,
    {{is_doubtful}} AS is_doubtful
FROM pgpermit._permit p,
    LATERAL (SELECT pgpermit._expected(p.old_values, p.implied)) g (given)
WHERE p.id = coalesce(
        (SELECT l.permit_id FROM pgpermit._live l WHERE l.slot = d.code AND l.collection_id = {{id}} AND l.names_code),
        (SELECT x.id FROM pgpermit._permit x
         WHERE x.collection_id = {{id}} AND x.names_code AND x.slot = d.code ORDER BY x.attempt DESC LIMIT 1))
  AND (p.operation = d.operation AND p.birth_id = b.id AND pgpermit._suits_policy({{policy}}, p.*)) IS TRUE
LIMIT 1
