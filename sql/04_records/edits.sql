-- Records changes and removals, and returns their ids.
CREATE OR REPLACE FUNCTION pgpermit._insert_edits(way pgpermit._way, edits pgpermit._seen_edit[], OUT ids bigint[])
LANGUAGE plpgsql STRICT AS $$
BEGIN
    WITH recorded AS (
        INSERT INTO pgpermit._edit (operation, code, birth_id, columns, marks, old_marks, permit_id, collection_id,
                                    policy_version, path, exception_id, principal, origin, touched_in)
        SELECT (x.e).operation, left((x.e).code, 1000), (x.e).birth_id, (x.e).columns, (x.e).marks, (x.e).old_marks,
               CASE WHEN way.path = 'permit' THEN (x.e).permit_id END, way.collection_id, way.policy_version,
               way.path, way.exception_id, way.principal, way.origin, way.touched_in
        FROM (SELECT unnest(edits)) x (e)
        RETURNING id)
    SELECT ARRAY(SELECT r.id FROM recorded r) INTO ids;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._edit_event(operation pgpermit._operation) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE operation WHEN 'change' THEN 'handoff.object_changed' ELSE 'handoff.object_removed' END
$$;

-- The columns in which a permit's values differ from others that are spelled as a permit's are.
CREATE OR REPLACE FUNCTION pgpermit.in_other_values(these jsonb, those jsonb) RETURNS text[]
LANGUAGE sql IMMUTABLE AS $$
    SELECT ARRAY(SELECT e.key FROM pg_catalog.jsonb_each(these) e WHERE e.value IS DISTINCT FROM those -> e.key)
$$;
