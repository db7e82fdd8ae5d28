-- Old and new rows are paired by position. A full join is always hashed or merged.
WITH written AS (
    SELECT *
    FROM (SELECT row_number() OVER (), {{code}}, {{whole_row}} FROM {{old_rows}} n) AS was (ordinal)
    FULL JOIN (SELECT row_number() OVER (), {{code}}, {{whole_row}} FROM {{new_rows}} n) AS now (ordinal)
        USING (ordinal)
)
{{> note_writes}}
