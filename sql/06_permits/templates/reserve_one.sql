-- The short way for a request for one new, valid row. It does what in_request would, with the policy built in and
-- without arrays. It refuses nothing: where it cannot finish, it has written nothing and returns NULL.
CREATE OR REPLACE FUNCTION pgpermit.in_reserve_{{id}}(purpose pgpermit._purpose, code text, name text, payload jsonb,
    actor text, tool text, species text, key text, ttl interval) RETURNS pgpermit.permit LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    unchanged constant regclass := {{if_unchanged}};
    c constant pgpermit._collection := {{policy}};
    who constant pgpermit._caller := pgpermit._caller();
    request pgpermit._request;
    merged record;
    r pgpermit._row;
    made uuid;
BEGIN
    IF unchanged IS NULL OR NOT pgpermit._holds(who.role_name, 'registrar', {{id}})
       OR (purpose <> 'reserve' AND NOT has_table_privilege(who.role_name::name, unchanged, 'INSERT'))
       -- An old snapshot would not show the policy that the approval is under.
       OR ({{policy}}.governance_role = 'governed' AND current_setting('transaction_isolation') <> 'read committed') THEN
        RETURN NULL;
    END IF;
    request := pgpermit._new_request(c, who, purpose, actor, tool, species, NULL, key, ttl);
    merged := pgpermit._merge({{names}}, payload, code, name);
    BEGIN
        SELECT x.* INTO r FROM (SELECT merged.given, purpose <> 'reserve', key) g (given, will_insert, key), LATERAL (
            {{> read_row}}) x;
    EXCEPTION WHEN OTHERS THEN
        RETURN NULL;
    END;
    IF r.problems <> '{}' OR request.problems <> '[]' OR merged.problems <> '[]' THEN
        RETURN NULL;
    END IF;

    WITH asked AS (SELECT 1, 1, r.code, r.slot, r.payload WHERE NOT EXISTS (SELECT FROM pgpermit._live_birth({{id}}, r.code)))
    {{> insert_permits}}
    ON CONFLICT ON CONSTRAINT one_permit_per_attempt DO NOTHING
    RETURNING p.id INTO made;
    IF NOT FOUND THEN
        RETURN NULL;
    ELSIF NOT pgpermit._is_immediate(request) THEN
        PERFORM pgpermit._make_live(c, request, ARRAY[made], ARRAY[r]);
        PERFORM pgpermit._seal_approval(request.approval_id);
    END IF;
    RETURN ROW(made, {{policy}}.name, r.code, CASE WHEN request.approval_id IS NULL THEN 'RESERVED' ELSE 'REQUESTED' END,
        encode(pgpermit.in_idempotency_key(
            {{policy}}.name, r.code, r.payload, request.species, request.governance_role::text, key), 'hex'),
        request.actor, tool, request.asked_at, request.expires_at, request.approval_id, request.species,
        {{policy}}.composition_level, request.governance_role, {{policy}}.name || '@' || {{policy}}.policy_version,
        NULL, NULL, NULL, who.principal, r.payload, NULL, r.code IS NULL, true, false, '{}')::pgpermit.permit;
END $$;
