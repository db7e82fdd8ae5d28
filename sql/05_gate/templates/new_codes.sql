-- An _arrival for each new code of an UPDATE. Only a permit that names it can admit it.
SELECT n."pgpermit ordinal", {{code}}, p.id, p.live_slot, NULL::uuid[]
FROM (SELECT row_number() OVER () AS "pgpermit ordinal", n.* FROM {{new_rows}} n) n
CROSS JOIN (SELECT NULL::uuid) offer (permit_id)
LEFT JOIN LATERAL (
    {{> fitting_permit}}) p ON true
WHERE (n."pgpermit ordinal" IN (SELECT x.ordinal FROM (
    {{> changed_codes}}) x)) IS TRUE
