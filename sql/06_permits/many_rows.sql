-- Requests for many rows. A large one comes in parts, in one transaction. Between them the caller keeps a tally, as
-- JSON. It only carries counts and ids; nothing in it is trusted.

CREATE OR REPLACE FUNCTION pgpermit._union(list jsonb, ids uuid[]) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT to_jsonb(ARRAY(SELECT jsonb_array_elements_text(list) UNION SELECT unnest(ids)::text ORDER BY 1 LIMIT 100))
$$;

CREATE OR REPLACE FUNCTION pgpermit._add_to_tally(tally jsonb, standings pgpermit._standing[]) RETURNS jsonb
LANGUAGE plpgsql AS $$
BEGIN
    RETURN tally || jsonb_build_object(
        'rows', (tally -> 'rows')::integer + sum(s.count),
        'created', (tally -> 'created')::integer + coalesce(sum(s.count) FILTER (WHERE s.verdict = 'created'), 0),
        'found', (tally -> 'found')::integer + coalesce(sum(s.count) FILTER (WHERE s.verdict = 'found'), 0),
        'replayed', (tally -> 'replayed')::integer + coalesce(sum(s.count) FILTER (WHERE s.verdict = 'replayed'), 0),
        'edited', (tally -> 'edited')::integer + coalesce(sum(s.count) FILTER (WHERE s.is_live AND s.is_edit), 0),
        'waiting', (tally -> 'waiting')::integer + coalesce(sum(s.count) FILTER (WHERE s.is_live AND s.is_waiting), 0),
        'covered', (tally -> 'covered')::integer
            + coalesce(sum(s.count) FILTER (WHERE s.is_live AND s.approval_id IS NOT NULL), 0),
        'expires_at', pgpermit.in_utc_text(least(min(s.expires_at) FILTER (WHERE s.is_live),
            (tally ->> 'expires_at')::timestamptz)),
        'approvals', pgpermit._union(tally -> 'approvals',
            array_agg(s.approval_id) FILTER (WHERE s.approval_id IS NOT NULL AND s.verdict <> 'replayed')),
        'replayed_approvals', pgpermit._union(tally -> 'replayed_approvals',
            array_agg(s.approval_id) FILTER (WHERE s.approval_id IS NOT NULL AND s.verdict = 'replayed')))
    FROM (SELECT x.verdict, x.approval_id, x.is_waiting, x.verdict IN ('created', 'found') AS is_live,
                 x.birth_id IS NOT NULL AS is_edit, count(*), min(x.expires_at) AS expires_at
          FROM unnest(standings) x GROUP BY 1, 2, 3, 5) s;
END $$;

-- The checks that need the whole request. A request is under one approval or none, and an approval is for one request.
CREATE OR REPLACE FUNCTION pgpermit._finish_request(c pgpermit._collection, request pgpermit._request, tally jsonb,
    approval uuid, operation text) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    approvals constant uuid[] := pgpermit._texts(tally -> 'approvals');
    live_count constant bigint := (tally ->> 'created')::bigint + (tally ->> 'found')::bigint;
    others uuid;
BEGIN
    IF approval IS NOT NULL AND approvals <> ARRAY[approval]
       AND (live_count > 0 OR NOT tally -> 'replayed_approvals' ? approval::text) THEN
        PERFORM pgpermit._refuse_approval(c, NULL, approval);
    ELSIF tally -> 'problems' <> '[]' THEN
        PERFORM pgpermit._refuse_request(c, operation, NULL, tally -> 'problems', true);
    END IF;
    SELECT a.id INTO others FROM pgpermit._approval a
    WHERE a.id = ANY (approvals) AND a.id IS DISTINCT FROM request.approval_id AND CASE
        WHEN cardinality(approvals) > 1 OR (tally -> 'covered')::bigint <> live_count THEN true
        WHEN a.row_count = live_count THEN false
        -- Some of its permits may have been used or withdrawn before.
        ELSE EXISTS (SELECT FROM pgpermit._permit p
                     WHERE p.approval_id = a.id AND NOT pgpermit._is_in_request(p, request)
                       AND (SELECT true FROM pgpermit._live l WHERE l.slot = p.slot AND l.permit_id = p.id)) END
    LIMIT 1;
    IF FOUND THEN
        PERFORM pgpermit._refuse('permit_conflict',
            format('some of these rows for %s belong to the request with approval %s, which has other rows',
                   pgpermit._shown(c.name), others),
            CASE WHEN (SELECT a.same_count > 0 FROM pgpermit._approval a WHERE a.id = others)
                 THEN 'If this is that request, one of the rows that needed no change has changed since. To ask anew,'
                 ELSE 'Send that request unchanged, or' END
                || ' have its requester withdraw it: pgpermit permit cancel ' || others,
            pgpermit._about(c.name) || jsonb_build_object('approval_id', others));
    END IF;
    PERFORM pgpermit._refuse_withdrawn(c, request.approval_id),
            pgpermit._seal_approval(request.approval_id, greatest((tally -> 'replayed')::integer, 0));
    DELETE FROM pgpermit._claim k WHERE k.principal = request.principal AND k.request_id = request.id;
    RETURN tally - '{approvals,replayed_approvals,new_approval,problems,waiting,covered,started_at}'::text[]
        - CASE WHEN tally -> 'waiting' = '0' AND (request.purpose = 'admit' OR live_count = 0)
               THEN 'expires_at' ELSE '' END
        || jsonb_build_object(
            'status', CASE WHEN tally -> 'waiting' > '0' THEN 'REQUESTED' WHEN live_count = 0 THEN 'FINALIZED'
                           WHEN request.purpose = 'admit' THEN 'CONSUMED' ELSE 'RESERVED' END,
            'approval_id', coalesce(approvals[1]::text,
                CASE WHEN live_count = 0 THEN tally -> 'replayed_approvals' ->> 0 END));
END $$;

-- One part. Returns the new tally, each row's permit and, if the rows are to be inserted now, how. A request that is
-- newly filed for the worker to write has its permits tried first.
CREATE OR REPLACE FUNCTION pgpermit.in_request_rows(purpose pgpermit._purpose, collection text, payloads jsonb[],
    actor text, tool text, species text, key text, ttl interval, role text, approval uuid, reason text, lines integer[],
    sighting pgpermit._sighting, INOUT tally jsonb, more boolean, OUT permit_ids uuid[], OUT replayed boolean[],
    OUT insertions pgpermit._insertion[], OUT to_try uuid[])
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan SET work_mem = '64MB' AS $$
DECLARE
    resolved constant record := pgpermit._resolve(collection, purpose, sighting.operation);
    c constant pgpermit._collection := resolved.c;
    request pgpermit._request :=
        pgpermit._checked_request(c, resolved.who, purpose, actor, tool, species, role, key, ttl, reason);
    size constant integer := coalesce(cardinality(payloads), 0);
    rows pgpermit._row[];
    standings pgpermit._standing[];
    is_refused boolean;
BEGIN
    tally := coalesce(tally, jsonb_build_object('request_id', gen_random_uuid(), 'collection_name', c.name,
        'started_at', pgpermit.in_utc_text(request.asked_at), 'new_approval', request.approval_id)
        || '{"rows": 0, "created": 0, "found": 0, "replayed": 0, "edited": 0, "waiting": 0, "covered": 0,
             "generates_codes": false, "approvals": [], "replayed_approvals": [], "problems": []}');
    IF request.problems <> '[]' THEN
        PERFORM pgpermit._refuse_request(c, sighting.operation, NULL, request.problems, true);
    ELSIF (request.approval_id IS NULL) <> (tally ->> 'new_approval' IS NULL) THEN
        PERFORM pgpermit._refuse('wrong_state',
            format('the role of this request for %s changed between its parts', pgpermit._shown(c.name)),
            'Send the request again.', pgpermit._about(c.name));
    ELSIF (tally -> 'rows')::integer + size > 5000000 THEN
        PERFORM pgpermit._refuse('limit_exceeded',
            format('a request for %s has more than 5,000,000 rows', pgpermit._shown(c.name)),
            'Split it into several.', pgpermit._about(c.name));
    ELSIF array_ndims(payloads) > 1 OR cardinality(lines) <> size THEN
        PERFORM pgpermit._refuse('invalid_argument', 'payloads must be a flat array, and lines as long as it',
            'Build them with array_agg.', pgpermit._about(c.name));
    END IF;
    request.id := coalesce((tally ->> 'request_id')::uuid, gen_random_uuid());
    request.started_at := tally ->> 'started_at';
    request.earlier_rows := tally ->> 'rows';
    request.approval_id := tally ->> 'new_approval';
    request.may_be_spared := request.may_be_spared AND tally -> 'covered' = '0';
    request.has_turn := tally -> 'found' > '0' AND tally -> 'waiting' = '0' AND purpose = 'admit'
        AND pg_try_advisory_xact_lock(pgpermit._turn_key(c.id));
    permit_ids := '{}';
    replayed := '{}';

    IF size > 0 THEN
        -- An array need not start at 1; a slice does.
        rows := pgpermit._read(c, payloads[:], pgpermit._will_insert(purpose, sighting), key);
        IF EXISTS (SELECT FROM (SELECT unnest(rows)) x (r) WHERE (x.r).code IS NULL) THEN
            rows := pgpermit._number_copies(c, request, rows);
            tally := tally || '{"generates_codes": true}';
        END IF;
        IF (resolved.layout).has_guards THEN
            rows := pgpermit._with_guards(resolved.layout, rows, sighting);
            request.seen_in := sighting.snapshot;
        END IF;
        BEGIN
            standings := pgpermit._reserve(c, resolved.layout, request, rows);
        EXCEPTION WHEN lock_not_available THEN
            PERFORM pgpermit._refuse_busy('the request', c.name);
        END;
        tally := pgpermit._add_to_tally(tally, standings);
        PERFORM pgpermit._refuse_if_partly_spared(c, request, tally);
        SELECT array_agg((x.s).permit_id), array_agg((x.s).verdict = 'replayed'), bool_or((x.s).verdict >= 'invalid')
        INTO permit_ids, replayed, is_refused FROM (SELECT unnest(standings)) x (s);
        IF is_refused THEN
            lines := coalesce(lines[:], ARRAY(SELECT request.earlier_rows + generate_series(1, size)));
            tally := tally || jsonb_build_object('problems', jsonb_path_query_array(
                (tally -> 'problems') || pgpermit._problems(c, resolved.layout, request, rows, standings, lines),
                '$[0 to 99]'));
        ELSIF purpose = 'admit' AND tally -> 'problems' = '[]' AND tally -> 'waiting' = '0' THEN
            SELECT pgpermit._insertions(c, resolved.layout, array_agg((x.s).permit_id),
                       array_agg(CASE WHEN (x.s).payload IS NULL THEN x.r
                                      ELSE pgpermit._to_write((x.r).operation, (x.s).payload, (x.r).old_values) END))
            INTO insertions FROM (SELECT unnest(rows), unnest(standings)) x (r, s) WHERE (x.s).verdict <> 'replayed';
        END IF;
    END IF;
    IF NOT more OR jsonb_array_length(tally -> 'problems') >= 100 THEN
        tally := pgpermit._finish_request(c, request, tally, approval, sighting.operation);
        IF c.applies AND purpose = 'admit' THEN
            SELECT array_agg(p.id ORDER BY p.id) INTO to_try FROM pgpermit._permit p
            WHERE p.approval_id = request.approval_id AND p.principal = request.principal;
        END IF;
    END IF;
END $$;
