-- Takes a permit's id, or an approval's for all permits of its request. Rows that are all or none go together.
CREATE OR REPLACE FUNCTION pgpermit._withdraw(id uuid, status pgpermit._end_status, reason text) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    whole constant uuid := coalesce((
        SELECT a.id FROM pgpermit._permit p JOIN pgpermit._approval a ON a.id = p.approval_id
        WHERE p.id = _withdraw.id AND a.is_all_or_none), id);
    ids constant uuid[] :=
        ARRAY(SELECT p.id FROM pgpermit._permit p WHERE p.id = whole OR p.approval_id = whole ORDER BY p.id);
    first constant pgpermit._permit := (SELECT p FROM pgpermit._permit p WHERE p.id = ids[1]);
    c constant pgpermit._collection := pgpermit._collection(coalesce(
        (SELECT a.collection_id FROM pgpermit._approval a WHERE a.id = first.approval_id), first.collection_id));
    who pgpermit._caller;
    ended_count integer;
    permit pgpermit.permit;
BEGIN
    PERFORM pgpermit.in_readable(), pgpermit._check_text('reason', reason);
    IF first.id IS NULL THEN
        PERFORM pgpermit._refuse('not_found', format('there is no permit %s', id),
            'See the permits with: pgpermit permit list');
    END IF;
    who := pgpermit._require(CASE status WHEN 'CANCELLED' THEN 'registrar' ELSE 'admin' END::pgpermit._capability, c);
    IF status = 'CANCELLED' AND who.principal <> first.principal THEN
        PERFORM pgpermit._refuse('not_allowed',
            format('only %s, who asked for it, can cancel %s', pgpermit._shown(first.principal), id),
            format('An admin can withdraw it with: pgpermit permit revoke %s', id), pgpermit._about(c.name));
    END IF;

    -- The approval is locked before its permits, as in _decide.
    PERFORM FROM pgpermit._approval a WHERE a.id = first.approval_id FOR NO KEY UPDATE;
    ended_count := pgpermit._end_permits(ids, status, reason);
    UPDATE pgpermit._approval a
    SET status = _withdraw.status::text::pgpermit._approval_status, decided_at = clock_timestamp()
    WHERE a.id = first.approval_id AND a.status = 'PENDING' AND ended_count > 0 AND a.expires_at > clock_timestamp()
      AND NOT EXISTS (SELECT FROM pgpermit._permit p WHERE p.approval_id = a.id AND p.ended IS NULL);
    permit := pgpermit._show_permit(first.id);
    IF ended_count = 0 AND permit.status IN ('CONSUMED', 'FINALIZED') THEN
        PERFORM pgpermit._refuse('wrong_state',
            format('the permit for %s in %s was already used',
                pgpermit._shown(permit.entity_code), pgpermit._shown(c.name)),
            'What is done cannot be withdrawn. Change or remove the row instead.',
            pgpermit._about(c.name, permit.entity_code) || jsonb_build_object('permit_id', first.id));
    END IF;
    RETURN jsonb_build_object('permit_id', CASE WHEN cardinality(ids) = 1 THEN first.id END,
        'approval_id', first.approval_id,
        'collection_name', c.name, 'entity_code', CASE WHEN cardinality(ids) = 1 THEN permit.entity_code END,
        'status', CASE WHEN cardinality(ids) = 1 OR ended_count = 0 THEN permit.status ELSE status::text END,
        'ended', ended_count);
EXCEPTION WHEN lock_not_available THEN
    PERFORM pgpermit._refuse_busy('withdrawing it', c.name);
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_cancel(id uuid, reason text DEFAULT NULL) RETURNS jsonb
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
SET lock_timeout = '10s' AS $$
    SELECT pgpermit._withdraw(id, 'CANCELLED', reason)
$$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_cancel IS
    'Withdraws one''s own permit or, given an approval''s id, its whole request.';

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_revoke(id uuid, reason text DEFAULT NULL) RETURNS jsonb
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
SET lock_timeout = '10s' AS $$
    SELECT pgpermit._withdraw(id, 'REVOKED', reason)
$$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_revoke IS
    'Withdraws anyone''s permit or, given an approval''s id, its whole request.';

-- A refusal rolls back its own trace, so the client records it afterwards. If the request has a usable permit of the
-- caller's own, that one fails. Another principal's is left alone, and so is one of a file that is all or none.
CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_fail(collection text, reason text, step text,
    code text DEFAULT NULL, actor text DEFAULT NULL, payload jsonb DEFAULT NULL, name text DEFAULT NULL,
    species text DEFAULT NULL, role text DEFAULT NULL, key text DEFAULT NULL, tool text DEFAULT NULL,
    operation text DEFAULT NULL) RETURNS uuid LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
        SET jit = off
SET lock_timeout = '10s' AS $$
DECLARE
    resolved constant record := pgpermit._resolve(collection, 'reserve', nullif(operation, 'birth'));
    c constant pgpermit._collection := resolved.c;
    request pgpermit._request :=
        pgpermit._checked_request(c, resolved.who, 'reserve', actor, tool, species, role, key, NULL, NULL);
    given jsonb := (pgpermit._merge(resolved.layout, payload, code, name)).given;
    id_prefix constant text := pgpermit._permit_id_prefix(request.asked_at);
    r pgpermit._row;
    s pgpermit._standing;
BEGIN
    PERFORM pgpermit._check_choice('step', step, '{validate,insert,finalize}');
    reason := left(coalesce(reason, 'failed'), 2000);
    given := CASE WHEN jsonb_typeof(given) = 'object' AND pgpermit._past_limits(given) IS NULL THEN given ELSE '{}' END;
    r := (pgpermit._read(c, ARRAY[given], false, key))[1];
    IF operation IN ('change', 'remove') THEN
        r := pgpermit._as_edit(r, operation, (resolved.layout).code_columns, NULL);
        r.problems := '{}';
    END IF;
    s := (pgpermit._look_up(c, resolved.layout, request, ARRAY[r], NULL))[1];
    IF step <> 'validate' AND s.verdict = 'found' AND NOT s.is_waiting AND NOT s.is_others
       AND NOT EXISTS (SELECT FROM pgpermit._approval a WHERE a.id = s.approval_id AND a.is_all_or_none) THEN
        IF pgpermit._end_permits(ARRAY[s.permit_id], 'FAILED', reason) > 0 THEN
            UPDATE pgpermit._permit p SET ended_in = step WHERE p.id = s.permit_id;
            RETURN s.permit_id;
        END IF;
    END IF;

    -- A permit that was never live: it ends when it begins.
    SELECT NULL, request.asked_at, coalesce(r.payload, given),
           coalesce(r.code, code, CASE WHEN c.code_columns[2] IS NULL THEN given ->> c.code_columns[1] END)
    INTO request.approval_id, request.expires_at, r.payload, r.code;
    r.code := CASE WHEN pgpermit._is_usable(r.code) THEN r.code END;
    r.slot := coalesce(r.code, CASE WHEN r.problems = '{}' THEN r.slot END, pgpermit._first_slot(c.id, r.payload, key));
    LOOP
        WITH asked AS (
            SELECT 1, coalesce(max(x.attempt), 0) + 1, r, s.birth_id FROM pgpermit._permit x
            WHERE x.collection_id = c.id AND x.names_code = (r.code IS NOT NULL) AND x.slot = r.slot)
        {{> insert_permits}}
        ON CONFLICT ON CONSTRAINT one_permit_per_attempt DO NOTHING;
        EXIT WHEN FOUND;
    END LOOP;
    UPDATE pgpermit._permit p
    SET ended = 'FAILED', ended_at = clock_timestamp(), ended_by = request.principal,
        ended_in = step, end_reason = reason
    WHERE p.id = pgpermit._permit_id(id_prefix, 1);
    RETURN pgpermit._permit_id(id_prefix, 1);
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_fail IS
    'Records, after the rollback, that a request failed. Returns the FAILED permit''s id.';
