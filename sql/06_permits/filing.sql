-- Filing a request for approval.

-- Adds to the request's approval, which only the transaction that is still making it can do.
CREATE OR REPLACE FUNCTION pgpermit._open_approval(c pgpermit._collection, request pgpermit._request) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO pgpermit._approval (id, collection_id, kind, needed, principal, minted_by, actor, expires_at, approved_ttl,
                                    is_all_or_none)
    VALUES (request.approval_id, c.id, 'rows', c.approvals, request.principal, request.minted_by, request.actor,
            request.expires_at, least(request.ttl, pgpermit._exact(c.approved_ttl)), request.purpose = 'admit')
    ON CONFLICT DO NOTHING;
    IF FOUND THEN
        RETURN;
    ELSIF NOT EXISTS (
        SELECT FROM pgpermit._approval a
        WHERE a.id = request.approval_id AND a.digest IS NULL AND a.status = 'PENDING' AND a.collection_id = c.id
          AND a.principal = request.principal AND a.minted_by IS NOT DISTINCT FROM request.minted_by)
    THEN
        PERFORM pgpermit._refuse('wrong_state', format('the approval %s is complete, and takes no more rows', request.approval_id),
            'Send all parts of a request in one transaction, without SET CONSTRAINTS IMMEDIATE.', pgpermit._about(c.name));
    END IF;
END $$;

-- Fixes what the approval covers. The digest is over the sorted idempotency keys of its rows.
CREATE OR REPLACE FUNCTION pgpermit._seal_approval(id uuid) RETURNS void LANGUAGE plpgsql STRICT AS $$
DECLARE
    a pgpermit._approval;
BEGIN
    UPDATE pgpermit._approval x SET (row_count, is_all_or_none, digest, bound_columns) = (
        WITH permits AS (
            SELECT jsonb_path_query_array(p.payload, '$.keyvalue().key') AS columns, pgpermit.in_idempotency_key(
                       (SELECT c.name FROM pgpermit._collection c WHERE c.id = x.collection_id),
                       CASE WHEN p.names_code THEN p.slot END, p.payload, p.species, p.governance_role::text, p.request_key) AS key
            FROM pgpermit._permit p WHERE p.approval_id = x.id
        ), sets AS (SELECT DISTINCT p.columns FROM permits p)
        SELECT count(*), x.is_all_or_none AND count(*) > 1, encode(sha256(string_agg(p.key, '' ORDER BY p.key)), 'hex'),
               ARRAY(SELECT k FROM sets s, jsonb_array_elements_text(s.columns) k
                     GROUP BY k HAVING count(*) = (SELECT count(*) FROM sets))
        FROM permits p)
    WHERE x.id = _seal_approval.id AND x.digest IS NULL AND x.status = 'PENDING' RETURNING * INTO a;
    IF FOUND THEN
        PERFORM pgpermit._announce_approval('approval.requested', a);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._seal_at_commit() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET enable_seqscan = off AS $$
BEGIN
    PERFORM pgpermit._seal_approval(a.id) FROM pgpermit._approval a WHERE a.id = NEW.id AND a.digest IS NULL;
    RETURN NULL;
END $$;

-- For a caller that commits without sending the last part.
DROP TRIGGER IF EXISTS seal ON pgpermit._approval;
CREATE CONSTRAINT TRIGGER seal AFTER INSERT ON pgpermit._approval DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION pgpermit._seal_at_commit();
