-- The row that has the code of the one which a row trigger has seen deleted, if this transaction may have written it.
SELECT n.*
FROM (SELECT {{code}} COLLATE "default" FROM {{old_rows}} n) c (code),
    {{table}} n
WHERE {{has_code}}
  AND age(n.xmin) <= 0
LIMIT 1
