-- For the refused row, whose code is $3: the permits that may have been meant for it, each with the columns that
-- differ.
SELECT jsonb_object_agg(p.id, jsonb_path_query_array({{unmatched}}, '$.keyvalue().key'))
FROM (SELECT * FROM (SELECT row_number() OVER () AS "pgpermit ordinal", n.* FROM {{new_rows}} n) n
      WHERE {{code}} = $3 LIMIT 1) n,
     LATERAL (SELECT pgpermit._near_permits({{id}}, $3, n."pgpermit ordinal", ARRAY(
                  SELECT pgpermit._value_path({{id}}, {{identities}})
                  FROM unnest(pgpermit._column_sets({{id}}, false)) g (given)))) near (permit_id),
     LATERAL (SELECT * FROM pgpermit._permit x WHERE x.id = near.permit_id AND x.operation IS NULL LIMIT 1) p
