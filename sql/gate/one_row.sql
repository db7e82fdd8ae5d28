-- The short way for the commonest case: a statement or a request with one new, valid row. It writes exactly what the general
-- way would, in scalar statements with the policy folded in, because for one row the set-up of set-based statements costs
-- several times the work. It refuses nothing: in any other case it steps aside before it has written anything.

-- Lets fn_birth_admit find a collection's generated function without a query.
CREATE OR REPLACE FUNCTION pgpermit.in_admit_name(collection text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT 'in_admit_' || pg_catalog.to_hex(pg_catalog.hashtextextended(collection COLLATE pg_catalog."C", 0))
$$;

-- Takes the code, name, payload, actor, species, key and tool. Runs as the caller.
CREATE OR REPLACE FUNCTION pgpermit._admit_template() RETURNS text LANGUAGE sql IMMUTABLE AS $function$ SELECT $template$
#variable_conflict use_column
DECLARE
    reserved constant pgpermit.permit := pgpermit.in_reserve_{{id}}($1, $2, $3, $4, $5, $6, $7);
BEGIN
    IF NOT reserved.payload ?| {{defaulted_columns}} THEN
        {{insert}};
    ELSIF reserved.payload IS NOT NULL THEN
        EXECUTE pgpermit.in_insert_sql({{layout}}, reserved.payload) USING pg_catalog.jsonb_build_array(reserved.payload);
    ELSE
        RETURN NULL;
    END IF;
    RETURN pgpermit.in_admitted(reserved);
END
$template$ $function$;

CREATE OR REPLACE FUNCTION pgpermit._reserve_template() RETURNS text LANGUAGE sql IMMUTABLE AS $function$ SELECT $template$
#variable_conflict use_column
DECLARE
    unchanged constant regclass := pgpermit._table_if_unchanged({{id}}, {{table}}, NULL, {{shape}});
    who constant pgpermit._caller := pgpermit._caller();
    started constant timestamptz := clock_timestamp();
    new_id constant uuid := pgpermit._permit_id(pgpermit._permit_id_prefix(), 1);
    new_actor constant text := coalesce($4, pgpermit._actor(who));
    new_species constant text := coalesce($5, {{only_species}});
    new_code text;
    new_slot text;
    stored jsonb;
BEGIN
    IF (has_table_privilege(who.role_name::name, unchanged, 'INSERT') AND pgpermit._holds(who.role_name, 'registrar', {{id}})
        AND btrim(new_actor) <> '' AND length(concat($4, $5, $6, $7)) <= 2000
        AND ($5 IS NULL OR $5 = ANY ({{species}}) OR {{species}} = '{}' AND $5 <> '')) IS NOT TRUE THEN
        RETURN NULL;
    END IF;
    BEGIN
        {{read_one}}
        INTO new_code, stored;
    EXCEPTION WHEN data_exception OR integrity_constraint_violation OR program_limit_exceeded OR syntax_error OR raise_exception THEN
        RETURN NULL;
    END;
    IF NOT pgpermit._looks_valid(new_code, stored, {{pattern}}) THEN
        RETURN NULL;
    ELSIF new_code IS NULL THEN
        new_slot := set_config('pgpermit.admitting_slot', pgpermit._slot_stem({{id}}, {{loose_columns}}, stored, $6) || '0000001', true);
    END IF;

    INSERT INTO pgpermit._permit (id, requested_at, expires_at, collection_id, policy_version, attempt, governance_role, role_stated,
        species_stated, names_code, slot, payload, principal, actor, tool, species, request_key)
    SELECT new_id, started, started + {{ttl}}, {{id}}, {{version}}, 1, {{role}}, false, $5 IS NOT NULL, new_slot IS NULL,
           coalesce(new_slot, new_code), stored, who.principal, new_actor, $7, new_species, $6
    WHERE NOT EXISTS (SELECT FROM pgpermit._birth b WHERE b.collection_id = {{id}} AND b.code = new_code AND b.retired_at IS NULL)
    ON CONFLICT ON CONSTRAINT one_permit_per_attempt DO NOTHING;
    IF NOT FOUND THEN
        PERFORM set_config('pgpermit.admitting_slot', '', true);
        RETURN NULL;
    END IF;
    INSERT INTO pgpermit._live (permit_id, request_id, expires_at, collection_id, status, names_code, slot)
    VALUES (new_id, new_id, started + {{ttl}}, {{id}}, 'RESERVED', new_slot IS NULL, coalesce(new_slot, new_code));
    RETURN ROW(new_id, {{name}}, new_code, 'RESERVED', pgpermit.in_idempotency_key({{name}}, new_code, stored, new_species, {{role}}, $6),
        new_actor, $7, started, started + {{ttl}}, NULL, new_species, {{level}}, {{role}}, {{name}} || '@{{version}}', NULL, NULL, NULL,
        who.principal, stored, NULL, new_code IS NULL, true, false, '{}')::pgpermit.permit;
END
$template$ $function$;

-- The start of the gate. Like pgpermit.admitting, pgpermit.admitting_slot only chooses among permits that fit anyway.
CREATE OR REPLACE FUNCTION pgpermit._one_row_template() RETURNS text LANGUAGE sql IMMUTABLE AS $function$ SELECT $template$
    IF TG_OP = 'INSERT' AND has_its_columns IS NOT NULL THEN
        IF {{mode}} = 'off' THEN
            {{insert_unchecked}};
            IF FOUND THEN
                RETURN NULL;
            END IF;
        END IF;
        {{insert_one}} INTO only_code, only_image;
        IF starts_with(current_setting('pgpermit.admitting_slot', true), '{{id}}:') THEN
            value_slot := CASE WHEN pgpermit._looks_valid(coalesce(only_code, ''), '{}', {{pattern}}) THEN current_setting('pgpermit.admitting_slot') END;
            PERFORM set_config('pgpermit.admitting_slot', '', true);
        END IF;
        IF only_image IS NOT NULL AND (current_setting('pgpermit.admitting', true) <> '') IS NOT TRUE
           AND ({{mode}} = 'blocking' OR value_slot IS NOT NULL OR current_setting('transaction_isolation') = 'read committed') THEN
            DELETE FROM pgpermit._live l
            WHERE l.slot = coalesce(value_slot, only_code) AND l.collection_id = {{id}} AND l.names_code = (value_slot IS NULL)
              AND l.status = 'RESERVED' AND l.expires_at > clock_timestamp()
              AND (SELECT pgpermit._matches({{gate}}, p.approval_id, p.payload, only_image) FROM pgpermit._permit p WHERE p.id = l.permit_id)
            RETURNING l.permit_id INTO used;
        END IF;
        IF used IS NOT NULL THEN
            INSERT INTO pgpermit._birth (recorded_at, collection_id, policy_version, path, code, principal, permit_id, touched_in)
            VALUES (clock_timestamp(), {{id}}, {{version}}, 'permit', only_code, pgpermit._inserter(), used, pg_current_xact_id())
            ON CONFLICT ON CONSTRAINT one_live_birth_per_code DO NOTHING;
            IF FOUND THEN
                INSERT INTO pgpermit._unconfirmed (id, collection_id, must_exist, permit_ids, codes)
                VALUES (used, {{id}}, {{mode}} = 'blocking', ARRAY[used], ARRAY[only_code]);
            ELSE
                refusal := pgpermit._admit_by_permit({{gate}}, ARRAY[only_code], ARRAY[used]);
            END IF;
            RETURN NULL;
        END IF;
    END IF;
$template$ $function$;
