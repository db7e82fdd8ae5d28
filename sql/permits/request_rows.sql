-- Requests for many rows.

-- The checks that need the whole request. A request is under one approval or none, and an approval is for one request.
CREATE OR REPLACE FUNCTION pgpermit._finish_request(c pgpermit._collection, header pgpermit._request, request jsonb, approval uuid)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    approvals constant uuid[] := pgpermit._texts(request -> 'approvals');
    live_count constant bigint := (request ->> 'created')::bigint + (request ->> 'found')::bigint;
    others uuid;
BEGIN
    IF approval IS NOT NULL AND (approvals <> ARRAY[approval] AND (live_count > 0 OR NOT request -> 'replayed_approvals' ? approval::text)) THEN
        PERFORM pgpermit._refuse_approval(c, NULL, approval);
    ELSIF request -> 'problems' <> '[]' THEN
        PERFORM pgpermit._raise(pgpermit._request_refusal(c, NULL, request -> 'problems', true));
    END IF;
    SELECT a INTO others FROM unnest(approvals) a
    WHERE a::text IS DISTINCT FROM request ->> 'new_approval' AND (
        SELECT count(*) FILTER (WHERE x.is_ours) <> live_count OR bool_or(NOT x.is_ours)
        FROM (SELECT coalesce((SELECT l.request_id = header.id FROM pgpermit._live_row(p.slot, p.collection_id, p.id) l),
                              (SELECT true FROM pgpermit._birth b WHERE b.permit_id = p.id AND pgpermit._is_born_of(b, header))) AS is_ours
              FROM pgpermit._permit p WHERE p.approval_id = a OFFSET 0) x);
    IF FOUND THEN
        PERFORM pgpermit._refuse('permit_conflict',
            format('some of these rows for %s belong to the request with approval %s, which has other rows', pgpermit._shown(c.name), others),
            format('Send that request unchanged, or have its requester withdraw it: pgpermit permit cancel %s', others),
            pgpermit._about(c.name) || jsonb_build_object('approval_id', others));
    END IF;
    PERFORM pgpermit._seal_approval(a) FROM unnest(approvals) a WHERE a::text = request ->> 'new_approval';
    RETURN request - '{approvals,replayed_approvals,new_approval,problems,waiting,started_at}'::text[] || jsonb_build_object(
        'status', CASE WHEN request -> 'waiting' > '0' THEN 'REQUESTED' WHEN live_count > 0 THEN 'RESERVED' ELSE 'FINALIZED' END,
        'approval_id', coalesce(approvals[1]::text, CASE WHEN live_count = 0 THEN request -> 'replayed_approvals' ->> 0 END));
END $$;

-- One part of a request. If its permits are held for an insert that follows at once, it also returns that insert.
CREATE OR REPLACE FUNCTION pgpermit.in_request_rows(collection text, payloads jsonb[], actor text, ttl interval, species text, role text,
    approval uuid, key text, tool text, will_insert boolean, inserts_now boolean, lines integer[], previous jsonb, more boolean,
    OUT request jsonb, OUT permit_ids uuid[], OUT replayed boolean[], OUT statement text, OUT stored jsonb, OUT admitting text)
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan SET work_mem = '64MB' AS $$
DECLARE
    resolved constant record := pgpermit._resolve(collection, will_insert);
    c constant pgpermit._collection := resolved.c;
    header pgpermit._request := pgpermit._new_request(c, resolved.who, actor, tool, species, role, key, ttl, will_insert);
    part_size constant integer := coalesce(cardinality(payloads), 0);
    earlier integer;
    reserved record;
BEGIN
    request := coalesce(previous, jsonb_build_object('request_id', header.id, 'started_at', pgpermit._utc_text(header.started_at),
        'collection_name', c.name, 'rows', 0, 'created', 0, 'found', 0,
        'replayed', 0, 'waiting', 0, 'generates_codes', false, 'approvals', '[]'::jsonb, 'replayed_approvals', '[]'::jsonb, 'problems', '[]'::jsonb,
        'new_approval', CASE WHEN header.governance_role = 'governed' THEN gen_random_uuid() END));
    header.id := request ->> 'request_id';
    header.started_at := request ->> 'started_at';
    earlier := request -> 'rows';
    permit_ids := '{}';
    replayed := '{}';
    IF header.problems <> '[]' THEN
        PERFORM pgpermit._raise(pgpermit._request_refusal(c, NULL, header.problems, true));
    ELSIF (header.governance_role = 'governed') <> (request ->> 'new_approval' IS NOT NULL) THEN
        PERFORM pgpermit._refuse('wrong_state', format('the role of this request for %s changed between its parts', pgpermit._shown(c.name)),
            'Send the request again.', pgpermit._about(c.name));
    ELSIF earlier + part_size > 5000000 THEN
        PERFORM pgpermit._refuse('limit_exceeded', format('a request for %s has more than 5,000,000 rows', pgpermit._shown(c.name)),
            'Split it into several.', pgpermit._about(c.name));
    ELSIF array_ndims(payloads) > 1 OR cardinality(lines) <> part_size THEN
        PERFORM pgpermit._refuse('invalid_argument', 'payloads must be a flat array, and lines as long as it',
            'Build them with array_agg.', pgpermit._about(c.name));
    END IF;

    IF part_size > 0 THEN
        -- Requests for many rows take turns, or two that overlap in opposite order would deadlock.
        PERFORM pg_advisory_xact_lock(pgpermit._lock_key('rows', c.id));
        reserved := pgpermit._reserve(c, header, payloads[:], coalesce(lines[:], ARRAY(SELECT generate_series(earlier + 1, earlier + part_size))),
            (request ->> 'new_approval')::uuid,
            may_hold => inserts_now AND part_size >= 100 AND header.governance_role <> 'governed' AND c.mode = 'blocking'
                        AND request -> 'problems' = '[]' AND NOT (resolved.layout -> 'is_partitioned')::boolean);
        permit_ids := reserved.permit_ids;
        IF reserved.are_held THEN
            statement := pgpermit.in_insert_sql(resolved.layout, reserved.payloads[1]);
            stored := to_jsonb(reserved.payloads);
            admitting := pgpermit._admitting(c.id, CASE WHEN reserved.codes[1] IS NULL THEN reserved.slots[1] END, header.id);
        END IF;
        SELECT array_agg(x.verdict = 'replayed'), request || jsonb_build_object('rows', earlier + part_size,
            'created', (request -> 'created')::integer + count(*) FILTER (WHERE x.verdict = 'created'),
            'found', (request -> 'found')::integer + count(*) FILTER (WHERE x.verdict = 'found'),
            'replayed', (request -> 'replayed')::integer + count(*) FILTER (WHERE x.verdict = 'replayed'),
            'generates_codes', (request -> 'generates_codes')::boolean OR array_position(reserved.codes, NULL) IS NOT NULL,
            'waiting', (request -> 'waiting')::integer + reserved.waiting,
            'problems', jsonb_path_query_array((request -> 'problems') || reserved.problems, '$[0 to 99]'),
            'approvals', pgpermit._union(request -> 'approvals', array_agg(DISTINCT x.approval_id)
                FILTER (WHERE x.approval_id IS NOT NULL AND x.verdict <> 'replayed')),
            'replayed_approvals', pgpermit._union(request -> 'replayed_approvals', array_agg(DISTINCT x.approval_id)
                FILTER (WHERE x.approval_id IS NOT NULL AND x.verdict = 'replayed')))
        INTO replayed, request FROM unnest(reserved.verdicts, reserved.approval_ids) x (verdict, approval_id);
        IF NOT inserts_now OR reserved.waiting > 0 THEN
            SELECT request || jsonb_build_object('expires_at', pgpermit._utc_text(least(min(l.expires_at), (request ->> 'expires_at')::timestamptz)))
            INTO request FROM unnest(reserved.slots, permit_ids) x (slot, id), pgpermit._live_row(x.slot, c.id, x.id) l;
        END IF;
        IF header.governance_role = 'governed' AND 'created' = ANY (reserved.verdicts) THEN
            PERFORM pgpermit._open_approval(c, header, (request ->> 'new_approval')::uuid);
        END IF;
    END IF;
    IF NOT more OR jsonb_array_length(request -> 'problems') >= 100 THEN
        request := pgpermit._finish_request(c, header, request, approval);
    END IF;
END $$;

-- A large request comes in parts, in one transaction: pass more => true for all but the last, and each result's
-- "request" as the next call's "previous". That value only carries counts; nothing in it is trusted.
CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_request_rows(collection text, payloads jsonb[], actor text DEFAULT NULL,
    ttl interval DEFAULT NULL, species text DEFAULT NULL, role text DEFAULT NULL, approval uuid DEFAULT NULL, key text DEFAULT NULL,
    tool text DEFAULT NULL, will_insert boolean DEFAULT false, lines integer[] DEFAULT NULL, previous jsonb DEFAULT NULL,
    more boolean DEFAULT false, OUT request jsonb, OUT permit_ids uuid[], OUT replayed boolean[]) LANGUAGE plpgsql AS $$
BEGIN
    SELECT r.request, r.permit_ids, r.replayed INTO request, permit_ids, replayed
    FROM pgpermit.in_request_rows(collection, payloads, actor, ttl, species, role, approval, key, tool, will_insert, false, lines, previous, more) r;
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_request_rows IS 'Reserves a permit for each of many rows, as one request with one approval.';

CREATE OR REPLACE FUNCTION pgpermit._union(list jsonb, ids uuid[]) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT to_jsonb(ARRAY(SELECT jsonb_array_elements_text(list) UNION SELECT unnest(ids)::text ORDER BY 1 LIMIT 100))
$$;
