-- What the generated gates call. Rows come as parallel arrays, in parts of bounded size.
--
-- A refusal is handed back to the gate to raise, which keeps the error's context short.
--
-- Plans here are cached for the session, and may have been made while our tables were empty. So every lookup is an
-- index probe that the planner cannot turn around: a LATERAL subquery with a LIMIT, or = ANY on an index's first column.

CREATE OR REPLACE FUNCTION pgpermit._may_have_permit(collection_id integer, codes text[]) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    -- For many codes it is quicker to ask whether the collection has any.
    IF cardinality(codes) > 1000 THEN
        RETURN EXISTS (SELECT FROM pgpermit._live l WHERE l.collection_id = _may_have_permit.collection_id);
    END IF;
    PERFORM FROM pgpermit._live l WHERE l.slot = ANY (codes) AND l.collection_id = _may_have_permit.collection_id
    UNION ALL
    SELECT FROM pgpermit._live l
    WHERE l.slot > (_may_have_permit.collection_id::text || ':') AND l.slot < (_may_have_permit.collection_id::text || ';') AND NOT l.names_code
    LIMIT 1;
    RETURN FOUND;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._judge_from(gate pgpermit._gate, arriving refcursor, is_insert boolean, may_be_move boolean)
RETURNS pgpermit._refusal LANGUAGE plpgsql AS $$
DECLARE
    code text;
    image jsonb;
    codes text[] := '{}';
    images jsonb[] := '{}';
    bytes bigint := 0;
    has_more boolean := true;
    refusal pgpermit._refusal;
BEGIN
    WHILE has_more AND refusal.state IS NULL LOOP
        FETCH arriving INTO code, image;
        has_more := FOUND;
        IF has_more AND NOT (may_be_move AND pgpermit._arrives_by_move(gate, code)) THEN
            codes := array_append(codes, code);
            images := array_append(images, image);
            bytes := bytes + coalesce(pg_column_size(image), 0) + 1000;
        END IF;
        IF bytes > 16000000 OR (bytes > 0 AND NOT has_more) THEN
            IF gate.mode = 'blocking' OR current_setting('transaction_isolation') = 'read committed' THEN
                refusal := pgpermit._judge(gate, codes, images, is_insert);
            ELSE
                refusal := pgpermit._judge_leniently(gate, codes, images, is_insert);
            END IF;
            codes := '{}';
            images := '{}';
            bytes := 0;
        END IF;
    END LOOP;
    CLOSE arriving;
    RETURN refusal;
END $$;

-- Under a transaction-wide snapshot, a permit that has just ended raises a serialization failure. That must not fail
-- a write unless the collection is blocking.
CREATE OR REPLACE FUNCTION pgpermit._judge_leniently(gate pgpermit._gate, codes text[], images jsonb[], is_insert boolean)
RETURNS pgpermit._refusal LANGUAGE plpgsql AS $$
BEGIN
    IF pgpermit._may_have_permit(gate.collection_id, codes) THEN
        BEGIN
            RETURN pgpermit._judge(gate, codes, images, is_insert);
        EXCEPTION WHEN serialization_failure THEN
            NULL;
        END;
    END IF;
    RETURN pgpermit._admit_without_permit(gate, codes, images);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._judge(gate pgpermit._gate, codes text[], images jsonb[], is_insert boolean) RETURNS pgpermit._refusal
LANGUAGE plpgsql AS $$
DECLARE
    -- Set by in_insert. It only chooses among permits that fit anyway, so it needs no trust.
    admitting constant text := nullif(current_setting('pgpermit.admitting', true), '');
    permit_ids uuid[];
BEGIN
    IF is_insert AND admitting ~ ('^' || gate.collection_id::text || ':[0-9a-f]*:[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$') THEN
        permit_ids := coalesce(pgpermit._take_held(gate, codes, images, admitting), pgpermit._take_by_values(gate, codes, images, NULL, admitting));
    END IF;
    IF permit_ids IS NULL OR array_position(permit_ids, NULL) > 0 THEN
        permit_ids := pgpermit._take_by_code(gate, codes, images, permit_ids);
    END IF;
    IF is_insert AND array_position(permit_ids, NULL) > 0 THEN
        permit_ids := pgpermit._take_by_values(gate, codes, images, permit_ids, NULL);
    END IF;

    IF array_position(permit_ids, NULL) IS NULL THEN
        RETURN pgpermit._admit_by_permit(gate, codes, permit_ids);
    END IF;
    PERFORM pgpermit._admit_by_permit(gate, array_agg(r.code), array_agg(r.permit_id))
    FROM unnest(codes, permit_ids) r (code, permit_id) WHERE r.permit_id IS NOT NULL HAVING count(*) > 0;
    SELECT array_agg(r.code), array_agg(r.image) INTO codes, images
    FROM unnest(codes, images, permit_ids) r (code, image, permit_id) WHERE r.permit_id IS NULL;
    RETURN pgpermit._admit_without_permit(gate, codes, images);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._take_by_code(gate pgpermit._gate, codes text[], images jsonb[], permit_ids uuid[])
RETURNS uuid[] LANGUAGE plpgsql AS $$
BEGIN
    WITH fitting AS MATERIALIZED (
        SELECT r.code, r.permit_id AS taken_before, (
            SELECT l.permit_id FROM pgpermit._live l
            WHERE r.permit_id IS NULL AND l.slot = r.code AND l.collection_id = gate.collection_id AND l.names_code
              AND (SELECT pgpermit._matches(gate, p.approval_id, p.payload, r.image) FROM pgpermit._permit p WHERE p.id = l.permit_id)) AS permit_id
        FROM (SELECT unnest(codes), unnest(images), unnest(permit_ids)) r (code, image, permit_id)
    ), taken AS (
        DELETE FROM pgpermit._live l
        WHERE l.slot = ANY (ARRAY(SELECT f.code FROM fitting f WHERE f.permit_id IS NOT NULL))
          AND l.collection_id = gate.collection_id AND l.names_code AND l.status = 'RESERVED'
          -- clock_timestamp(), not now(): a transaction opened before expiry must not outlive its permit.
          AND l.expires_at > clock_timestamp()
        RETURNING l.permit_id
    )
    SELECT array_agg(CASE WHEN f.permit_id IN (SELECT t.permit_id FROM taken t) THEN f.permit_id ELSE f.taken_before END)
    INTO permit_ids FROM fitting f;
    RETURN permit_ids;
END $$;

-- The sets of columns that live permits without a code name, the most specific first. One index probe for each.
CREATE OR REPLACE FUNCTION pgpermit._column_sets(gate pgpermit._gate, prefix text) RETURNS TABLE (names text[]) LANGUAGE plpgsql AS $$
DECLARE
    beyond constant text := left(prefix, -1) || ';';  -- ';' follows ':'
BEGIN
    RETURN QUERY
    WITH RECURSIVE sets (after, permit_id) AS (
        SELECT prefix COLLATE "C", NULL::uuid
        UNION ALL
        SELECT l.* FROM sets s, LATERAL (
            SELECT substring(x.slot FROM '^[^:]*:[^:]*') || ';', x.permit_id FROM pgpermit._live x
            WHERE x.slot > s.after AND x.slot < beyond AND NOT x.names_code ORDER BY x.slot LIMIT 1) l
    )
    SELECT k.names FROM sets s,
        LATERAL (SELECT ARRAY(SELECT jsonb_object_keys(p.payload - gate.loose_columns)) AS names
                 FROM pgpermit._permit p WHERE p.id = s.permit_id LIMIT 1) k
    ORDER BY cardinality(k.names) DESC;
END $$;

-- admitting is "<collection>:<column set>:<request>", and limits the search to that request's permits.
-- The settings make the search walk the index and stop at the first fit, rather than fetch all and sort them.
CREATE OR REPLACE FUNCTION pgpermit._take_by_values(gate pgpermit._gate, codes text[], images jsonb[], permit_ids uuid[], admitting text)
RETURNS uuid[] LANGUAGE plpgsql SET enable_sort = off SET enable_bitmapscan = off AS $$
DECLARE
    request constant text := substring(admitting FROM '^[^:]*:[^:]*:(.*)');
    bound text[];
    r record;
    last_slot text COLLATE "C";
    taken_slot text;
    taken uuid;
BEGIN
    permit_ids := coalesce(permit_ids, array_fill(NULL::uuid, ARRAY[cardinality(codes)]));
    FOR bound IN SELECT s.names FROM pgpermit._column_sets(gate,
            coalesce(substring(admitting FROM '^[^:]*:[^:]*:'), gate.collection_id::text || ':')) s LOOP
        last_slot := '';
        FOR r IN
            SELECT x.position::integer, x.image, pgpermit._value_slot(gate.collection_id, x.image - (
                       SELECT ARRAY(SELECT jsonb_object_keys(i - bound)) FROM unnest(images) i WHERE i IS NOT NULL LIMIT 1)) COLLATE "C" AS prefix
            FROM unnest(codes, images, permit_ids) WITH ORDINALITY x (code, image, permit_id, position)
            WHERE x.permit_id IS NULL AND x.image IS NOT NULL AND pgpermit._is_usable(x.code)
              AND (gate.pattern IS NULL OR x.code COLLATE "default" ~ gate.pattern)
            ORDER BY prefix, x.position
        LOOP
            -- Identical rows go on from the last permit taken, instead of wading through the ones just deleted.
            -- SKIP LOCKED lets two writers of identical rows take one permit each.
            DELETE FROM pgpermit._live l WHERE l.collection_id = gate.collection_id AND NOT l.names_code AND l.slot = (
                SELECT x.slot FROM pgpermit._live x
                WHERE x.slot > CASE WHEN gate.loose_columns = '{}' THEN greatest(r.prefix, last_slot) ELSE r.prefix END
                  AND x.slot < (r.prefix || '~') AND NOT x.names_code AND x.status = 'RESERVED' AND x.expires_at > clock_timestamp()
                  AND (request IS NULL OR x.request_id::text = request)
                  AND (SELECT pgpermit._matches(gate, p.approval_id, p.payload, r.image) FROM pgpermit._permit p WHERE p.id = x.permit_id)
                ORDER BY x.slot LIMIT 1 FOR UPDATE SKIP LOCKED)
            RETURNING l.permit_id, l.slot INTO taken, taken_slot;
            IF FOUND THEN
                permit_ids[r.position] := taken;
                last_slot := taken_slot;
            END IF;
        END LOOP;
    END LOOP;
    RETURN permit_ids;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._admit_by_permit(gate pgpermit._gate, codes text[], permit_ids uuid[]) RETURNS pgpermit._refusal
LANGUAGE plpgsql AS $$
DECLARE
    birth_ids constant bigint[] := pgpermit._record_births(gate, 'permit', codes, permit_ids);
BEGIN
    IF cardinality(birth_ids) < cardinality(codes) THEN
        -- A permit spent on a second row with a born code must not stay open-ended.
        UPDATE pgpermit._permit p
        SET ended = 'FAILED', ended_at = clock_timestamp(), ended_by = session_user, end_reason = 'Another row has this code.'
        WHERE p.id = ANY (permit_ids) AND (SELECT true FROM pgpermit._birth b WHERE b.permit_id = p.id) IS NULL;
    END IF;
    INSERT INTO pgpermit._unconfirmed (id, collection_id, must_exist, permit_ids, codes)
    VALUES (permit_ids[1], gate.collection_id, gate.mode = 'blocking', permit_ids, codes);
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._admit_without_permit(gate pgpermit._gate, codes text[], images jsonb[]) RETURNS pgpermit._refusal
LANGUAGE plpgsql AS $$
DECLARE
    birth_ids bigint[];
    worst integer;
BEGIN
    IF gate.mode = 'off' THEN
        birth_ids := pgpermit._record_births(gate, 'unchecked', codes);
    ELSIF cardinality(codes) = 0 OR pgpermit._admit_by_exception(gate, codes) THEN
        NULL;
    ELSIF gate.mode = 'warning' THEN
        birth_ids := pgpermit._record_births(gate, 'violation', codes, concern => 'violation');
    ELSE
        -- A row whose permit fits and only waits for approval is the least of the problems.
        SELECT r.position INTO worst FROM unnest(codes, images) WITH ORDINALITY r (code, image, position)
        WHERE (SELECT r.image || (SELECT p.payload FROM pgpermit._permit p WHERE p.id = l.permit_id) = r.image FROM pgpermit._live l
               WHERE l.slot = r.code AND l.collection_id = gate.collection_id AND l.names_code) IS NOT TRUE LIMIT 1;
        RETURN pgpermit._row_refusal(gate, codes[coalesce(worst, 1)], images[coalesce(worst, 1)], cardinality(codes) - 1);
    END IF;
    RETURN NULL;
END $$;
