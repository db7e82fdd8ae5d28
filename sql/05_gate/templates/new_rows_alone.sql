-- The rows of an INSERT as _arrivals, where there is no permit to look for.
SELECT array_agg(r.code), '{}'::uuid[], '{}'::text[], '{}'::jsonb[]
FROM (SELECT row_number() OVER () / 50000 AS part, {{code}} AS code FROM {{new_rows}} n) r
GROUP BY r.part
ORDER BY r.part
