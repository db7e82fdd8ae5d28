-- The permits without a code that fit the row n: one for each set of columns, the largest set first.
to_jsonb(ARRAY(
    SELECT (SELECT l.permit_id FROM pgpermit._live l
            WHERE l.is_findable AND l.slot > v.path AND l.slot < pgpermit._past(v.path)
              AND (SELECT {{> fits}}
                   FROM pgpermit._permit p WHERE p.id = l.permit_id)
            LIMIT 1)
    FROM unnest((SELECT s.list FROM column_sets s)) g (given),
         LATERAL (SELECT pgpermit._value_path({{id}}, {{identities}}) OFFSET 0) v (path)))
