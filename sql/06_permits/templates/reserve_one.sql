-- The short way for a request for one new, valid row. It does what in_request would, with the policy built in and
-- without arrays. It refuses nothing: where it cannot finish, it has written nothing and returns NULL.
CREATE OR REPLACE FUNCTION pgpermit.in_reserve_{{id}}(purpose pgpermit._purpose, code text, name text, payload jsonb,
    actor text, tool text, species text, request_key text) RETURNS pgpermit.permit
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
<<g>>
DECLARE
    unchanged constant regclass := {{table_if_unchanged}};
    who constant pgpermit._caller := pgpermit._caller();
    moment constant timestamptz := clock_timestamp();
    request constant pgpermit._request :=
        pgpermit._new_request({{built_in_policy}}, who, purpose, actor, tool, species, NULL, request_key, NULL, moment);
    given jsonb;
    will_insert constant boolean := purpose <> 'reserve';
    key constant text := request_key;
    id_prefix constant text := pgpermit._permit_id_prefix(moment);
    n record;
    r pgpermit._row;
    made uuid;
BEGIN
    IF (has_table_privilege(who.role_name::name, unchanged, 'INSERT') OR (unchanged IS NOT NULL AND NOT will_insert))
           IS NOT TRUE
       OR NOT pgpermit._holds(who.role_name, 'registrar', {{id}})
       OR NOT pgpermit._is_plain({{built_in_policy}}, request)
       -- An old snapshot would not show the policy that the approval is under.
       OR ({{built_in_policy}}.governance_role = 'governed'
           AND current_setting('transaction_isolation') <> 'read committed')
    THEN
        RETURN NULL;
    END IF;
    BEGIN
        IF who.minted_by IS NOT NULL THEN
            PERFORM pgpermit._refuse_foreign_code_of_request({{built_in_policy}}, who, purpose, NULL);
        END IF;
        given := pgpermit._merge_plainly({{code_and_name_column}}, payload, code, name);
        n := CASE WHEN {{table_name}}::regclass = unchanged THEN {{typed}} END;
        r := {{> read_row}};
    EXCEPTION WHEN OTHERS THEN
        RETURN NULL;
    END;

    WITH asked AS (
        SELECT 1, 1, r, NULL::bigint
        WHERE r.problems = '{}' AND r.payload IS NOT NULL AND NOT EXISTS (
            SELECT FROM pgpermit._birth b WHERE b.collection_id = {{id}} AND b.code = r.code AND b.retired_at IS NULL))
    {{> insert_permits}}
    ON CONFLICT ON CONSTRAINT one_permit_per_attempt DO NOTHING
    RETURNING p.id INTO made;
    IF NOT FOUND THEN
        RETURN NULL;
    ELSIF NOT request.is_immediate THEN
        PERFORM pgpermit._make_live({{built_in_policy}}, request, ARRAY[made], ARRAY[r]);
    END IF;
    RETURN ROW(made, {{built_in_policy}}.name, r.code,
        CASE WHEN request.approval_id IS NULL THEN 'RESERVED' ELSE 'REQUESTED' END,
        encode(pgpermit.in_idempotency_key(
            {{built_in_policy}}.name, r.code, r.payload, request.species,
            {{built_in_policy}}.governance_role::text, key), 'hex'),
        request.actor, tool, moment, request.expires_at, request.approval_id, request.species,
        {{built_in_policy}}.composition_level, {{built_in_policy}}.governance_role::text,
        {{built_in_policy}}.name || '@' || {{built_in_policy}}.policy_version::text,
        NULL, NULL, NULL, who.principal, r.payload, NULL, r.code IS NULL, true, false, '{}')::pgpermit.permit;
END $$;
