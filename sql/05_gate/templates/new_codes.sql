-- The same for the new codes of an UPDATE. Only a permit that names a code can admit it.
SELECT array_agg(m.code), array_agg((m.match).permit_id), array_agg((m.match).live_slot), NULL::jsonb[]
FROM (SELECT n."pgpermit ordinal" / 50000 AS part, {{code}} AS code,
             {{> fitting_permit}} AS match
      FROM (SELECT row_number() OVER () AS "pgpermit ordinal", n.*, NULL::uuid AS "pgpermit offer"
            FROM {{new_rows}} n) n
      WHERE (n."pgpermit ordinal" IN (SELECT x.ordinal FROM (
          {{> changed_codes}}) x)) IS TRUE
      OFFSET 0) m
GROUP BY m.part ORDER BY m.part
