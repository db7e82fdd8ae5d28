-- The old rows that were changed or removed, as arrays of _seen_edit of bounded size. It only reads. Whoever includes
-- this defines "later": what has become of those rows, in the same order. A full join is always hashed or merged.
SELECT array_agg(e.edit) FROM (
    SELECT o."pgpermit ordinal" / 50000 AS part,
           ROW(d.operation, d.code, b.id, d.columns, CASE WHEN d.columns <> '{}' THEN {{changed_marks}} END,
               f.id, f.live_slot, f.unexpected, f.unmatched, f.unnamed,
               {{old_marks}},
               f.is_doubtful)::pgpermit._seen_edit AS edit
    FROM (SELECT row_number() OVER () AS "pgpermit ordinal", o.* FROM {{old_rows}} o) o
    FULL JOIN (SELECT row_number() OVER () AS "pgpermit ordinal", n.* FROM later n) n
           ON n."pgpermit ordinal" = o."pgpermit ordinal"
    CROSS JOIN LATERAL (
        SELECT k.code, CASE WHEN k.stays THEN 'change' ELSE 'remove' END::pgpermit._operation AS operation,
               CASE WHEN k.stays THEN {{changed_columns}} END AS columns
        FROM (SELECT {{old_code}}, n."pgpermit ordinal" IS NOT NULL AND {{code}} IS NOT DISTINCT FROM {{old_code}})
             k (code, stays)
        OFFSET 0) d
    LEFT JOIN pgpermit._live_birth({{id}}, d.code) b ON true
    LEFT JOIN LATERAL (
        {{> edit_permit}}) f ON true
    WHERE CASE WHEN n."pgpermit ordinal" IS NULL OR (SELECT pgpermit._offer({{id}}) <> '') THEN true
               ELSE NOT {{is_untouched}} END
      AND CASE d.operation WHEN 'remove' THEN {{policy}}.guard_delete
               ELSE d.columns <> '{}' OR (SELECT pgpermit._offer({{id}}) <> '') END
    OFFSET 0) e
GROUP BY e.part ORDER BY e.part
