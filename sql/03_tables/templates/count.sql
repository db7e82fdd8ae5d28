-- NULL if pgpermit cannot see the rows.
CREATE OR REPLACE FUNCTION pgpermit._count_{{id}}(text[], OUT counts integer[])
LANGUAGE plpgsql SET row_security = on AS $$
#variable_conflict use_column
DECLARE
    unchanged constant regclass := {{if_unchanged}};
BEGIN
    IF unchanged IS NULL THEN
        counts := pgpermit._count_in_changed_table({{policy}}, $1);
    ELSIF {{can_count}} AND {{is_indexed}} THEN
        {{> count_indexed}} INTO counts;
    ELSIF {{can_count}} THEN
        {{> count_unindexed}} INTO counts;
    END IF;
END $$;
