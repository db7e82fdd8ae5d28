-- Where a requested row stands: what its slot holds, and whether this request has been carried out before.

-- What both left to the policy is the same, even if the policy has changed in between.
CREATE OR REPLACE FUNCTION pgpermit._is_same_intent(
    p pgpermit._permit,
    request pgpermit._request,
    layout pgpermit._layout,
    operation pgpermit._operation,
    payload jsonb
)
RETURNS boolean
LANGUAGE sql STABLE
AS $$
    -- A proposal is known as a whole, so none of its steps is the same as any other request.
    SELECT p.cause IS NULL AND NOT request.is_proposal AND p.operation IS NOT DISTINCT FROM $4 AND p.request_key IS NOT DISTINCT FROM request.request_key
       AND (p.species IS NOT DISTINCT FROM request.species OR NOT (p.species_stated OR request.species_stated))
       AND (p.governance_role = request.governance_role OR NOT (p.role_stated OR request.role_stated))
       AND CASE WHEN p.payload = $5 THEN true ELSE pgpermit._differences(layout, p.payload, $5) = '{}' END
$$;

-- Of a birth or an edit.
CREATE OR REPLACE FUNCTION pgpermit._is_made_by(request pgpermit._request, recorded_at timestamptz, touched_in xid8)
RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT (recorded_at >= request.started_at AND touched_in = pg_current_xact_id_if_assigned()) IS TRUE
$$;

-- Whether an earlier part of the request made the permit, came across it, or used it.
CREATE OR REPLACE FUNCTION pgpermit._is_in_request(p pgpermit._permit, request pgpermit._request) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT (pgpermit.in_is_uncommitted(p.id, p.requested_at) AND p.requested_at >= request.started_at) IS TRUE
        OR EXISTS (SELECT FROM pgpermit._claim k
                   WHERE (k.principal, k.permit_id, k.request_id) = (request.principal, p.id, request.id))
        OR (SELECT pgpermit._is_made_by(request, r.recorded_at, r.touched_in)
            FROM pgpermit._record r WHERE r.permit_id = p.id) IS TRUE
$$;

-- Whether another transaction has committed since the requester read the row.
CREATE OR REPLACE FUNCTION pgpermit._has_overtaken(request pgpermit._request, other xid8) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT (NOT pg_visible_in_snapshot(other, request.seen_in) AND pg_visible_in_snapshot(other, pg_current_snapshot())
            AND other IS DISTINCT FROM pg_current_xact_id_if_assigned()) IS TRUE
$$;

-- What stands in each row's slot, all as of one instant. Rows whose permits this call has created stay as they are.
CREATE OR REPLACE FUNCTION pgpermit._look_up(c pgpermit._collection, layout pgpermit._layout, request pgpermit._request,
    rows pgpermit._row[], standings pgpermit._standing[]) RETURNS pgpermit._standing[] LANGUAGE plpgsql AS $$
DECLARE
    repeats integer[];
BEGIN
    IF cardinality(rows) > 1 THEN
        repeats := ARRAY(SELECT unnest(array_remove(array_agg(x.ordinal), min(x.ordinal)))
                         FROM (SELECT unnest(rows), generate_series(1, cardinality(rows))) x (r, ordinal)
                         GROUP BY (x.r).slot COLLATE "C" HAVING count(*) > 1);
    END IF;
    RETURN ARRAY(
        SELECT CASE WHEN (r.was).verdict = 'created' THEN r.was ELSE ROW(
            CASE WHEN r.payload IS NULL OR r.slot IS NULL THEN 'invalid'
                 WHEN r.ordinal = ANY (repeats) OR born.is_of_request OR live.is_of_request OR done.is_of_request
                     THEN 'repeated'
                 WHEN used.is_retired THEN 'retired'
                 WHEN used.id IS NOT NULL OR done.id IS NOT NULL THEN 'replayed'
                 WHEN r.problems <> '{}' OR (r.operation IS NULL AND born.id IS NOT NULL) THEN 'invalid'
                 -- The gate finds an edit's permit by the row's birth. A proposal does without one.
                 WHEN r.operation IS NOT NULL AND born.id IS NULL AND NOT request.is_proposal THEN 'invalid'
                 WHEN r.is_so AND live.is_same IS NOT TRUE THEN 'replayed'
                 WHEN live.id IS NULL THEN 'new'
                 WHEN live.expires_at <= clock_timestamp() THEN 'expired'
                 WHEN live.birth_id <> coalesce(born.id, 0) THEN 'void'
                 WHEN live.is_outdated THEN 'outdated'
                 WHEN NOT live.is_same THEN 'conflict'
                 -- Finding another's permit shows its values, so the requester has to have read them all.
                 WHEN live.principal <> request.principal AND NOT r.seen ?& pgpermit._keys(live.expected)
                     THEN 'conflict'
                 WHEN live.expected || r.seen <> r.seen || live.expected THEN 'stale'
                 ELSE 'found' END,
            CASE WHEN live.id IS NULL AND used.id IS NULL THEN (
                SELECT coalesce(max(p.attempt), 0) + 1 FROM pgpermit._permit p
                WHERE p.collection_id = c.id AND p.names_code = (r.code IS NOT NULL) AND p.slot = r.slot) END,
            coalesce(used.id, done.id, CASE WHEN live.is_same OR NOT r.is_so THEN live.id END),
            CASE WHEN used.id IS NOT NULL OR done.id IS NOT NULL THEN coalesce(used.approval_id, done.approval_id)
                 WHEN live.is_same OR NOT r.is_so THEN live.approval_id END,
            live.is_waiting, live.expires_at, live.principal <> request.principal, nullif(live.payload, r.payload),
            coalesce(used.code, CASE WHEN NOT born.is_of_request AND r.operation IS NULL THEN r.code END),
            CASE WHEN r.operation IS NOT NULL THEN born.id END
        )::pgpermit._standing END
        -- is_so: the row has the values that a change asks for.
        FROM (SELECT (x.r).*, x.was, x.i AS ordinal, pgpermit._expected((x.r).old_values, (x.r).implied) AS seen,
                     ((x.r).operation = 'change' AND (x.r).payload || (x.r).old_values = (x.r).payload) IS TRUE AS is_so
              FROM (SELECT unnest(rows), unnest(standings), generate_series(1, cardinality(rows))) x (r, was, i)) r
        -- The slot's live permit.
        LEFT JOIN LATERAL (
            SELECT p.*, l.expires_at, l.is_waiting,
                   p.is_same IS TRUE AND request.earlier_rows > 0 AND (l.is_waiting OR request.purpose <> 'admit')
                   AND (SELECT pgpermit._is_in_request(q, request) FROM pgpermit._permit q WHERE q.id = p.id)
                   AS is_of_request
            FROM (SELECT v.*, v.usable_until IS NULL AS is_waiting FROM pgpermit._live_permit v
                  WHERE v.slot = r.slot AND v.collection_id = c.id AND v.names_code = (r.code IS NOT NULL) LIMIT 1) l,
                 LATERAL (SELECT q.id, q.approval_id, q.principal, q.payload, q.birth_id,
                                 q.cause IS NULL AND q.policy_version < c.policy_version AND NOT pgpermit._suits_policy(c, q)
                                     AS is_outdated,
                                 pgpermit._expected(q.old_values, q.implied) AS expected,
                                 pgpermit._is_same_intent(q, request, layout, r.operation, r.payload) IS TRUE AS is_same
                          FROM pgpermit._permit q WHERE q.id = l.permit_id LIMIT 1) p
            LIMIT 1) live ON true
        -- The live birth of its code.
        LEFT JOIN LATERAL (
            SELECT b.id, pgpermit._is_made_by(request, b.recorded_at, b.touched_in) AS is_of_request
            FROM pgpermit._birth b
            WHERE b.collection_id = c.id AND b.code = r.code AND b.retired_at IS NULL LIMIT 1) born ON true
        -- A permit with which this very request has admitted the row before.
        LEFT JOIN LATERAL (
            SELECT p.id, p.approval_id, b.retired_at IS NOT NULL AS is_retired,
                   CASE WHEN b.retired_at IS NULL THEN b.code END AS code
            FROM pgpermit._permit p, LATERAL (SELECT * FROM pgpermit._birth x WHERE x.permit_id = p.id LIMIT 1) b
            WHERE r.operation IS NULL AND live.is_same IS NOT TRUE AND p.collection_id = c.id
              AND p.names_code = (r.code IS NOT NULL) AND p.slot = r.slot
              AND p.ended IS NULL AND pgpermit._is_same_intent(p, request, layout, NULL, r.payload)
              AND (b.retired_at IS NOT NULL AND b.recorded_at < c.forgets_before) IS NOT TRUE
            LIMIT 1) used ON true
        -- The row's last edit of this kind, and with this key if there is one. Without a key, the same request is a
        -- replay only while the row is as that left it.
        LEFT JOIN LATERAL (
            SELECT pgpermit._is_made_by(request, e.recorded_at, e.touched_in) AS is_of_request, p.approval_id,
                   CASE WHEN (r.is_so OR (r.operation = 'remove' AND born.id IS NULL AND r.old_values IS NULL)
                              OR request.request_key IS NOT NULL OR pgpermit._has_overtaken(request, e.touched_in))
                         AND pgpermit._is_same_intent(p, request, layout, r.operation, r.payload) THEN p.id END AS id
            FROM pgpermit._permit p, LATERAL (SELECT * FROM pgpermit._edit x WHERE x.permit_id = p.id LIMIT 1) e
            WHERE r.operation IS NOT NULL AND live.is_same IS NOT TRUE
              AND p.collection_id = c.id AND p.names_code AND p.slot = r.slot AND p.operation = r.operation
              AND (request.request_key IS NULL OR p.request_key = request.request_key)
            ORDER BY p.attempt DESC LIMIT 1) done ON true);
END $$;
