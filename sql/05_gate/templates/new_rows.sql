-- The rows of an INSERT with the permits that fit them, as _arrivals in parts of bounded size. It only reads.
WITH column_sets (list) AS MATERIALIZED (SELECT pgpermit._column_sets({{id}}, true))
SELECT array_agg(m.code), array_agg((m.match).permit_id), array_agg((m.match).live_slot), array_agg(m.look_alikes)
FROM (SELECT n."pgpermit ordinal" / 50000 AS part, {{code}} AS code,
             {{> fitting_permit}} AS match,
             -- Inside a trigger, the offer may be an outer statement's.
             CASE WHEN (n."pgpermit offer" IS NULL OR pg_trigger_depth() > 1)
                       AND (SELECT s.list <> '{}' FROM column_sets s) THEN
                 {{> look_alikes}} END AS look_alikes
      FROM (SELECT row_number() OVER () AS "pgpermit ordinal", n.*,
                   CASE WHEN (SELECT pgpermit._offer({{id}}) <> '') THEN pgpermit._offered_at(
                       (SELECT decode(pgpermit._offer({{id}}), 'hex')), row_number() OVER ()) END AS "pgpermit offer"
            FROM {{new_rows}} n) n
      OFFSET 0) m
GROUP BY m.part ORDER BY m.part
