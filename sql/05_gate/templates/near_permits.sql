-- For the refused row: the permits that may have been meant for it, each with the columns in which the row differs.
SELECT jsonb_object_agg(p.id, jsonb_path_query_array({{unmatched}}, '$.keyvalue().key'))
FROM (SELECT row_number() OVER () AS "pgpermit ordinal", n.* FROM {{new_rows}} n) n,
     LATERAL (SELECT pgpermit._near_permits({{id}}, {{code}}, n."pgpermit ordinal", ARRAY(
                  SELECT pgpermit._value_path({{id}}, {{identities}})
                  FROM unnest(pgpermit._column_sets({{id}}, false)) g (given)))) near (permit_id),
     LATERAL (SELECT * FROM pgpermit._permit x WHERE x.id = near.permit_id LIMIT 1) p
WHERE n."pgpermit ordinal" = $3
