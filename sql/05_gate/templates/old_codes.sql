-- The same for an UPDATE.
SELECT array_agg(x.old_code) FROM (
    {{> changed_codes}}) x
GROUP BY x.ordinal / 50000
