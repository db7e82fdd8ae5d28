-- Births and edits that count toward a finding. The view _concerning_record says which still do.

CREATE OR REPLACE FUNCTION pgpermit._raise_concern(
    collection_id integer,
    concern pgpermit._concern,
    record_ids bigint[]
)
RETURNS void
LANGUAGE plpgsql
AS $$
BEGIN
    INSERT INTO pgpermit._open_concern (collection_id, concern, record_id)
    SELECT collection_id, concern, unnest(record_ids);
END $$;

-- Only tidies, so it leaves alone whatever could make a writer wait or fail.
CREATE OR REPLACE FUNCTION pgpermit._drop_closed_concerns(record_ids bigint[])
RETURNS void
LANGUAGE plpgsql
AS $$
BEGIN
    IF current_setting('transaction_isolation') <> 'read committed' THEN
        RETURN;
    END IF;
    DELETE FROM pgpermit._open_concern AS concern
    WHERE concern.record_id = ANY (ARRAY(
        SELECT closed.record_id
        FROM pgpermit._open_concern AS closed
        WHERE closed.record_id = ANY (record_ids)
          AND (
            SELECT true
            FROM pgpermit._concerning_record AS counting
            WHERE counting.record_id = closed.record_id) IS NULL
        FOR UPDATE OF closed SKIP LOCKED));
END $$;

-- The post-create guard: what is already known to be wrong with the collection. It scans nothing and refuses nothing.
CREATE OR REPLACE FUNCTION pgpermit._known_problems(collection_id integer)
RETURNS text[]
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN ARRAY(
        (
            SELECT observation.kind
            FROM pgpermit._observation AS observation
            WHERE observation.collection_id = _known_problems.collection_id
            LIMIT 100
        )
        UNION
        SELECT possible.concern::text
        FROM unnest(enum_range(NULL::pgpermit._concern)) AS possible (concern)
        WHERE (
            SELECT true
            FROM pgpermit._concerning_record AS counting
            WHERE counting.collection_id = _known_problems.collection_id
              AND counting.concern = possible.concern
            LIMIT 1)
        ORDER BY 1);
END $$;
