-- The codes that an UPDATE took away, in parts of bounded size.
WITH recoded AS (
    {{> changed_codes}}
)
SELECT array_agg(recoded.old_code)
FROM recoded
GROUP BY recoded.ordinal / {{rows_in_part}}
