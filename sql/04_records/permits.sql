-- A permit's id, its key, and how a caller is shown it.

-- A permit's id is a version 7 UUID of its request's time, its transaction, and its row's place in the request. So a
-- request's permits sort in its rows' order and go to the end of their indexes, and a transaction knows its own.
CREATE OR REPLACE FUNCTION pgpermit._permit_id(prefix text, ordinal integer)
RETURNS uuid
LANGUAGE sql IMMUTABLE
AS $$
    SELECT (prefix || lpad(to_hex(ordinal), 6, '0'))::uuid
$$;

CREATE OR REPLACE FUNCTION pgpermit._permit_id_prefix(asked_at timestamptz)
RETURNS text
LANGUAGE sql
AS $$
    SELECT
        -- The time in 4096ths of a millisecond, with the version before its last three digits.
        overlay(lpad(to_hex((date_part('epoch', asked_at) * 4096000)::bigint), 15, '0') PLACING '7' FROM 13 FOR 0)
        -- The variant.
        || '80'
        -- The low four bytes of the transaction's id.
        || encode(substr(xid8send(pg_current_xact_id()), 5), 'hex')
$$;

-- Whether this transaction has made the permit.
CREATE OR REPLACE FUNCTION pgpermit.in_is_uncommitted(permit_id uuid, requested_at timestamptz)
RETURNS boolean
LANGUAGE sql STABLE
AS $$
    SELECT (
        requested_at >= now()
        AND substr(uuid_send(permit_id), 10, 4) = substr(xid8send(pg_current_xact_id_if_assigned()), 5)
    ) IS TRUE
$$;

-- A JSON array is unambiguous, and jsonb has one order of keys and one spacing.
CREATE OR REPLACE FUNCTION pgpermit.in_idempotency_key(
    collection text,
    code text,
    payload jsonb,
    species text,
    role text,
    key text
)
RETURNS bytea
LANGUAGE sql STABLE
AS $$
    SELECT pg_catalog.sha256(pg_catalog.convert_to(
        pg_catalog.jsonb_build_array(collection, code, payload, species, role, key)::pg_catalog.text,
        'UTF8'))
$$;

-- What stands for the payload in the key of a change or a removal.
CREATE OR REPLACE FUNCTION pgpermit.in_asked_for(operation pgpermit._operation, old_values jsonb, payload jsonb)
RETURNS jsonb
LANGUAGE sql STABLE
AS $$
    SELECT CASE
        WHEN operation IS NULL THEN payload
        ELSE pg_catalog.jsonb_build_array(operation, old_values, payload)
    END
$$;

-- All that an edit expects to find in its row. NULL for a birth.
CREATE OR REPLACE FUNCTION pgpermit._expected(old_values jsonb, implied jsonb)
RETURNS jsonb
LANGUAGE sql IMMUTABLE
AS $$
    SELECT coalesce(implied || old_values, old_values)
$$;

CREATE OR REPLACE FUNCTION pgpermit._show_permit(id uuid, OUT permit pgpermit.permit)
LANGUAGE plpgsql
SET enable_nestloop = on
SET enable_hashjoin = off
SET enable_mergejoin = off
AS $$
BEGIN
    SELECT
        state.permit_id,
        state.collection_name,
        state.entity_code,
        state.status,
        state.idempotency_key,
        state.requested_by_actor,
        state.requested_by_dot,
        state.requested_at,
        state.expires_at,
        state.approval_id,
        state.species_code,
        state.composition_level,
        state.governance_role,
        state.policy_snapshot_ref,
        state.consumed_at,
        state.finalized_birth_id,
        state.failure_reason,
        state.principal,
        state.payload,
        state.birth_id,
        NOT state.names_code AS generates_code,
        false AS created,
        false AS replayed,
        '{}'::text[] AS warnings
    INTO permit
    FROM pgpermit._permit_state AS state
    WHERE state.permit_id = _show_permit.id;
END $$;
