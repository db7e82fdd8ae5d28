-- When the permit p fits the new row n. Whether it can still be used is decided when it is taken.
p.operation IS NULL
AND pgpermit._suits_policy({{policy}}, p.*)
AND NOT {{is_doubtful}}
AND CASE WHEN p.names_code THEN p.slot = {{code}} ELSE pgpermit._is_valid_code({{code}}, {{pattern}}) END
AND {{unmatched}} = '{}'
