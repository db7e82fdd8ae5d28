-- For the refused row, whose code is $3: the permits that may have been meant for it, each with the columns that
-- differ.
WITH numbered AS (
    SELECT row_number() OVER () AS "pgpermit ordinal", n.*
    FROM {{new_rows}} n
),
refused AS (
    SELECT n.*
    FROM numbered n
    WHERE {{code}} = $3
    LIMIT 1
)
SELECT jsonb_object_agg(p.id, jsonb_path_query_array({{unmatched}}, '$.keyvalue().key'))
FROM refused n,
    LATERAL (
        SELECT pgpermit._near_permits(
            collection_id => {{id}},
            code => $3,
            ordinal => n."pgpermit ordinal",
            value_paths => ARRAY(
                SELECT pgpermit._value_path({{id}}, {{identities}})
                FROM unnest(pgpermit._column_sets({{id}}, of_findable => false)) g (given)))
    ) AS near (permit_id),
    LATERAL (
        SELECT permit.*
        FROM pgpermit._permit AS permit
        WHERE permit.id = near.permit_id
          AND permit.operation IS NULL
        LIMIT 1
    ) p
