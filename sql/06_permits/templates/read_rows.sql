-- The payloads in $1 as an array of _row. $2 says whether pgpermit will insert them, and $3 is the request's key.
-- A value that is not of its column's type raises an error.
SELECT ARRAY(
    SELECT {{> read_row}}
    FROM (
        SELECT coalesce(listed.given, 'null'), $2, $3
        FROM (SELECT unnest($1)) AS listed (given)
    ) AS g (given, will_insert, key),
    -- OFFSET 0 has the payload typed once, and not once for each column.
    LATERAL (SELECT (whole.typed).* FROM (SELECT {{typed}} OFFSET 0) AS whole (typed)) AS n)
-- The constant has PostgreSQL plan this again when the table changes.
WHERE {{table_name}}::regclass IS NOT NULL
