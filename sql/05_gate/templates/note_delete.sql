WITH written AS (
    SELECT row_number() OVER (), {{code}}, {{whole_row}}, NULL::text, NULL::jsonb
    FROM {{old_rows}} n
)
{{> note_writes}}
