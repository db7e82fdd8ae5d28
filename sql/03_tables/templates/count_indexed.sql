-- For each code in $1, how many rows have it: 0, 1, or 2 for more.
SELECT ARRAY(
    SELECT cardinality(ARRAY(SELECT 1 FROM {{table}} n WHERE {{has_code}} LIMIT 2))
    FROM (SELECT unnest($1)) c (code))
