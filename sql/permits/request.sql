-- A JSON array is unambiguous, and jsonb has one order of keys and one spacing.
CREATE OR REPLACE FUNCTION pgpermit.in_idempotency_key(collection text, code text, payload jsonb, species text, role text, key text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT pg_catalog.encode(pg_catalog.sha256(pg_catalog.convert_to(
        pg_catalog.jsonb_build_array(collection, code, payload, species, role, key)::pg_catalog.text, 'UTF8')), 'hex')
$$;

CREATE OR REPLACE FUNCTION pgpermit._show_permit(id uuid) RETURNS pgpermit.permit LANGUAGE plpgsql
SET enable_hashjoin = off SET enable_mergejoin = off AS $$
DECLARE
    result pgpermit.permit;
BEGIN
    SELECT s.permit_id, s.collection_name, s.entity_code, s.status, s.idempotency_key, s.requested_by_actor, s.requested_by_dot,
           s.requested_at, s.expires_at, s.approval_id, s.species_code, s.composition_level, s.governance_role, s.policy_snapshot_ref,
           s.consumed_at, s.finalized_birth_id, s.failure_reason, s.principal, s.payload, s.birth_id, NOT s.names_code, false, false, '{}'::text[]
    INTO result FROM pgpermit._permit_state s WHERE s.permit_id = _show_permit.id;
    RETURN result;
END $$;

-- The first step of every request: resolve the policy, and check that the caller may ask.
CREATE OR REPLACE FUNCTION pgpermit._resolve(collection text, will_insert boolean,
    OUT c pgpermit._collection, OUT who pgpermit._caller, OUT layout jsonb) LANGUAGE plpgsql AS $$
BEGIN
    c := pgpermit._find_collection(collection);
    who := pgpermit._require('registrar', c);
    layout := (pgpermit._read(c, NULL)).layout;
    IF layout ->> 'natural_name' <> c.name AND collection = c.name AND pgpermit._has_usurper(c, pgpermit._table_of(c)) THEN
        PERFORM pgpermit._refuse('unknown_collection',
            format('the table %s is not protected: the collection of that name has moved to %s with a rename',
                   pgpermit._shown(collection), pgpermit._shown(layout ->> 'natural_name')),
            format('An admin can protect the new table with: pgpermit protect %s --mode %s', pgpermit._shell_word(collection), c.mode),
            pgpermit._about(collection));
    END IF;
    IF layout ? 'has_changed' THEN
        PERFORM pgpermit._follow_table(c);
    END IF;
    -- The INSERT would say so too, but only after an approver had spent time on the request.
    IF will_insert AND NOT has_any_column_privilege(who.role_name::name, coalesce(to_regclass(layout ->> 'table'), pgpermit._table_of(c)), 'INSERT') THEN
        PERFORM pgpermit._refuse('not_allowed', format('%s may not insert into %s', pgpermit._shown(who.role_name), pgpermit._shown(c.name)),
            format('A permit grants no table access. The table''s owner can: GRANT INSERT ON %s TO %I', layout ->> 'table', who.role_name),
            pgpermit._about(c.name) || '{"step": "insert"}');
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._refuse_approval(c pgpermit._collection, code text, approval uuid) RETURNS void LANGUAGE sql AS $$
    SELECT pgpermit._refuse('approval_mismatch',
        format('the approval %s does not cover this request for %s%s', approval, pgpermit._shown(code) || ' in ', pgpermit._shown(c.name)),
        'An approval covers one request, with the values shown to the approver, once. Leave --approval out to ask for a new one.',
        pgpermit._about(c.name, code) || jsonb_build_object('approval_id', approval))
$$;

-- Returns the permit and, if the row is to be inserted now, how.
CREATE OR REPLACE FUNCTION pgpermit.in_request(collection text, code text, actor text, payload jsonb, ttl interval, name text, species text,
    role text, approval uuid, key text, tool text, will_insert boolean, OUT permit pgpermit.permit, OUT statement text, OUT admitting text)
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    resolved constant record := pgpermit._resolve(collection, will_insert);
    c constant pgpermit._collection := resolved.c;
    request constant pgpermit._request := pgpermit._new_request(c, resolved.who, actor, tool, species, role, key, ttl, will_insert);
    merged constant record := pgpermit._merge(resolved.layout, payload, code, name);
    new_approval constant uuid := CASE WHEN request.governance_role = 'governed' THEN gen_random_uuid() END;
    reserved record;
BEGIN
    IF request.problems <> '[]' OR merged.problems <> '[]' THEN
        PERFORM pgpermit._raise(pgpermit._request_refusal(c, code,
            merged.problems || pgpermit._row_problems(c, resolved.layout, merged.given, will_insert) || request.problems, false));
    END IF;
    reserved := pgpermit._reserve(c, request, ARRAY[merged.given], NULL, new_approval, may_hold => false);
    IF approval IS NOT NULL AND (reserved.approval_ids[1] IS DISTINCT FROM approval OR reserved.verdicts[1] = 'conflict') THEN
        PERFORM pgpermit._refuse_approval(c, coalesce(reserved.codes[1], code), approval);
    ELSIF reserved.problems <> '[]' THEN
        PERFORM pgpermit._raise(pgpermit._request_refusal(c, coalesce(reserved.codes[1], code), reserved.problems, false));
    END IF;

    IF reserved.verdicts[1] = 'created' AND new_approval IS NOT NULL THEN
        PERFORM pgpermit._open_approval(c, request, new_approval);
        PERFORM pgpermit._seal_approval(new_approval);
    END IF;
    permit := pgpermit._show_permit(reserved.permit_ids[1]);
    permit.created := reserved.verdicts[1] = 'created';
    permit.replayed := reserved.verdicts[1] = 'replayed';
    IF will_insert AND reserved.waiting = 0 AND NOT permit.replayed THEN
        statement := pgpermit.in_insert_sql(resolved.layout, reserved.payloads[1]);
        admitting := CASE WHEN reserved.codes[1] IS NULL THEN pgpermit._admitting(c.id, reserved.slots[1], request.id) END;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_request(collection text, code text DEFAULT NULL, actor text DEFAULT NULL,
    payload jsonb DEFAULT NULL, ttl interval DEFAULT NULL, name text DEFAULT NULL, species text DEFAULT NULL, role text DEFAULT NULL,
    approval uuid DEFAULT NULL, key text DEFAULT NULL, tool text DEFAULT NULL) RETURNS pgpermit.permit LANGUAGE plpgsql AS $$
BEGIN
    RETURN (pgpermit.in_request(collection, code, actor, payload, ttl, name, species, role, approval, key, tool, false)).permit;
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_request IS 'Reserves a permit for a plain INSERT, or files it for approval.';
