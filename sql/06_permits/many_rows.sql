-- Requests for many rows. Each part goes the way of a request for one row: _requested_rows, _reserve, and then its
-- problems or its statements. What is added here is the tally of the parts, and the checks on the whole.

CREATE OR REPLACE FUNCTION pgpermit._check_part(
    policy pgpermit._collection,
    request pgpermit._request,
    tally pgpermit._tally,
    payloads jsonb[],
    lines integer[]
)
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    row_count constant integer := coalesce(cardinality(payloads), 0);
BEGIN
    IF (request.approval_id IS NULL) <> (tally.new_approval IS NULL) THEN
        PERFORM pgpermit._refuse(
            'wrong_state',
            format('the role of this request for %s changed between its parts', pgpermit._shown(policy.name)),
            'Send the request again.',
            pgpermit._about(policy.name));
    ELSIF tally.rows > 5000000 - row_count THEN
        PERFORM pgpermit._refuse(
            'limit_exceeded',
            format('a request for %s has more than 5,000,000 rows', pgpermit._shown(policy.name)),
            'Split it into several.',
            pgpermit._about(policy.name));
    ELSIF array_ndims(payloads) > 1 OR cardinality(lines) <> row_count THEN
        PERFORM pgpermit._refuse(
            'invalid_argument',
            'payloads must be a flat array, and lines as long as it',
            'Build them with array_agg.',
            pgpermit._about(policy.name));
    END IF;
END $$;

-- Makes this call's request a part of the one that the tally counts.
CREATE OR REPLACE FUNCTION pgpermit._as_part(INOUT request pgpermit._request, tally pgpermit._tally)
LANGUAGE plpgsql
AS $$
BEGIN
    request.id := tally.request_id;
    request.started_at := tally.started_at;
    request.earlier_rows := tally.rows;
    request.approval_id := tally.new_approval;
    -- Once one row needs approval, all do.
    request.may_be_spared := request.may_be_spared AND tally.covered = 0;
    -- An earlier part has locked its permits, and any copy of this request waits there. So this part need not lock.
    request.has_turn := tally.found > 0
        AND tally.waiting = 0
        AND request.purpose = 'admit'
        AND pg_try_advisory_xact_lock(pgpermit._turn_key(request.collection_id));
END $$;

-- The statements that write the rows which are not replayed.
CREATE OR REPLACE FUNCTION pgpermit._statements_of_part(
    policy pgpermit._collection,
    layout pgpermit._layout,
    rows pgpermit._row[],
    standings pgpermit._standing[]
)
RETURNS pgpermit._insertion[]
LANGUAGE plpgsql
AS $$
BEGIN
    RETURN pgpermit._insertions(
        policy,
        layout,
        array_agg((standing).permit_id),
        array_agg(CASE
            WHEN (standing).payload IS NULL THEN requested
            -- A permit that was found is written as it is spelled, which is what its approvers saw.
            ELSE pgpermit._to_write((requested).operation, (standing).payload, (requested).old_values)
        END))
    FROM (SELECT unnest(rows), unnest(standings)) AS listed (requested, standing)
    WHERE (standing).verdict <> 'replayed';
END $$;

-- A request is under one approval or none, and an approval is for one request. So a request that has found permits
-- under an earlier approval must have found all that are left of them, and have no other.
CREATE OR REPLACE FUNCTION pgpermit._refuse_if_other_request(
    policy pgpermit._collection,
    request pgpermit._request,
    tally pgpermit._tally
)
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    live_count constant integer := tally.created + tally.found;
    other pgpermit._approval;
BEGIN
    SELECT *
    INTO other
    FROM pgpermit._approval AS approval
    WHERE approval.id = ANY (tally.approvals)
      AND approval.id IS DISTINCT FROM request.approval_id
      AND CASE
          WHEN cardinality(tally.approvals) > 1 OR tally.covered <> live_count THEN true
          WHEN approval.row_count = live_count THEN false
          -- Some of its permits may have been used or withdrawn before.
          ELSE EXISTS (
              SELECT
              FROM pgpermit._permit AS permit
              WHERE permit.approval_id = approval.id
                AND NOT pgpermit._is_in_request(permit, request)
                AND (SELECT true FROM pgpermit._live WHERE slot = permit.slot AND permit_id = permit.id))
      END
    LIMIT 1;
    IF NOT FOUND THEN
        RETURN;
    END IF;

    PERFORM pgpermit._refuse(
        'permit_conflict',
        format(
            'some of these rows for %s belong to the request with approval %s, which has other rows',
            pgpermit._shown(policy.name),
            other.id),
        CASE
            WHEN other.same_count > 0
            THEN 'If this is that request, one of the rows that needed no change has changed since. To ask anew,'
            ELSE 'Send that request unchanged, or'
        END || ' have its requester withdraw it: pgpermit permit cancel ' || other.id,
        pgpermit._about(policy.name) || jsonb_build_object('approval_id', other.id));
END $$;

-- The checks that need the whole request. "stated_approval" is the one that its caller insists on, if any.
CREATE OR REPLACE FUNCTION pgpermit._finish_request(
    policy pgpermit._collection,
    request pgpermit._request,
    tally pgpermit._tally,
    stated_approval uuid,
    operation text
)
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    is_under_stated constant boolean := tally.approvals = ARRAY[stated_approval]
        OR (tally.created + tally.found = 0 AND stated_approval = ANY (tally.replayed_approvals));
BEGIN
    IF stated_approval IS NOT NULL AND NOT is_under_stated THEN
        PERFORM pgpermit._refuse_approval(policy, NULL, stated_approval);
    ELSIF tally.problems <> '[]' THEN
        PERFORM pgpermit._refuse_request(policy, operation, NULL, tally.problems, is_file => true);
    END IF;
    PERFORM pgpermit._refuse_if_other_request(policy, request, tally);
    PERFORM pgpermit._refuse_withdrawn(policy, request.approval_id);

    PERFORM pgpermit._seal_approval(request.approval_id, greatest(tally.replayed, 0));
    DELETE FROM pgpermit._claim AS claim
    WHERE claim.principal = request.principal
      AND claim.request_id = request.id;
END $$;

-- One part. Returns the tally, each row's permit and, if the rows are to be written now, their statements.
-- The last part of a request that is newly filed for the worker also returns the permits to try.
CREATE OR REPLACE FUNCTION pgpermit.in_request_rows(
    purpose pgpermit._purpose,
    collection_name text,
    payloads jsonb[],
    actor text,
    tool text,
    species text,
    key text,
    ttl interval,
    role text,
    approval uuid,
    reason text,
    lines integer[],
    sighting pgpermit._sighting,
    previous jsonb,
    more boolean,
    OUT answer jsonb,
    OUT permit_ids uuid[],
    OUT replayed boolean[],
    OUT insertions pgpermit._insertion[],
    OUT to_try uuid[]
)
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off
SET jit = off
SET plan_cache_mode = force_generic_plan
SET work_mem = '64MB'
AS $$
DECLARE
    resolved constant record := pgpermit._resolve(collection_name, purpose, sighting.operation);
    policy constant pgpermit._collection := resolved.c;
    layout constant pgpermit._layout := resolved.layout;
    request pgpermit._request :=
        pgpermit._checked_request(policy, resolved.who, purpose, actor, tool, species, role, key, ttl, reason);
    tally pgpermit._tally := CASE
        WHEN previous IS NULL THEN pgpermit._first_tally(policy, request)
        ELSE pgpermit._tally_from_json(policy, previous)
    END;
    rows pgpermit._row[];
    standings pgpermit._standing[];
    is_refused boolean;
BEGIN
    IF request.problems <> '[]' THEN
        PERFORM pgpermit._refuse_request(policy, sighting.operation, NULL, request.problems, is_file => true);
    END IF;
    PERFORM pgpermit._check_part(policy, request, tally, payloads, lines);
    request := pgpermit._as_part(request, tally);
    request.seen_in := sighting.snapshot;
    permit_ids := '{}';
    replayed := '{}';

    IF cardinality(payloads) > 0 THEN
        -- An array need not start at 1; a slice does.
        rows := pgpermit._requested_rows(policy, layout, request, payloads[:], sighting);
        tally.generates_codes := tally.generates_codes OR (layout.generates_code AND pgpermit._lack_a_code(rows));
        BEGIN
            standings := pgpermit._reserve(policy, layout, request, rows);
        EXCEPTION WHEN lock_not_available THEN
            PERFORM pgpermit._refuse_busy('the request', policy.name);
        END;
        tally := pgpermit._add_to_tally(tally, standings);
        PERFORM pgpermit._refuse_if_partly_spared(policy, tally);

        SELECT
            array_agg((standing).permit_id),
            array_agg((standing).verdict = 'replayed'),
            bool_or(pgpermit._is_refusal((standing).verdict))
        INTO permit_ids, replayed, is_refused
        FROM (SELECT unnest(standings)) AS listed (standing);

        -- Problems are collected over the parts, so that a file's first hundred are reported at once.
        IF is_refused THEN
            lines := coalesce(lines[:], ARRAY(SELECT request.earlier_rows + generate_series(1, cardinality(payloads))));
            tally.problems := jsonb_path_query_array(
                tally.problems || pgpermit._problems(policy, layout, request, rows, standings, lines),
                '$[0 to 99]');
        ELSIF purpose = 'admit' AND tally.problems = '[]' AND tally.waiting = 0 THEN
            insertions := pgpermit._statements_of_part(policy, layout, rows, standings);
        END IF;
    END IF;

    IF more IS NOT FALSE AND jsonb_array_length(tally.problems) < 100 THEN
        answer := pgpermit._tally_as_json(tally);
        RETURN;
    END IF;

    PERFORM pgpermit._finish_request(policy, request, tally, approval, sighting.operation);
    answer := pgpermit._tally_as_answer(tally, purpose);
    IF policy.applies AND purpose = 'admit' THEN
        SELECT array_agg(permit.id ORDER BY permit.id)
        INTO to_try
        FROM pgpermit._permit AS permit
        WHERE permit.approval_id = request.approval_id
          AND permit.principal = request.principal;
    END IF;
END $$;
