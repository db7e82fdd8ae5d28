-- For each code, how many rows have it: 0, 1, or 2 for more. NULL if pgpermit cannot see the rows, or the gate is gone.
CREATE OR REPLACE FUNCTION pgpermit._count_rows(collection_id integer, codes text[])
RETURNS integer[]
LANGUAGE plpgsql
AS $$
DECLARE
    counter constant text := 'pgpermit._count_' || collection_id::text;
    counts integer[];
BEGIN
    IF to_regproc(counter) IS NOT NULL THEN
        EXECUTE 'SELECT ' || counter || '($1)' INTO counts USING codes;
    END IF;
    RETURN counts;
END $$;

-- The fallback of templates/count.sql.
CREATE OR REPLACE FUNCTION pgpermit._count_in_changed_table(
    changed pgpermit._changed_table,
    codes text[],
    OUT counts integer[]
)
LANGUAGE plpgsql
AS $$
BEGIN
    IF (changed.layout).table_name IS NULL THEN
        counts := array_fill(0, ARRAY[cardinality(codes)]);
    ELSIF (changed.layout).problem IS NULL AND (changed.layout).can_see_rows THEN
        EXECUTE pgpermit._query(
            CASE WHEN (changed.layout).is_indexed THEN 'count_indexed' ELSE 'count_unindexed' END,
            changed.query_parts)
        INTO counts
        USING codes;
    END IF;
END $$;
