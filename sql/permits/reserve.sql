-- Finds or creates a permit for each row of a request. One row is the small case of many.

-- Version 7 UUIDs that count up in their last three bytes, so that a request's permits sort in its rows' order
-- and go to the end of their indexes.
CREATE OR REPLACE FUNCTION pgpermit._permit_id_prefix() RETURNS text LANGUAGE sql AS $$
    SELECT overlay(lpad(to_hex((date_part('epoch', clock_timestamp()) * 4096000)::bigint), 15, '0') PLACING '7' FROM 13 FOR 0)
        || substr(encode(uuid_send(gen_random_uuid()), 'hex'), 17, 10)
$$;

CREATE OR REPLACE FUNCTION pgpermit._permit_id(prefix text, ordinal bigint) RETURNS uuid LANGUAGE sql IMMUTABLE AS $$
    SELECT (prefix || lpad(to_hex(ordinal), 6, '0'))::uuid
$$;

CREATE OR REPLACE FUNCTION pgpermit._is_same_intent(p pgpermit._permit, request pgpermit._request, payload jsonb) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
    -- What both left to the policy is the same, even if the policy has changed in between.
    SELECT p.payload = $3 AND p.request_key IS NOT DISTINCT FROM request.request_key
       AND (p.species IS NOT DISTINCT FROM request.species OR NOT (p.species_stated OR request.species_stated))
       AND (p.governance_role = request.governance_role OR NOT (p.role_stated OR request.role_stated))
$$;

-- Whether an earlier part of this very request inserted the row.
CREATE OR REPLACE FUNCTION pgpermit._is_born_of(b pgpermit._birth, request pgpermit._request) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT (b.touched_in = pg_current_xact_id_if_assigned() AND b.recorded_at >= request.started_at) IS TRUE
$$;

CREATE OR REPLACE FUNCTION pgpermit._slot_stem(collection_id integer, loose_columns text[], payload jsonb, key text) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT pgpermit._value_slot(collection_id, payload - loose_columns) || to_hex(jsonb_hash(jsonb_build_array(key, payload))) || ':'
$$;

-- A row's slot is its code. Without one it is made from the values, the key, and which copy of them this is.
CREATE OR REPLACE FUNCTION pgpermit._slots(c pgpermit._collection, request pgpermit._request, layout jsonb, codes text[], payloads jsonb[])
RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
    loose constant text[] := pgpermit._texts(layout -> 'loose_columns');
BEGIN
    RETURN ARRAY(
        SELECT coalesce(r.code, r.stem || lpad((row_number() OVER same_values + sum(r.earlier) OVER same_values)::text, 7, '0'))
        FROM (SELECT x.*, CASE WHEN x.stem IS NULL OR row_number() OVER (PARTITION BY x.stem ORDER BY x.position) > 1 THEN 0 ELSE (
                     SELECT count(*) FROM pgpermit._permit p
                     WHERE p.collection_id = c.id AND NOT p.names_code
                       AND p.slot > x.stem AND p.slot < (x.stem || '~') AND coalesce(
                           (SELECT l.request_id = request.id FROM pgpermit._live_row(p.slot, c.id, p.id) l),
                           (SELECT pgpermit._is_born_of(b, request) FROM pgpermit._birth b WHERE b.permit_id = p.id))) END AS earlier
              FROM (SELECT u.code, u.position,
                           CASE WHEN u.code IS NULL THEN pgpermit._slot_stem(c.id, loose, u.payload, request.request_key) END COLLATE "C" AS stem
                    FROM unnest(codes, payloads) WITH ORDINALITY u (code, payload, position)) x) r
        WINDOW same_values AS (PARTITION BY r.stem ORDER BY r.position)
        ORDER BY r.position);
END $$;

-- Creates the given attempt for each row that has one and looks valid, and returns the permits made. A racing copy of
-- the request waits on the unique index here, and then finds what the winner left.
CREATE OR REPLACE FUNCTION pgpermit._create_permits(c pgpermit._collection, request pgpermit._request, approval_id uuid, prefix text,
    pattern text, codes text[], slots text[], payloads jsonb[], attempts integer[], are_held boolean) RETURNS uuid[] LANGUAGE plpgsql AS $$
DECLARE
    started constant timestamptz := clock_timestamp();
    ends constant timestamptz := CASE WHEN approval_id IS NULL THEN started + least(request.ttl, c.ttl) ELSE now() + c.request_ttl END;
    first_status constant pgpermit._live_status := CASE WHEN approval_id IS NULL THEN 'RESERVED' ELSE 'REQUESTED' END;
    statement constant text := $sql$
        WITH made AS (
            INSERT INTO pgpermit._permit AS p (id, requested_at, expires_at, collection_id, policy_version, attempt, governance_role, role_stated,
                species_stated, names_code, slot, payload, principal, actor, tool, species, request_key, approval_id)
            SELECT pgpermit._permit_id($4, r.position), $10, $11, ($1).id, ($1).policy_version, r.attempt, ($2).governance_role, ($2).role_stated,
                   ($2).species_stated, r.code IS NOT NULL, r.slot, r.payload, ($2).principal, ($2).actor, ($2).tool, ($2).species, ($2).request_key, $3
            FROM (SELECT unnest($6), unnest($7), unnest($8), unnest($9), generate_series(1, cardinality($7))) r (code, slot, payload, attempt, position)
            WHERE r.attempt IS NOT NULL AND pgpermit._looks_valid(r.code, r.payload, $5)
              AND (SELECT true FROM pgpermit._birth b WHERE b.collection_id = ($1).id AND b.code = r.code AND b.retired_at IS NULL) IS NULL
            %s
            RETURNING p.id, p.names_code, p.slot
        ), live AS (
            INSERT INTO pgpermit._live (permit_id, request_id, expires_at, collection_id, status, names_code, slot)
            SELECT m.id, ($2).id, $11, ($1).id, $12, m.names_code, m.slot FROM made m WHERE NOT $13
        )
        SELECT ARRAY(SELECT m.id FROM made m)$sql$;
    made_ids uuid[];
BEGIN
    -- As in _insert_births, many rows are tried without ON CONFLICT first.
    IF cardinality(slots) >= 1000 THEN
        BEGIN
            EXECUTE format(statement, '') INTO made_ids
            USING c, request, approval_id, prefix, pattern, codes, slots, payloads, attempts, started, ends, first_status, are_held;
            RETURN made_ids;
        EXCEPTION WHEN unique_violation THEN
            NULL;
        END;
    END IF;
    EXECUTE format(statement, 'ON CONFLICT ON CONSTRAINT one_permit_per_attempt DO NOTHING') INTO made_ids
    USING c, request, approval_id, prefix, pattern, codes, slots, payloads, attempts, started, ends, first_status, are_held;
    RETURN made_ids;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._looks_valid(code text, payload jsonb, pattern text) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT payload IS NOT NULL AND NOT pgpermit._is_oversized(payload)
       AND (code IS NULL OR (pgpermit._is_usable(code) AND (pattern IS NULL OR code COLLATE "default" ~ pattern)))
$$;

-- What stands in each row's slot, all as of one instant. "mine" are the permits that this call has made or claimed.
CREATE OR REPLACE FUNCTION pgpermit._classify(c pgpermit._collection, request pgpermit._request, prefix text, pattern text,
    codes text[], slots text[], payloads jsonb[], incomplete boolean[], mine uuid[],
    OUT verdicts text[], OUT permit_ids uuid[], OUT approval_ids uuid[], OUT attempts integer[], OUT waiting bigint)
LANGUAGE plpgsql AS $$
BEGIN
    SELECT array_agg(x.verdict ORDER BY x.position), array_agg(x.permit_id ORDER BY x.position), array_agg(x.approval_id ORDER BY x.position),
           array_agg(CASE WHEN x.verdict = 'new' THEN x.next_attempt END ORDER BY x.position),
           count(*) FILTER (WHERE x.status = 'REQUESTED' AND x.verdict IN ('created', 'found'))
    INTO verdicts, permit_ids, approval_ids, attempts, waiting
    FROM (SELECT r.position, l.status, coalesce(used.id, l.permit_id) AS permit_id,
                 CASE WHEN used.id IS NULL THEN l.approval_id ELSE used.approval_id END AS approval_id,
                 CASE WHEN l.permit_id IS NULL AND used.id IS NULL THEN (
                     SELECT coalesce(max(p.attempt), 0) + 1 FROM pgpermit._permit p
                     WHERE p.collection_id = c.id AND p.names_code = (r.code IS NOT NULL) AND p.slot = r.slot) END AS next_attempt,
                 CASE WHEN r.payload IS NULL THEN 'invalid'
                      WHEN l.permit_id = pgpermit._permit_id(prefix, r.position) THEN 'created'
                      WHEN r.is_repeat OR born.is_of_request OR (l.request_id = request.id AND l.permit_id IS DISTINCT FROM r.mine) THEN 'repeated'
                      WHEN used.is_retired THEN 'retired'
                      WHEN used.id IS NOT NULL THEN 'replayed'
                      WHEN r.is_incomplete OR NOT pgpermit._looks_valid(r.code, r.payload, pattern) OR born.is_of_request IS NOT NULL THEN 'invalid'
                      WHEN l.permit_id IS NULL THEN 'new'
                      WHEN l.request_id = request.id THEN 'found'
                      WHEN l.expires_at <= clock_timestamp() THEN 'expired'
                      WHEN l.is_same THEN 'unclaimed'
                      ELSE 'conflict' END AS verdict
          FROM (SELECT u.*, row_number() OVER (PARTITION BY u.slot COLLATE "C" ORDER BY u.position) > 1 AS is_repeat
                FROM unnest(codes, slots, payloads, incomplete, mine) WITH ORDINALITY u (code, slot, payload, is_incomplete, mine, position)) r
          LEFT JOIN LATERAL (
              SELECT v.*, p.* FROM pgpermit._live v,
                   LATERAL (SELECT q.approval_id, pgpermit._is_same_intent(q, request, r.payload) AS is_same
                            FROM pgpermit._permit q WHERE q.id = v.permit_id LIMIT 1) p
              WHERE v.slot = r.slot AND v.collection_id = c.id AND v.names_code = (r.code IS NOT NULL) LIMIT 1) l ON true
          LEFT JOIN LATERAL (
              SELECT p.id, p.approval_id, b.is_retired FROM pgpermit._permit p,
                   LATERAL (SELECT y.retired_at IS NOT NULL AS is_retired FROM pgpermit._birth y WHERE y.permit_id = p.id LIMIT 1) b
              WHERE l.is_same IS NOT TRUE AND p.collection_id = c.id AND p.names_code = (r.code IS NOT NULL) AND p.slot = r.slot
                AND p.ended IS NULL AND pgpermit._is_same_intent(p, request, r.payload) LIMIT 1) used ON true
          LEFT JOIN LATERAL (SELECT pgpermit._is_born_of(b, request) AS is_of_request FROM pgpermit._birth b
                             WHERE b.collection_id = c.id AND b.code = r.code AND b.retired_at IS NULL LIMIT 1) born ON true
          OFFSET 0) x;
END $$;

-- Only its own requester is told how a permit differs, or others could guess its values column by column.
CREATE OR REPLACE FUNCTION pgpermit._explain_conflict(permit_id uuid, request pgpermit._request, payload jsonb) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN p.principal <> request.principal THEN 'a different request by ' || pgpermit._shown(p.principal)
                WHEN p.payload <> $3 THEN 'other values in ' || pgpermit._shown((
                    SELECT string_agg(k, ', ') FROM jsonb_object_keys(p.payload || $3) k WHERE p.payload -> k IS DISTINCT FROM $3 -> k))
                WHEN p.request_key IS DISTINCT FROM request.request_key THEN 'another key'
                ELSE 'another species or role' END
    FROM pgpermit._permit p WHERE p.id = permit_id
$$;

CREATE OR REPLACE FUNCTION pgpermit._explain_verdict(c pgpermit._collection, request pgpermit._request, verdict text, code text,
    permit_id uuid, given jsonb, payload jsonb, first_line integer) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    subject constant text := coalesce(pgpermit._shown(code), 'this row');
BEGIN
    RETURN CASE verdict
        WHEN 'invalid' THEN pgpermit._row_problems(c, pgpermit._sound_layout(c), given, request.will_insert)
        WHEN 'repeated' THEN pgpermit._problem('repeated', format('%s is also on %s', subject, coalesce('line ' || first_line, 'an earlier line')))
        WHEN 'retired' THEN pgpermit._problem('retired', format('this request already admitted %s, which was deleted since', subject))
        ELSE pgpermit._problem('conflict',
            format('%s has the live permit %s, for %s', subject, permit_id, pgpermit._explain_conflict(permit_id, request, payload))) END;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._name_same_columns(payloads jsonb[]) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    names constant text[] := ARRAY(SELECT jsonb_object_keys(payloads[1]));
BEGIN
    RETURN NOT EXISTS (SELECT FROM (SELECT unnest(payloads)) r (payload) WHERE (r.payload ?& names AND r.payload - names = '{}') IS NOT TRUE);
END $$;

-- Each row ends as created, found or replayed, or else there are problems, and the caller must refuse the request.
CREATE OR REPLACE FUNCTION pgpermit._reserve(c pgpermit._collection, request pgpermit._request, givens jsonb[], lines integer[],
    new_approval uuid, may_hold boolean, OUT are_held boolean, OUT verdicts text[], OUT permit_ids uuid[], OUT approval_ids uuid[],
    OUT waiting bigint, OUT problems jsonb, OUT codes text[], OUT slots text[], OUT payloads jsonb[]) LANGUAGE plpgsql AS $$
DECLARE
    row_count constant integer := cardinality(givens);
    prefix constant text := pgpermit._permit_id_prefix();
    reading constant record := pgpermit._try_read(c, givens);
    pattern constant text := reading.layout ->> 'pattern';
    incomplete boolean[] := CASE WHEN request.will_insert AND true = ANY (reading.lacks_column) THEN reading.lacks_column END;
    attempts integer[] := array_fill(1, ARRAY[row_count]);
    mine uuid[];
    r record;
    found_problems jsonb;
BEGIN
    problems := '[]';
    codes := reading.codes;
    payloads := reading.payloads;
    slots := CASE WHEN array_position(codes, NULL) IS NULL THEN codes ELSE pgpermit._slots(c, request, reading.layout, codes, payloads) END;
    IF incomplete IS NOT NULL OR true = ANY (reading.lacks_value) THEN
        SELECT array_agg(x.value OR x.col IS TRUE), array_agg(CASE WHEN NOT x.value AND x.col IS NOT TRUE THEN 1 END)
        INTO incomplete, attempts FROM unnest(reading.lacks_value, incomplete) x (value, col);
    END IF;

    are_held := may_hold AND incomplete IS NULL AND pgpermit._name_same_columns(payloads);

    -- Most rows are new and valid, and are done after the first statement.
    FOR round IN 1..50 LOOP
        IF 0 < ANY (attempts) THEN
            permit_ids := pgpermit._create_permits(c, request, new_approval, prefix, pattern, codes, slots, payloads, attempts, are_held);
            IF cardinality(permit_ids) = row_count THEN
                IF are_held THEN
                    INSERT INTO pgpermit._held (request_id, collection_id, permit_ids) VALUES (request.id, c.id, permit_ids);
                END IF;
                verdicts := array_fill('created'::text, ARRAY[row_count]);
                approval_ids := array_fill(new_approval, ARRAY[row_count]);
                waiting := CASE WHEN new_approval IS NULL THEN 0 ELSE row_count END;
                RETURN;
            ELSIF are_held THEN
                PERFORM pgpermit._make_live(request.id, permit_ids);
            END IF;
        END IF;
        are_held := false;
        SELECT * INTO verdicts, permit_ids, approval_ids, attempts, waiting
        FROM pgpermit._classify(c, request, prefix, pattern, codes, slots, payloads, incomplete, mine);
        IF verdicts <@ '{created,found,replayed}' THEN
            RETURN;
        END IF;

        FOR r IN SELECT * FROM unnest(verdicts, codes, slots, permit_ids, givens) WITH ORDINALITY x (verdict, code, slot, permit_id, given, position)
                 WHERE x.verdict IN ('invalid', 'repeated', 'retired', 'conflict') LOOP
            found_problems := pgpermit._explain_verdict(c, request, r.verdict, r.code, r.permit_id, r.given, payloads[r.position],
                CASE WHEN r.verdict = 'repeated' THEN lines[nullif(array_position(slots, r.slot), r.position)] END);
            IF found_problems = '[]' THEN
                incomplete[r.position] := false;  -- the reader was generated before a trigger began to fill the column
            END IF;
            SELECT problems || coalesce(jsonb_agg(p || jsonb_strip_nulls(jsonb_build_object('line', lines[r.position], 'code', left(r.code, 1000),
                       'permit_id', CASE WHEN r.verdict IN ('retired', 'conflict') THEN r.permit_id END))), '[]')
            INTO problems FROM jsonb_array_elements(found_problems) p;
            EXIT WHEN jsonb_array_length(problems) >= 100;
        END LOOP;
        IF problems <> '[]' THEN
            RETURN;
        END IF;

        IF 'expired' = ANY (verdicts) THEN
            PERFORM pgpermit._end_permits(array_agg(x.id), 'EXPIRED', NULL) FROM unnest(verdicts, permit_ids) x (verdict, id) WHERE x.verdict = 'expired';
        END IF;
        -- Claiming locks the permit, so racing copies of an approved request queue here, and all but one replay.
        mine := permit_ids;
        IF 'unclaimed' = ANY (verdicts) THEN
            UPDATE pgpermit._live l SET request_id = request.id, claimed_by = request.principal
            WHERE l.slot = ANY (slots) AND l.collection_id = c.id
              AND (l.permit_id IN (SELECT x.id FROM unnest(verdicts, permit_ids) x (verdict, id) WHERE x.verdict = 'unclaimed')) IS TRUE;
        END IF;
    END LOOP;
    RAISE serialization_failure USING MESSAGE = format('the permits of %s kept changing under this request', c.name), HINT = 'Try again.';
END $$;
