-- The public functions for many rows. Pass more => true for all parts but the last, and each result's "request" as the
-- next call's "previous".

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_request_rows(collection text, payloads jsonb[],
    actor text DEFAULT NULL, ttl interval DEFAULT NULL, species text DEFAULT NULL, role text DEFAULT NULL,
    approval uuid DEFAULT NULL, key text DEFAULT NULL, tool text DEFAULT NULL, will_insert boolean DEFAULT false,
    lines integer[] DEFAULT NULL, previous jsonb DEFAULT NULL, more boolean DEFAULT false, operation text DEFAULT NULL,
    reason text DEFAULT NULL, OUT request jsonb, OUT permit_ids uuid[], OUT replayed boolean[]) LANGUAGE plpgsql AS $$
DECLARE
    patience constant pg_catalog.text := pgpermit.in_bound_waits();
BEGIN
    SELECT r.tally, r.permit_ids, r.replayed INTO request, permit_ids, replayed
    FROM pgpermit.in_request_rows(CASE WHEN will_insert THEN 'prepare' ELSE 'reserve' END::pgpermit._purpose,
        collection, payloads, actor, tool, species, key, ttl, role, approval, reason, lines,
        pgpermit.in_sight(collection, operation, payloads), previous, more) r;
    PERFORM pg_catalog.set_config('lock_timeout', patience, true);
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_request_rows IS
    'Reserves a permit for each of many rows, as one request with one approval.';

-- A part is written as soon as it has its permits. If the request as a whole turns out wrong, the last call raises, and
-- so takes the earlier parts back.
CREATE OR REPLACE FUNCTION pgpermit.in_write_rows(operation text, collection text, payloads jsonb[], actor text,
    species text, role text, approval uuid, key text, tool text, reason text, lines integer[], INOUT request jsonb,
    more boolean, OUT permit_ids uuid[], OUT replayed boolean[]) LANGUAGE plpgsql AS $$
DECLARE
    patience constant pg_catalog.text := pgpermit.in_bound_waits();
    part record;
BEGIN
    SELECT payloads[:], lines[:], '{}', '{}' INTO payloads, lines, permit_ids, replayed;
    FOR start IN 1 .. greatest(pg_catalog.cardinality(payloads), 1) BY 2500 LOOP
        part := pgpermit.in_request_rows('admit', collection, payloads[start:start + 2499], actor, tool, species, key,
            NULL, role, approval, reason, lines[start:start + 2499],
            pgpermit.in_sight(collection, operation, payloads[start:start + 2499]), request, true);
        request := part.tally;
        permit_ids := permit_ids || part.permit_ids;
        replayed := replayed || part.replayed;
        IF part.insertions IS NOT NULL THEN
            request := request || pg_catalog.jsonb_build_object('warnings', pgpermit.in_confirm_used(collection, ARRAY(
                SELECT u.id FROM (SELECT pg_catalog.unnest(part.insertions)) x (i), pgpermit.in_insert(x.i) u (id)
                WHERE u.id IS NOT NULL)));
        END IF;
    END LOOP;
    IF NOT more THEN
        part := pgpermit.in_request_rows('admit', collection, '{}', actor, tool, species, key, NULL, role,
            approval, reason, NULL, pgpermit.in_sight(collection, operation, '{}'), request, false);
        request := part.tally;
        PERFORM pgpermit.fn_birth_permit_rehearse(collection, part.to_try, raises => true)
        WHERE part.to_try IS NOT NULL;
    END IF;
    PERFORM pg_catalog.set_config('lock_timeout', patience, true);
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_admit_rows(collection text, payloads jsonb[], actor text DEFAULT NULL,
    species text DEFAULT NULL, role text DEFAULT NULL, approval uuid DEFAULT NULL, key text DEFAULT NULL,
    tool text DEFAULT NULL, lines integer[] DEFAULT NULL, previous jsonb DEFAULT NULL, more boolean DEFAULT false,
    or_change boolean DEFAULT false, reason text DEFAULT NULL,
    OUT request jsonb, OUT permit_ids uuid[], OUT replayed boolean[]) LANGUAGE sql AS $$
    SELECT * FROM pgpermit.in_write_rows(CASE WHEN or_change THEN 'or_change' END, collection, payloads, actor, species,
        role, approval, key, tool, reason, lines, previous, more)
$$;
COMMENT ON FUNCTION pgpermit.fn_birth_admit_rows IS
    'Admits many rows in the caller''s transaction, all or none, or files them for one approval.';

CREATE OR REPLACE FUNCTION pgpermit.fn_row_change_rows(collection text, payloads jsonb[], actor text DEFAULT NULL,
    role text DEFAULT NULL, approval uuid DEFAULT NULL, key text DEFAULT NULL, tool text DEFAULT NULL,
    lines integer[] DEFAULT NULL, previous jsonb DEFAULT NULL, more boolean DEFAULT false, reason text DEFAULT NULL,
    OUT request jsonb, OUT permit_ids uuid[], OUT replayed boolean[]) LANGUAGE sql AS $$
    SELECT * FROM pgpermit.in_write_rows(
        'change', collection, payloads, actor, NULL, role, approval, key, tool, reason, lines, previous, more)
$$;
COMMENT ON FUNCTION pgpermit.fn_row_change_rows IS
    'Changes many rows in the caller''s transaction, all or none, or files that for one approval.';

CREATE OR REPLACE FUNCTION pgpermit.fn_row_remove_rows(collection text, payloads jsonb[], actor text DEFAULT NULL,
    role text DEFAULT NULL, approval uuid DEFAULT NULL, key text DEFAULT NULL, tool text DEFAULT NULL,
    lines integer[] DEFAULT NULL, previous jsonb DEFAULT NULL, more boolean DEFAULT false, reason text DEFAULT NULL,
    OUT request jsonb, OUT permit_ids uuid[], OUT replayed boolean[]) LANGUAGE sql AS $$
    SELECT * FROM pgpermit.in_write_rows(
        'remove', collection, payloads, actor, NULL, role, approval, key, tool, reason, lines, previous, more)
$$;
COMMENT ON FUNCTION pgpermit.fn_row_remove_rows IS
    'Removes many rows in the caller''s transaction, all or none, or files that for one approval.';
