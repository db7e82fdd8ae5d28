-- The edits of an UPDATE.
WITH later AS (
    SELECT n.* FROM {{new_rows}} n
)
{{> edits}}
