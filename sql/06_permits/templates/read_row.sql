-- How a requested row is read, and when it is valid: the fields of a _row for "g". A value that is not of its column's
-- type raises an error.
SELECT {{code}} AS code,
       coalesce({{code}}, CASE WHEN {{generates_code}} THEN pgpermit._first_slot({{id}}, {{identities}}, g.key) END) AS slot,
       CASE WHEN g.given - {{columns}} = '{}' THEN {{spellings}} END AS payload,
       array_remove(ARRAY[
           CASE WHEN pgpermit._is_oversized(g.given)
                THEN pgpermit._problem('limit', 'the row is larger than 1 MiB or nested deeper than 64 levels') END,
           pgpermit._unknown_columns(nullif(g.given - {{columns}}, '{}'), {{all_columns}}),
           pgpermit._lacking_columns(nullif(array_remove({{lacking}}, NULL), '{}'), {{policy}}.code_columns),
           CASE WHEN {{code}} IS NULL THEN NULL
                WHEN NOT pgpermit._is_usable({{code}}) THEN pgpermit._problem('code', 'the code must be 1 to 1000 bytes long')
                WHEN NOT pgpermit._fits_pattern({{code}}, {{policy}}.pattern)
                THEN pgpermit._problem('pattern', 'the code %s does not match the pattern %s', {{code}}, {{policy}}.pattern) END
       ], NULL) AS problems
FROM {{typed}} n
-- The constant has PostgreSQL plan this again when the table changes.
WHERE {{table_name}}::regclass IS NOT NULL
