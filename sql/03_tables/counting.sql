-- For each code, how many rows have it: 0, 1, or 2 for more. NULL if pgpermit cannot see the rows, or the gate is gone.
CREATE OR REPLACE FUNCTION pgpermit._count_rows(collection_id integer, codes text[]) RETURNS integer[]
LANGUAGE plpgsql AS $$
DECLARE
    counter constant text := 'pgpermit._count_' || collection_id::text;
    counts integer[];
BEGIN
    IF to_regproc(counter) IS NOT NULL THEN
        EXECUTE 'SELECT ' || counter || '($1)' INTO counts USING codes;
    END IF;
    RETURN counts;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._count_in_changed_table(c pgpermit._collection, codes text[], OUT counts integer[])
LANGUAGE plpgsql AS $$
DECLARE
    layout constant jsonb := pgpermit._layout(pgpermit._with_notes(c));
BEGIN
    IF NOT layout ? 'table' THEN
        counts := array_fill(0, ARRAY[cardinality(codes)]);
    ELSIF NOT layout ? 'problem' AND (layout -> 'can_count')::boolean THEN
        EXECUTE pgpermit._query(CASE layout -> 'is_indexed' WHEN 'true' THEN 'count_indexed' ELSE 'count_unindexed' END,
                                c, layout)
        INTO counts USING codes;
    END IF;
END $$;
