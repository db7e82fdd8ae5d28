-- An _arrival for each row of an INSERT. It only reads.
SELECT n."pgpermit ordinal", {{code}}, p.id, p.live_slot,
       CASE WHEN (SELECT pgpermit._column_sets({{id}}, true) <> '{}') AND (p.id = offer.permit_id) IS NOT TRUE THEN ARRAY(
           SELECT (SELECT l.permit_id FROM pgpermit._live l
                   WHERE l.is_findable AND l.slot > v.path AND l.slot < pgpermit._past(v.path)
                     AND (SELECT {{> fits}}
                          FROM pgpermit._permit p WHERE p.id = l.permit_id)
                   LIMIT 1)
           FROM unnest((SELECT pgpermit._column_sets({{id}}, true))) g (given),
                LATERAL (SELECT pgpermit._value_path({{id}}, {{identities}}) OFFSET 0) v (path)) END
FROM (SELECT row_number() OVER () AS "pgpermit ordinal", n.* FROM {{new_rows}} n) n
CROSS JOIN LATERAL (SELECT (SELECT pgpermit._offered({{id}}))[n."pgpermit ordinal"]) offer (permit_id)
LEFT JOIN LATERAL (
    {{> fitting_permit}}) p ON true
