-- Requests for one row.

-- The general way. Returns the permit and, if the row is to be written now, how. One that is newly filed for the worker
-- to write is to be tried first.
CREATE OR REPLACE FUNCTION pgpermit.in_request(purpose pgpermit._purpose, collection text, code text, name text,
    payload jsonb, actor text, tool text, species text, key text, ttl interval, role text, approval uuid, reason text,
    sighting pgpermit._sighting, OUT permit pgpermit.permit, OUT insertion pgpermit._insertion, OUT must_try boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    resolved constant record := pgpermit._resolve(collection, purpose, sighting.operation);
    c constant pgpermit._collection := resolved.c;
    request pgpermit._request :=
        pgpermit._checked_request(c, resolved.who, purpose, actor, tool, species, role, key, ttl, reason);
    merged constant record := pgpermit._merge(resolved.layout, payload, code, name);
    rows pgpermit._row[] := pgpermit._read(c, ARRAY[merged.given], pgpermit._will_insert(purpose, sighting), key);
    s pgpermit._standing;
BEGIN
    code := coalesce((rows[1]).code, code);
    IF (resolved.layout).has_guards THEN
        rows := pgpermit._with_guards(resolved.layout, rows, sighting);
        request.seen_in := sighting.snapshot;
    END IF;
    IF request.problems <> '[]' OR merged.problems <> '[]' THEN
        PERFORM pgpermit._refuse_request(c, sighting.operation, code,
            merged.problems || pgpermit._row_problems(c, rows[1]) || request.problems, false);
    END IF;
    s := (pgpermit._reserve(c, resolved.layout, request, rows))[1];
    IF approval IS NOT NULL AND (s.approval_id IS DISTINCT FROM approval OR s.verdict = 'conflict') THEN
        PERFORM pgpermit._refuse_approval(c, code, approval);
    ELSIF s.verdict >= 'invalid' THEN
        PERFORM pgpermit._refuse_request(c, sighting.operation, code,
            pgpermit._problems(c, resolved.layout, request, rows, ARRAY[s], NULL), false);
    END IF;
    permit := pgpermit._show_permit(s.permit_id);
    IF s.permit_id IS NULL THEN  -- the row is as the change would have it, and no permit made it so
        SELECT c.name, code, 'FINALIZED', s.birth_id, false, '{}'
        INTO permit.collection_name, permit.entity_code, permit.status, permit.birth_id, permit.generates_code,
             permit.warnings;
    END IF;
    permit.created := s.verdict = 'created';
    permit.replayed := s.verdict = 'replayed';
    must_try := c.applies AND purpose = 'admit' AND permit.created AND s.is_waiting;
    IF purpose = 'admit' AND NOT permit.replayed AND NOT s.is_waiting THEN
        insertion := ROW(c.id, pgpermit._statement_sql(resolved.layout, (rows[1]).operation,
                             pgpermit._columns_to_write(resolved.layout, permit.payload, rows)),
                         ARRAY[permit.payload], pgpermit._as_offer(ARRAY[s.permit_id]));
    ELSIF permit.status = 'RESERVED' AND purpose = 'admit' THEN
        permit.status := 'REQUESTED';  -- approved only a moment ago, and nothing is written
    END IF;
END $$;

-- Tries the collection's short way first.
CREATE OR REPLACE FUNCTION pgpermit.in_ask(purpose pgpermit._purpose, collection text, code text, name text,
    payload jsonb, actor text, tool text, species text, key text, ttl interval, role text, approval uuid, reason text,
    operation text) RETURNS pgpermit.permit LANGUAGE plpgsql AS $$
DECLARE
    short_way constant pg_catalog.regproc := pg_catalog.to_regproc('pgpermit.' || pgpermit.in_admit_name(collection));
    patience pg_catalog.text := pgpermit.in_bound_waits();
    answer pgpermit.permit[];
    general record;
BEGIN
    IF short_way IS NOT NULL AND pg_catalog.num_nonnulls(ttl, role, approval, reason, operation) = 0 THEN
        EXECUTE 'SELECT ARRAY[' || short_way::pg_catalog.text || '($1, $2, $3, $4, $5, $6, $7, $8)]' INTO answer
        USING purpose, code, name, payload, actor, tool, species, key;
    END IF;
    IF answer[1].permit_id IS NULL THEN
        general := pgpermit.in_request(purpose, collection, code, name, payload, actor, tool, species, key, ttl, role,
            approval, reason, pgpermit.in_sight(collection, operation, ARRAY[payload], code, name));
        answer[1] := general.permit;
        IF (general.insertion).statement IS NOT NULL THEN
            PERFORM pgpermit.in_insert(general.insertion);
            answer[1] := pgpermit.in_admitted(general.permit);
        ELSIF general.must_try THEN
            PERFORM pgpermit.fn_birth_permit_rehearse(collection, ARRAY[answer[1].permit_id], raises => true);
        END IF;
    END IF;
    patience := pg_catalog.set_config('lock_timeout', patience, true);
    RETURN answer[1];
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_admit(collection text, code text DEFAULT NULL, actor text DEFAULT NULL,
    payload jsonb DEFAULT NULL, name text DEFAULT NULL, species text DEFAULT NULL, role text DEFAULT NULL,
    approval uuid DEFAULT NULL, key text DEFAULT NULL, tool text DEFAULT NULL, reason text DEFAULT NULL)
RETURNS pgpermit.permit LANGUAGE plpgsql AS $$
BEGIN
    RETURN pgpermit.in_ask(
        'admit', collection, code, name, payload, actor, tool, species, key, NULL, role, approval, reason, NULL);
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_admit IS
    'Admits one row in the caller''s transaction, or files it for approval. Returns the permit.';

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_request(collection text, code text DEFAULT NULL,
    actor text DEFAULT NULL, payload jsonb DEFAULT NULL, ttl interval DEFAULT NULL, name text DEFAULT NULL,
    species text DEFAULT NULL, role text DEFAULT NULL, approval uuid DEFAULT NULL, key text DEFAULT NULL,
    tool text DEFAULT NULL, operation text DEFAULT NULL, reason text DEFAULT NULL)
RETURNS pgpermit.permit LANGUAGE plpgsql AS $$
BEGIN
    RETURN pgpermit.in_ask(
        'reserve', collection, code, name, payload, actor, tool, species, key, ttl, role, approval, reason, operation);
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_request IS
    'Reserves a permit for a plain INSERT or, by its operation, an UPDATE or DELETE; or files it for approval.';

CREATE OR REPLACE FUNCTION pgpermit.fn_row_change(collection text, code text, payload jsonb, actor text DEFAULT NULL,
    name text DEFAULT NULL, role text DEFAULT NULL, approval uuid DEFAULT NULL, key text DEFAULT NULL,
    tool text DEFAULT NULL, reason text DEFAULT NULL) RETURNS pgpermit.permit LANGUAGE plpgsql AS $$
BEGIN
    RETURN pgpermit.in_ask(
        'admit', collection, code, name, payload, actor, tool, NULL, key, NULL, role, approval, reason, 'change');
END $$;
COMMENT ON FUNCTION pgpermit.fn_row_change IS
    'Changes one row in the caller''s transaction, or files that for approval. Returns the permit.';

CREATE OR REPLACE FUNCTION pgpermit.fn_row_remove(collection text, code text, actor text DEFAULT NULL,
    payload jsonb DEFAULT NULL, role text DEFAULT NULL, approval uuid DEFAULT NULL, key text DEFAULT NULL,
    tool text DEFAULT NULL, reason text DEFAULT NULL) RETURNS pgpermit.permit LANGUAGE plpgsql AS $$
BEGIN
    RETURN pgpermit.in_ask(
        'admit', collection, code, NULL, payload, actor, tool, NULL, key, NULL, role, approval, reason, 'remove');
END $$;
COMMENT ON FUNCTION pgpermit.fn_row_remove IS
    'Removes one row in the caller''s transaction, or files that for approval. Returns the permit.';
