-- The public functions for many rows. Pass more => true for all parts but the last, and each result's "request" as the
-- next call's "previous". They are no definers, because the caller reads the old values and writes the rows.

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_request_rows(
    collection text,
    payloads jsonb[],
    actor text DEFAULT NULL,
    ttl interval DEFAULT NULL,
    species text DEFAULT NULL,
    role text DEFAULT NULL,
    approval uuid DEFAULT NULL,
    key text DEFAULT NULL,
    tool text DEFAULT NULL,
    will_insert boolean DEFAULT false,
    lines integer[] DEFAULT NULL,
    previous jsonb DEFAULT NULL,
    more boolean DEFAULT false,
    operation text DEFAULT NULL,
    reason text DEFAULT NULL,
    OUT request jsonb,
    OUT permit_ids uuid[],
    OUT replayed boolean[]
)
LANGUAGE plpgsql
AS $$
DECLARE
    own_lock_timeout constant pg_catalog.text := pgpermit.in_bound_waits();
BEGIN
    SELECT part.answer, part.permit_ids, part.replayed
    INTO request, permit_ids, replayed
    FROM pgpermit.in_request_rows(
        purpose => CASE WHEN will_insert THEN 'prepare' ELSE 'reserve' END::pgpermit._purpose,
        collection_name => collection,
        payloads => payloads,
        actor => actor,
        tool => tool,
        species => species,
        key => key,
        ttl => ttl,
        role => role,
        approval => approval,
        reason => reason,
        lines => lines,
        sighting => pgpermit.in_sight(collection, operation, payloads),
        previous => previous,
        more => more) AS part;
    PERFORM pg_catalog.set_config('lock_timeout', own_lock_timeout, true);
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_request_rows IS
    'Reserves a permit for each of many rows, as one request with one approval.';

-- A part is written as soon as it has its permits. If the request as a whole turns out wrong, the last call raises, and
-- so takes the earlier parts back.
CREATE OR REPLACE FUNCTION pgpermit.in_write_rows(
    operation text,
    collection text,
    payloads jsonb[],
    actor text,
    species text,
    role text,
    approval uuid,
    key text,
    tool text,
    reason text,
    lines integer[],
    INOUT request jsonb,
    more boolean,
    OUT permit_ids uuid[],
    OUT replayed boolean[]
)
LANGUAGE plpgsql
AS $$
DECLARE
    own_lock_timeout constant pg_catalog.text := pgpermit.in_bound_waits();
    -- However many rows a call has, no step holds more than these in memory.
    part_size constant integer := 2500;
    part_payloads pg_catalog.jsonb[];
    part record;
    unused_ids pg_catalog.uuid[];
BEGIN
    -- An array need not start at 1; a slice does.
    payloads := payloads[:];
    lines := lines[:];
    permit_ids := '{}';
    replayed := '{}';

    FOR start IN 1 .. greatest(pg_catalog.cardinality(payloads), 1) BY part_size LOOP
        part_payloads := payloads[start:start + part_size - 1];
        part := pgpermit.in_request_rows(
            purpose => 'admit',
            collection_name => collection,
            payloads => part_payloads,
            actor => actor,
            tool => tool,
            species => species,
            key => key,
            ttl => NULL,
            role => role,
            approval => approval,
            reason => reason,
            lines => lines[start:start + part_size - 1],
            sighting => pgpermit.in_sight(collection, operation, part_payloads),
            previous => request,
            more => true);
        request := part.answer;
        permit_ids := permit_ids || part.permit_ids;
        replayed := replayed || part.replayed;
        CONTINUE WHEN part.insertions IS NULL;

        unused_ids := ARRAY(
            SELECT unused.id
            FROM (SELECT pg_catalog.unnest(part.insertions)) AS listed (statement),
                pgpermit.in_insert(listed.statement) AS unused (id)
            WHERE unused.id IS NOT NULL);
        request := request
            || pg_catalog.jsonb_build_object('warnings', pgpermit.in_confirm_used(collection, unused_ids));
    END LOOP;

    -- A last part without rows finishes the request, after all of them have been written.
    IF NOT more THEN
        part := pgpermit.in_request_rows(
            purpose => 'admit',
            collection_name => collection,
            payloads => '{}',
            actor => actor,
            tool => tool,
            species => species,
            key => key,
            ttl => NULL,
            role => role,
            approval => approval,
            reason => reason,
            lines => NULL,
            sighting => pgpermit.in_sight(collection, operation, '{}'),
            previous => request,
            more => false);
        request := part.answer;
        IF part.to_try IS NOT NULL THEN
            PERFORM pgpermit.in_try_permits(collection, part.to_try);
        END IF;
    END IF;
    PERFORM pg_catalog.set_config('lock_timeout', own_lock_timeout, true);
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_admit_rows(
    collection text,
    payloads jsonb[],
    actor text DEFAULT NULL,
    species text DEFAULT NULL,
    role text DEFAULT NULL,
    approval uuid DEFAULT NULL,
    key text DEFAULT NULL,
    tool text DEFAULT NULL,
    lines integer[] DEFAULT NULL,
    previous jsonb DEFAULT NULL,
    more boolean DEFAULT false,
    or_change boolean DEFAULT false,
    reason text DEFAULT NULL,
    OUT request jsonb,
    OUT permit_ids uuid[],
    OUT replayed boolean[]
)
LANGUAGE sql
AS $$
    SELECT *
    FROM pgpermit.in_write_rows(
        operation => CASE WHEN or_change THEN 'or_change' END,
        collection => collection,
        payloads => payloads,
        actor => actor,
        species => species,
        role => role,
        approval => approval,
        key => key,
        tool => tool,
        reason => reason,
        lines => lines,
        request => previous,
        more => more)
$$;
COMMENT ON FUNCTION pgpermit.fn_birth_admit_rows IS
    'Admits many rows in the caller''s transaction, all or none, or files them for one approval.';

CREATE OR REPLACE FUNCTION pgpermit.fn_row_change_rows(
    collection text,
    payloads jsonb[],
    actor text DEFAULT NULL,
    role text DEFAULT NULL,
    approval uuid DEFAULT NULL,
    key text DEFAULT NULL,
    tool text DEFAULT NULL,
    lines integer[] DEFAULT NULL,
    previous jsonb DEFAULT NULL,
    more boolean DEFAULT false,
    reason text DEFAULT NULL,
    OUT request jsonb,
    OUT permit_ids uuid[],
    OUT replayed boolean[]
)
LANGUAGE sql
AS $$
    SELECT *
    FROM pgpermit.in_write_rows(
        operation => 'change',
        collection => collection,
        payloads => payloads,
        actor => actor,
        species => NULL,
        role => role,
        approval => approval,
        key => key,
        tool => tool,
        reason => reason,
        lines => lines,
        request => previous,
        more => more)
$$;
COMMENT ON FUNCTION pgpermit.fn_row_change_rows IS
    'Changes many rows in the caller''s transaction, all or none, or files that for one approval.';

CREATE OR REPLACE FUNCTION pgpermit.fn_row_remove_rows(
    collection text,
    payloads jsonb[],
    actor text DEFAULT NULL,
    role text DEFAULT NULL,
    approval uuid DEFAULT NULL,
    key text DEFAULT NULL,
    tool text DEFAULT NULL,
    lines integer[] DEFAULT NULL,
    previous jsonb DEFAULT NULL,
    more boolean DEFAULT false,
    reason text DEFAULT NULL,
    OUT request jsonb,
    OUT permit_ids uuid[],
    OUT replayed boolean[]
)
LANGUAGE sql
AS $$
    SELECT *
    FROM pgpermit.in_write_rows(
        operation => 'remove',
        collection => collection,
        payloads => payloads,
        actor => actor,
        species => NULL,
        role => role,
        approval => approval,
        key => key,
        tool => tool,
        reason => reason,
        lines => lines,
        request => previous,
        more => more)
$$;
COMMENT ON FUNCTION pgpermit.fn_row_remove_rows IS
    'Removes many rows in the caller''s transaction, all or none, or files that for one approval.';
