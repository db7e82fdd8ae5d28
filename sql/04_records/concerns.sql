-- Births and edits that count toward a finding. The view _concerning_record says which still do.

CREATE OR REPLACE FUNCTION pgpermit._raise_concern(collection_id integer, concern pgpermit._concern,
    record_ids bigint[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO pgpermit._open_concern (collection_id, concern, record_id)
    SELECT collection_id, concern, unnest(record_ids);
END $$;

-- Only tidies, so it leaves alone whatever could make a writer wait or fail.
CREATE OR REPLACE FUNCTION pgpermit._drop_closed_concerns(record_ids bigint[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF current_setting('transaction_isolation') = 'read committed' THEN
        DELETE FROM pgpermit._open_concern o WHERE o.record_id = ANY (ARRAY(
            SELECT x.record_id FROM pgpermit._open_concern x
            WHERE x.record_id = ANY (record_ids)
              AND (SELECT true FROM pgpermit._concerning_record b WHERE b.record_id = x.record_id) IS NULL
            FOR UPDATE OF x SKIP LOCKED));
    END IF;
END $$;

-- The post-create guard: what is already known to be wrong with the collection. It scans nothing and refuses nothing.
CREATE OR REPLACE FUNCTION pgpermit._known_problems(collection_id integer) RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ARRAY(
        (SELECT o.kind FROM pgpermit._observation o WHERE o.collection_id = $1 LIMIT 100)
        UNION
        SELECT k::text FROM unnest(enum_range(NULL::pgpermit._concern)) k
        WHERE (SELECT true FROM pgpermit._concerning_record b WHERE b.collection_id = $1 AND b.concern = k LIMIT 1)
        ORDER BY 1);
END $$;
