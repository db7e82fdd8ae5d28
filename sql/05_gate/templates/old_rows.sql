-- The codes that a DELETE took away, in parts of bounded size.
SELECT array_agg(r.code) FROM (SELECT row_number() OVER () / 50000 AS part, {{code}} AS code FROM {{old_rows}} n) r
GROUP BY r.part
