-- Keeps the marks of the rows that this transaction has given their births. RETURNING lets a cursor run it.
INSERT INTO pgpermit._allowed (birth_id, marks)
SELECT b.id, {{marks}}
FROM {{new_rows}} n,
    pgpermit._live_birth({{id}}, {{code}}) b
WHERE b.recorded_at >= now()
  AND NOT b.is_backfilled
ON CONFLICT DO NOTHING
RETURNING true
