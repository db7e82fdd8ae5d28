CREATE OR REPLACE FUNCTION pgpermit._live_row(slot text, collection_id integer, permit_id uuid) RETURNS SETOF pgpermit._live
LANGUAGE sql STABLE AS $$
    SELECT * FROM pgpermit._live l WHERE l.slot = $1 COLLATE "C" AND l.collection_id = $2 AND l.permit_id = $3 LIMIT 1
$$;

-- Ends those of the permits that are still live, waiting for any transaction that is using one. One whose time has run
-- out ends as EXPIRED, whatever was asked.
CREATE OR REPLACE FUNCTION pgpermit._end_permits(ids uuid[], status pgpermit._end_status, reason text) RETURNS integer
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    ender constant text := (pgpermit._caller()).principal;
    at constant timestamptz := clock_timestamp();
    gone record;
    ended_count integer := 0;
BEGIN
    FOR gone IN
        WITH deleted AS (
            DELETE FROM pgpermit._live l
            WHERE l.slot = ANY (ARRAY(SELECT p.slot FROM pgpermit._permit p WHERE p.id = ANY (ids)))
              AND (l.permit_id IN (SELECT unnest(ids))) IS TRUE AND (_end_permits.status <> 'EXPIRED' OR l.expires_at <= at)
            RETURNING l.permit_id, CASE WHEN l.expires_at <= at THEN l.expires_at END AS expired_at)
        SELECT d.expired_at, array_agg(d.permit_id) AS ids FROM deleted d GROUP BY d.expired_at
    LOOP
        UPDATE pgpermit._permit p
        SET ended = CASE WHEN gone.expired_at IS NULL THEN _end_permits.status ELSE 'EXPIRED' END, ended_at = coalesce(gone.expired_at, at),
            ended_by = CASE WHEN gone.expired_at IS NULL THEN ender END, end_reason = CASE WHEN gone.expired_at IS NULL THEN reason END
        WHERE p.id = ANY (gone.ids);
        ended_count := ended_count + cardinality(gone.ids);
    END LOOP;
    RETURN ended_count;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._revoke_live_permits(c pgpermit._collection, reason text, only_underapproved boolean) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE pgpermit._approval a SET status = 'REVOKED', decided_at = clock_timestamp()
    WHERE a.collection_id = c.id AND a.kind = 'rows' AND a.status = 'PENDING' AND a.expires_at > clock_timestamp()
      AND (NOT only_underapproved OR a.needed < c.approvals);
    PERFORM pgpermit._end_permits(array_agg(l.permit_id), 'REVOKED', reason)
    FROM pgpermit._live l JOIN pgpermit._permit p ON p.id = l.permit_id LEFT JOIN pgpermit._approval a ON a.id = p.approval_id
    WHERE l.collection_id = c.id
      AND (NOT only_underapproved OR coalesce(a.needed < c.approvals, c.governance_role = 'governed'));
END $$;

-- Takes a permit's id, or an approval's for all permits of its request.
CREATE OR REPLACE FUNCTION pgpermit._withdraw(id uuid, status pgpermit._end_status, reason text) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    ids constant uuid[] := ARRAY(SELECT p.id FROM pgpermit._permit p WHERE p.id = _withdraw.id OR p.approval_id = _withdraw.id ORDER BY p.id);
    first constant pgpermit._permit := (SELECT p FROM pgpermit._permit p WHERE p.id = ids[1]);
    c constant pgpermit._collection := pgpermit._collection(first.collection_id);
    who pgpermit._caller;
    ended_count integer;
    permit pgpermit.permit;
BEGIN
    PERFORM pgpermit.in_readable(), pgpermit._check_text('reason', reason);
    IF first.id IS NULL THEN
        PERFORM pgpermit._refuse('not_found', format('there is no permit %s', id), 'See the permits with: pgpermit permit list');
    END IF;
    who := pgpermit._require(CASE status WHEN 'CANCELLED' THEN 'registrar' ELSE 'admin' END::pgpermit._capability, c);
    IF status = 'CANCELLED' AND who.principal <> first.principal THEN
        PERFORM pgpermit._refuse('not_allowed', format('only %s, who asked for it, can cancel %s', pgpermit._shown(first.principal), id),
            format('An admin can withdraw it with: pgpermit permit revoke %s', id), pgpermit._about(c.name));
    END IF;

    PERFORM FROM pgpermit._approval a WHERE a.id = first.approval_id FOR NO KEY UPDATE;  -- before the permits, as in _decide
    ended_count := pgpermit._end_permits(ids, status, reason);
    UPDATE pgpermit._approval a SET status = _withdraw.status::text::pgpermit._approval_status, decided_at = clock_timestamp()
    WHERE a.id = first.approval_id AND a.status = 'PENDING' AND ended_count > 0 AND a.expires_at > clock_timestamp()
      AND NOT EXISTS (SELECT FROM pgpermit._permit p WHERE p.approval_id = a.id AND p.ended IS NULL);
    permit := pgpermit._show_permit(first.id);
    IF ended_count = 0 AND permit.status IN ('CONSUMED', 'FINALIZED') THEN
        PERFORM pgpermit._refuse('wrong_state',
            format('the permit for %s in %s was already used', pgpermit._shown(permit.entity_code), pgpermit._shown(c.name)),
            'A birth cannot be withdrawn. Delete the row if it should not exist.',
            pgpermit._about(c.name, permit.entity_code) || jsonb_build_object('permit_id', first.id));
    END IF;
    RETURN jsonb_build_object('permit_id', CASE WHEN cardinality(ids) = 1 THEN first.id END, 'approval_id', first.approval_id,
        'collection_name', c.name, 'entity_code', CASE WHEN cardinality(ids) = 1 THEN permit.entity_code END,
        'status', CASE WHEN cardinality(ids) = 1 OR ended_count = 0 THEN permit.status ELSE status::text END, 'ended', ended_count);
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_cancel(id uuid, reason text DEFAULT NULL) RETURNS jsonb
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$ SELECT pgpermit._withdraw(id, 'CANCELLED', reason) $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_cancel IS 'Withdraws one''s own permit or, given an approval''s id, its whole request.';

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_revoke(id uuid, reason text DEFAULT NULL) RETURNS jsonb
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$ SELECT pgpermit._withdraw(id, 'REVOKED', reason) $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_revoke IS 'Withdraws anyone''s permit or, given an approval''s id, its whole request.';

-- A refusal rolls back its own trace, so the client records it afterwards. If the request has a live permit of the
-- caller's own, that one fails; another principal's is left alone.
CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_fail(collection text, reason text, step text, code text DEFAULT NULL,
    actor text DEFAULT NULL, payload jsonb DEFAULT NULL, name text DEFAULT NULL, species text DEFAULT NULL, role text DEFAULT NULL,
    key text DEFAULT NULL, tool text DEFAULT NULL) RETURNS uuid LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    resolved constant record := pgpermit._resolve(collection, false);
    c constant pgpermit._collection := resolved.c;
    request constant pgpermit._request := pgpermit._new_request(c, resolved.who, actor, tool, species, role, key, NULL, false);
    given jsonb := (pgpermit._merge(resolved.layout, payload, code, name)).given;
    reading record;
    failed_code text;
    failed_slot text;
    failed_id uuid;
BEGIN
    PERFORM pgpermit._check_choice('step', step, '{validate,insert,finalize}');
    reason := left(coalesce(reason, 'failed'), 2000);
    IF jsonb_typeof(given) <> 'object' OR pgpermit._is_oversized(given) THEN
        given := '{}';
    END IF;
    reading := pgpermit._try_read(c, ARRAY[given]);
    given := coalesce(reading.payloads[1], given);
    failed_code := coalesce(reading.codes[1], code, CASE WHEN jsonb_array_length(resolved.layout -> 'code_columns') = 1
                                                         THEN given ->> (resolved.layout -> 'code_columns' ->> 0) END);
    failed_code := CASE WHEN pgpermit._is_usable(failed_code) THEN failed_code END;
    failed_slot := (pgpermit._slots(c, request, resolved.layout, ARRAY[failed_code], ARRAY[given]))[1];

    SELECT p.id INTO failed_id FROM pgpermit._permit p, pgpermit._live_row(p.slot, p.collection_id, p.id) l
    WHERE p.collection_id = c.id AND p.names_code = (failed_code IS NOT NULL) AND p.slot = failed_slot AND step <> 'validate'
      AND l.status = 'RESERVED' AND p.principal = request.principal AND pgpermit._is_same_intent(p, request, given);
    IF failed_id IS NULL OR pgpermit._end_permits(ARRAY[failed_id], 'FAILED', reason) = 0 THEN
        failed_id := pgpermit._permit_id(pgpermit._permit_id_prefix(), 1);
        LOOP
            INSERT INTO pgpermit._permit (id, requested_at, expires_at, collection_id, policy_version, attempt, governance_role, role_stated,
                species_stated, names_code, slot, payload, principal, actor, tool, species, request_key, ended, ended_at, ended_by, end_reason)
            SELECT failed_id, now(), now(), c.id, c.policy_version, coalesce(max(p.attempt), 0) + 1, request.governance_role, request.role_stated,
                   request.species_stated, failed_code IS NOT NULL, failed_slot, given, request.principal, request.actor, request.tool,
                   request.species, request.request_key, 'FAILED', clock_timestamp(), request.principal, reason
            FROM pgpermit._permit p WHERE p.collection_id = c.id AND p.names_code = (failed_code IS NOT NULL) AND p.slot = failed_slot
            ON CONFLICT ON CONSTRAINT one_permit_per_attempt DO NOTHING;
            EXIT WHEN FOUND;
        END LOOP;
    END IF;
    UPDATE pgpermit._permit p SET ended_in = step WHERE p.id = failed_id;
    RETURN failed_id;
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_fail IS 'Records, after the rollback, that a request failed. Returns the FAILED permit''s id.';

-- Only tidies: an expired permit, window or grant admits nothing whether or not this has run.
CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_watchdog() RETURNS integer
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    readable constant integer[] := pgpermit.in_readable();
    expired integer;
BEGIN
    PERFORM pgpermit._close_exception(e.e, NULL) FROM (
        SELECT x AS e FROM pgpermit._exception x
        WHERE x.closed_at IS NULL AND x.expires_at <= clock_timestamp() AND x.collection_id = ANY (readable) FOR UPDATE SKIP LOCKED) e;
    DELETE FROM pgpermit._client_key k WHERE k.claimed_at < now() - interval '30 days';
    expired := pgpermit._end_permits(ARRAY(
        SELECT l.permit_id FROM pgpermit._live l
        WHERE l.expires_at <= clock_timestamp() AND l.collection_id = ANY (readable) FOR UPDATE SKIP LOCKED), 'EXPIRED', NULL);
    RETURN expired;
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_watchdog IS 'Records the end of expired permits, windows and grants. Returns the number of permits.';
