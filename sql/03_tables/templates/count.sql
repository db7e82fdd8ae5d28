-- For each code, how many rows have it: see _count_rows.
CREATE OR REPLACE FUNCTION pgpermit._count_{{id}}(text[], OUT counts integer[])
LANGUAGE plpgsql
SET row_security = on
AS $$
#variable_conflict use_column
DECLARE
    unchanged_table constant regclass := {{table_if_unchanged}};
BEGIN
    IF unchanged_table IS NULL THEN
        counts := pgpermit._count_in_changed_table(
            coalesce(
                CASE
                    WHEN pgpermit._table_for_plan({{id}}) <> coalesce(unchanged_table, 0::regclass)
                    THEN pgpermit._changed_table_for_plan({{id}})
                END,
                pgpermit._changed_table(pgpermit._built_in_policy({{id}}), NULL)),
            $1);
    ELSIF {{can_see_rows}} AND {{is_indexed}} THEN
        {{> count_indexed}}
        INTO counts;
    ELSIF {{can_see_rows}} THEN
        {{> count_unindexed}}
        INTO counts;
    END IF;
END $$;
