CREATE OR REPLACE FUNCTION pgpermit.fn_explain(collection text, code text) RETURNS jsonb
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET lock_timeout = '10s' AS $$
DECLARE
    c constant pgpermit._collection := pgpermit._find_collection(collection, or_unprotected => true);
    who constant pgpermit._caller := pgpermit._require(NULL, c);
    wanted constant text := pgpermit._canonical_code(c, code);
    births constant pgpermit._birth[] := ARRAY(SELECT b FROM pgpermit._birth b
                                               WHERE b.collection_id = c.id AND b.code = wanted ORDER BY b.id);
    permit_ids constant uuid[] := ARRAY(
        SELECT * FROM (SELECT p.id FROM pgpermit._permit p WHERE p.collection_id = c.id AND p.names_code
                         AND p.slot = wanted
                       ORDER BY p.attempt DESC LIMIT 100) latest
        UNION SELECT b.permit_id FROM unnest(births) b WHERE b.permit_id IS NOT NULL ORDER BY 1);
    edit_ids constant bigint[] := ARRAY(
        SELECT e.id FROM pgpermit._edit e WHERE e.birth_id = ANY (ARRAY(SELECT b.id FROM unnest(births) b))
        ORDER BY e.id DESC LIMIT 100);
    exception_ids constant uuid[] := ARRAY(
        SELECT b.exception_id FROM unnest(births) b WHERE b.exception_id IS NOT NULL
        UNION SELECT e.exception_id FROM pgpermit._edit e WHERE e.id = ANY (edit_ids) AND e.exception_id IS NOT NULL);
    has_row boolean;
BEGIN
    IF births = '{}' AND permit_ids = '{}' AND pgpermit._read_code(c, code) IS NULL THEN
        PERFORM pgpermit._refuse('invalid_argument',
            format('%s is not a code of %s', coalesce(pgpermit._shown(code), 'NULL'), pgpermit._shown(c.name)),
            format(CASE cardinality(c.code_columns) WHEN 1 THEN 'Give a value of the column %s.'
                   ELSE 'Give a JSON array with a value for each of %s.' END,
                   pgpermit._shown(array_to_string(c.code_columns, ', '))), pgpermit._about(c.name));
    END IF;
    -- Whether a row exists that has no birth is the table's business, and an auditor's.
    IF c.is_protected AND (births <> '{}' OR pgpermit._holds(who.role_name, 'auditor', c.id)) THEN
        BEGIN
            has_row := (pgpermit._count_rows(c.id, ARRAY[wanted]))[1] > 0;
        EXCEPTION WHEN data_exception OR undefined_function THEN
            has_row := NULL;
        END;
    END IF;
    RETURN jsonb_build_object('collection_name', c.name, 'entity_code', wanted, 'has_row', has_row,
        'births', ARRAY(SELECT (SELECT to_jsonb(r) FROM pgpermit.birth_registry r WHERE r.id = b.id)
                        FROM unnest(births) b),
        'permits', ARRAY(SELECT (SELECT to_jsonb(p) FROM pgpermit.birth_admission_permit p WHERE p.permit_id = k)
                         FROM unnest(permit_ids) k),
        'approvals', ARRAY(SELECT (SELECT to_jsonb(a) FROM pgpermit.birth_approval a WHERE a.approval_id = k.id)
                           FROM (SELECT p.approval_id FROM pgpermit._permit p WHERE p.id = ANY (permit_ids) UNION
                                 SELECT e.approval_id FROM pgpermit._exception e
                                 WHERE e.id = ANY (exception_ids)) k (id)
                           WHERE k.id IS NOT NULL),
        'recodings', ARRAY(SELECT to_jsonb(r) FROM pgpermit._recoding r
                           WHERE r.birth_id IN (SELECT b.id FROM unnest(births) b) ORDER BY r.recoded_at),
        'edits', ARRAY(SELECT to_jsonb(e) FROM pgpermit.edit_registry e WHERE e.id = ANY (edit_ids) ORDER BY e.id),
        'drifts', ARRAY(SELECT to_jsonb(d) - 'collection_id'
                        FROM unnest(births) b JOIN pgpermit._drift d ON d.birth_id = b.id ORDER BY d.found_at),
        'exceptions', ARRAY(SELECT pgpermit._show_exception(k) FROM unnest(exception_ids) k));
END $$;
COMMENT ON FUNCTION pgpermit.fn_explain IS
    'One row''s story: its permits, approvals, exceptions, births, edits and drift.';

CREATE OR REPLACE FUNCTION pgpermit.fn_search(code text) RETURNS TABLE (collection_name text, entity_code text)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET enable_seqscan = off AS $$
    SELECT c.name, m.code FROM pgpermit._collection c, LATERAL (
        (SELECT b.code FROM pgpermit._birth b WHERE b.collection_id = c.id AND b.code >= $1 ORDER BY b.code LIMIT 20)
        UNION
        (SELECT p.slot FROM pgpermit._permit p WHERE p.collection_id = c.id AND p.names_code AND p.slot >= $1
         ORDER BY p.slot LIMIT 20)) m
    WHERE c.id = ANY ((SELECT pgpermit.in_readable())::integer[]) AND starts_with(m.code, $1)
    ORDER BY m.code <> $1, m.code, c.name LIMIT 50
$$;
COMMENT ON FUNCTION pgpermit.fn_search IS
    'Up to 50 codes with a birth or a permit that start with the given text, exact ones first.';
