-- The same without an index. A full join is always hashed or merged, so the table is read once.
SELECT array_agg(least(coalesce(t.count, 0), 2)::integer ORDER BY c.ordinal) FILTER (WHERE c.ordinal IS NOT NULL)
FROM unnest($1) WITH ORDINALITY c (code, ordinal)
FULL JOIN (SELECT {{code}} AS code, count(*) FROM {{table}} n GROUP BY 1) t ON t.code = c.code COLLATE "C"
