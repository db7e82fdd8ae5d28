-- When many new permits are about to be used by the very next statement, writing a row in _live for each, only to delete
-- it again, is a quarter of the cost. So one row in _held stands for them meanwhile. If that statement does not use them
-- exactly as planned, or the transaction ends first, they get their rows in _live after all.

CREATE OR REPLACE FUNCTION pgpermit._make_live(request_id uuid, permit_ids uuid[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO pgpermit._live (permit_id, request_id, expires_at, collection_id, status, names_code, slot)
    SELECT p.id, request_id, p.expires_at, p.collection_id, 'RESERVED', p.names_code, p.slot FROM pgpermit._permit p WHERE p.id = ANY (permit_ids);
END $$;

-- The held permits, if the rows are theirs one for one and in order.
CREATE OR REPLACE FUNCTION pgpermit._take_held(gate pgpermit._gate, codes text[], images jsonb[], admitting text) RETURNS uuid[]
LANGUAGE plpgsql AS $$
DECLARE
    held pgpermit._held;
    slots text[];
    payloads jsonb[];
    all_name_codes boolean;
    any_names_code boolean;
    expires_at timestamptz;
BEGIN
    DELETE FROM pgpermit._held h WHERE h.request_id = split_part(admitting, ':', 3)::uuid AND h.collection_id = gate.collection_id RETURNING * INTO held;
    IF NOT FOUND THEN
        RETURN NULL;
    END IF;
    -- Their ids are consecutive, so one walk along the index finds them.
    SELECT array_agg(p.slot), array_agg(p.payload), bool_and(p.names_code), bool_or(p.names_code), min(p.expires_at)
    INTO slots, payloads, all_name_codes, any_names_code, expires_at
    FROM (SELECT * FROM pgpermit._permit x WHERE x.id BETWEEN held.permit_ids[1] AND held.permit_ids[cardinality(held.permit_ids)] ORDER BY x.id) p;
    IF all_name_codes = any_names_code AND expires_at > clock_timestamp() AND cardinality(payloads) = cardinality(held.permit_ids) AND NOT EXISTS (
        SELECT FROM (SELECT unnest(slots), unnest(payloads), unnest(codes), unnest(images)) r (slot, payload, code, image)
        WHERE (CASE WHEN all_name_codes THEN r.slot = r.code COLLATE "C" ELSE pgpermit._looks_valid(coalesce(r.code, ''), '{}', gate.pattern) END
               AND pgpermit._matches(gate, NULL, r.payload, r.image)) IS NOT TRUE) THEN
        RETURN held.permit_ids;
    END IF;
    PERFORM pgpermit._make_live(held.request_id, held.permit_ids);
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._release_held() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    held pgpermit._held;
BEGIN
    DELETE FROM pgpermit._held h WHERE h.request_id = NEW.request_id RETURNING * INTO held;
    IF FOUND THEN
        PERFORM pgpermit._make_live(held.request_id, held.permit_ids);
    END IF;
    RETURN NULL;
END $$;

DROP TRIGGER IF EXISTS release ON pgpermit._held;
CREATE CONSTRAINT TRIGGER release AFTER INSERT ON pgpermit._held DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION pgpermit._release_held();
