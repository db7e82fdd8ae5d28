-- A _match for the row n: the permit that was offered for it or else the live one for its code, if it fits.
coalesce(
    CASE WHEN n."pgpermit offer" IS NOT NULL THEN (
        SELECT pgpermit._match({{policy}}, p.*) FROM pgpermit._permit p
        WHERE p.id = n."pgpermit offer" AND (
            {{> fits}}) IS TRUE) END,
    (SELECT (SELECT pgpermit._match({{policy}}, p.*) FROM pgpermit._permit p
             WHERE p.id = l.permit_id AND (
                 {{> fits}}) IS TRUE)
     FROM pgpermit._live l WHERE l.slot = {{code}} AND l.collection_id = {{id}} AND l.names_code))
