WITH written AS (
    SELECT row_number() OVER (), NULL::text, NULL::jsonb, {{code}}, {{whole_row}}
    FROM {{new_rows}} n
)
{{> note_writes}}
