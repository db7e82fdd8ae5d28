-- The rows of an UPDATE whose code has changed. Old and new rows are paired by position.
SELECT ordinal, was.code AS old_code
FROM (SELECT row_number() OVER () AS ordinal, {{code}} AS code FROM {{old_rows}} n) was
FULL JOIN (SELECT row_number() OVER () AS ordinal, {{code}} AS code FROM {{new_rows}} n) now USING (ordinal)
WHERE was.code IS DISTINCT FROM now.code
