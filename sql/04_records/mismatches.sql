-- Every code that does not have exactly one row and one live birth, as of one instant.
CREATE OR REPLACE FUNCTION pgpermit._mismatches(c pgpermit._collection)
RETURNS TABLE (code text, row_count bigint, birth_id bigint) LANGUAGE plpgsql SET enable_seqscan = on SET jit = off
SET work_mem = '128MB' SET row_security = on AS $$
DECLARE
    layout constant pgpermit._layout := pgpermit._scannable_layout(c);
BEGIN
    -- A full join is hashed or merged, even if the statistics have not seen the births yet.
    RETURN QUERY EXECUTE format($sql$
        SELECT coalesce(r.code, b.code) COLLATE "default", coalesce(r.count, 0), b.id
        FROM (SELECT %s AS code, count(*) FROM %s n GROUP BY 1) r
        FULL JOIN (SELECT x.code, x.id FROM pgpermit._birth x
                   WHERE x.collection_id = %s AND x.retired_at IS NULL) b ON b.code = r.code
        WHERE r.count IS DISTINCT FROM 1 OR b.id IS NULL$sql$, pgpermit._code_sql(layout), layout.table_name, c.id);
END $$;
