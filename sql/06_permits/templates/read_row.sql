-- How a requested row is read, and when it is valid: a _row for the payload g.given, which has been typed as "n".
ROW(
    {{code}},
    -- Its slot. The same row always gets the same one.
    coalesce(
        {{code}},
        CASE WHEN {{generates_code}} THEN pgpermit._first_slot({{id}}, {{identities}}, g.key) END),
    -- Its payload, with each value in its one spelling.
    CASE WHEN g.given - {{value_columns}} = '{}' THEN {{spellings}} END,
    -- Its problems.
    array_remove(
        ARRAY[
            CASE WHEN pg_column_size(g.given) > 256 THEN pgpermit._past_limits(g.given) END,
            pgpermit._unknown_columns(nullif(g.given - {{value_columns}}, '{}'), {{all_columns}}),
            pgpermit._lacking_columns(nullif(array_remove({{lacking}}, NULL), '{}'), {{code_columns}}),
            CASE
                WHEN NOT pgpermit._is_valid_code({{code}}, {{pattern}})
                THEN pgpermit._invalid_code({{code}}, coalesce({{pattern}}, ''))
            END],
        NULL),
    -- Later steps fill operation, old_values, implied and cause.
    NULL, NULL, NULL, NULL
)::pgpermit._row
