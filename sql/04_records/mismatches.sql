-- Every code that does not have exactly one row and one live birth, as of one instant.
CREATE OR REPLACE FUNCTION pgpermit._mismatches(collection pgpermit._collection)
RETURNS TABLE (code text, row_count bigint, birth_id bigint)
LANGUAGE plpgsql
SET enable_seqscan = on
SET jit = off
SET work_mem = '128MB'
SET row_security = on
AS $$
DECLARE
    layout constant pgpermit._layout := pgpermit._scannable_layout(collection);
BEGIN
    RETURN QUERY EXECUTE pgpermit._fill($sql$
        WITH held AS (
            SELECT {{code}} AS code, count(*) AS row_count
            FROM {{table}} n
            GROUP BY 1
        ),
        born AS (
            SELECT birth.code, birth.id
            FROM pgpermit._birth AS birth
            WHERE birth.collection_id = {{id}}
              AND birth.retired_at IS NULL
        )
        SELECT coalesce(held.code, born.code) COLLATE "default", coalesce(held.row_count, 0), born.id
        FROM held
        -- A full join is hashed or merged, even if the statistics have not seen the births yet.
        FULL JOIN born ON born.code = held.code
        WHERE held.row_count IS DISTINCT FROM 1
           OR born.id IS NULL$sql$,
        jsonb_build_object('id', collection.id, 'table', layout.table_name, 'code', pgpermit._code_sql(layout)));
END $$;
