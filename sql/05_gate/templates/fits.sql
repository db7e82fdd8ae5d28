-- When the permit p fits the new row n. Whether it can still be used is decided when it is taken: see take.sql.
p.operation IS NULL  -- it is for a birth
AND pgpermit._suits_policy({{policy}}, p.*)
AND NOT {{is_doubtful}}  -- it names no column that a migration has left in doubt
AND CASE
    WHEN p.names_code THEN p.slot = {{code}}
    ELSE pgpermit._is_valid_code({{code}}, {{pattern}})
END
-- The row has every value that the permit binds.
AND {{unmatched}} = '{}'
