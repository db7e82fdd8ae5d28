-- The same without an index. A full join is always hashed or merged, so the table is read once.
SELECT array_agg(least(coalesce(held.count, 0), 2)::integer ORDER BY wanted.place)
    FILTER (WHERE wanted.place IS NOT NULL)
FROM unnest($1) WITH ORDINALITY AS wanted (code, place)
FULL JOIN (SELECT {{code}} AS code, count(*) FROM {{table}} n GROUP BY 1) AS held ON held.code = wanted.code COLLATE "C"
