-- Finds or creates a permit for each row of a request. One row is the small case of many.

-- Most requests are for rows that nobody has asked for before. If the first one is, all are tried without a look.
CREATE OR REPLACE FUNCTION pgpermit._look_new(c pgpermit._collection, rows pgpermit._row[]) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
    RETURN cardinality(rows) > 1
       AND NOT EXISTS (SELECT FROM pgpermit._permit p
                       WHERE p.collection_id = c.id AND p.names_code = ((rows[1]).code IS NOT NULL)
                         AND p.slot = (rows[1]).slot)
       AND NOT EXISTS (SELECT FROM (SELECT unnest(rows)) x (r), LATERAL (SELECT (x.r).*) r
                       WHERE r.problems <> '{}' OR r.operation IS NOT NULL OR (
                           SELECT true FROM pgpermit._birth b
                           WHERE b.collection_id = c.id AND b.code = r.code AND b.retired_at IS NULL));
END $$;

-- Makes the permits for the new rows, but for those where a racing request is first.
CREATE OR REPLACE FUNCTION pgpermit._create_permits(c pgpermit._collection, request pgpermit._request,
    rows pgpermit._row[], INOUT standings pgpermit._standing[]) LANGUAGE plpgsql AS $$
DECLARE
    id_prefix constant text := pgpermit._permit_id_prefix(request.asked_at);
    made uuid[];
BEGIN
    -- As in _insert_births, many rows are tried without ON CONFLICT first.
    IF cardinality(rows) >= 1000 THEN
        BEGIN
            WITH asked AS (SELECT * FROM pgpermit._new_rows(rows, standings)), inserted AS (
                {{> insert_permits}}
                RETURNING p.id)
            SELECT ARRAY(SELECT i.id FROM inserted i) INTO made;
        EXCEPTION WHEN unique_violation THEN
            NULL;
        END;
    END IF;
    IF made IS NULL THEN
        WITH asked AS (SELECT * FROM pgpermit._new_rows(rows, standings)), inserted AS (
            {{> insert_permits}}
            ON CONFLICT ON CONSTRAINT one_permit_per_attempt DO NOTHING
            RETURNING p.id)
        SELECT ARRAY(SELECT i.id FROM inserted i) INTO made;
    END IF;
    IF cardinality(made) < cardinality(rows) THEN  -- a NULL for each row that got none
        made := ARRAY(SELECT CASE WHEN x.id IN (SELECT unnest(made)) THEN x.id END
                      FROM generate_series(1, cardinality(rows)) i, pgpermit._permit_id(id_prefix, i) x (id));
    END IF;
    IF NOT request.is_immediate THEN
        PERFORM pgpermit._make_live(c, request, made, rows);
    END IF;
    standings := ARRAY(
        SELECT CASE WHEN x.id IS NULL THEN x.was ELSE ROW('created', NULL, x.id, request.approval_id,
                   request.approval_id IS NOT NULL, request.expires_at, false, NULL, NULL, (x.was).birth_id
               )::pgpermit._standing END
        FROM (SELECT unnest(made), unnest(standings)) x (id, was));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._new_rows(rows pgpermit._row[], standings pgpermit._standing[])
RETURNS TABLE (ordinal integer, attempt integer, r pgpermit._row, birth_id bigint) LANGUAGE sql IMMUTABLE AS $$
    SELECT x.ordinal, (x.s).attempt, x.r, (x.s).birth_id
    FROM (SELECT generate_series(1, cardinality(rows)), unnest(rows), unnest(standings)) x (ordinal, r, s)
    WHERE (x.s).verdict = 'new'
$$;

CREATE OR REPLACE FUNCTION pgpermit._make_live(c pgpermit._collection, request pgpermit._request, permit_ids uuid[],
    rows pgpermit._row[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO pgpermit._live (permit_id, collection_id, names_code, slot, approval_id, expires_at, is_findable)
    SELECT x.id, c.id, (x.r).code IS NOT NULL, (x.r).slot, request.approval_id,
           CASE WHEN request.approval_id IS NULL THEN request.expires_at END,
           (x.r).code IS NULL AND request.approval_id IS NULL
    FROM (SELECT unnest(permit_ids), unnest(rows)) x (id, r) WHERE x.id IS NOT NULL;
    -- A proposal has opened its approval already, for all its collections.
    IF FOUND AND request.approval_id IS NOT NULL AND NOT request.is_proposal THEN
        PERFORM pgpermit._open_approval(c, request, only_row => CASE WHEN request.id IS NULL THEN rows[1] END);
    END IF;
END $$;

-- A plain write locks its row, and then its permit. A request that is about to edit one row keeps to that order, or the
-- two would deadlock. Not under forced row security, whose policies for UPDATE would then run as pgpermit.
CREATE OR REPLACE FUNCTION pgpermit._lock_edited_row(
    layout pgpermit._layout,
    request pgpermit._request,
    r pgpermit._row
)
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    table_name constant text := layout.table_name;
BEGIN
    IF r.operation IS NULL OR request.id IS NOT NULL OR NOT layout.can_see_rows THEN
        RETURN;
    ELSIF has_any_column_privilege(table_name, 'UPDATE') AND NOT row_security_active(table_name) THEN
        EXECUTE format('SELECT FROM (SELECT $1) c (code), %s n WHERE %s FOR NO KEY UPDATE OF n',
                       table_name, pgpermit._has_code_sql(layout)) USING r.code;
    END IF;
END $$;

-- Racing copies of a request that is about to write queue here, and all but one replay. False if a permit has gone.
CREATE OR REPLACE FUNCTION pgpermit._lock_found(
    layout pgpermit._layout,
    request pgpermit._request,
    rows pgpermit._row[],
    standings pgpermit._standing[]
)
RETURNS boolean
LANGUAGE plpgsql
AS $$
DECLARE
    slots text[];
    ids uuid[];
BEGIN
    PERFORM pgpermit._lock_edited_row(layout, request, rows[1]);
    SELECT array_agg((x.r).slot), array_agg((x.s).permit_id) INTO slots, ids
    FROM (SELECT unnest(rows), unnest(standings)) x (r, s) WHERE (x.s).verdict = 'found';
    RETURN cardinality(ids) = cardinality(ARRAY(
        SELECT 1 FROM pgpermit._live l
        WHERE l.slot = ANY (slots) AND (l.permit_id IN (SELECT unnest(ids))) IS TRUE FOR UPDATE));
END $$;

-- A birth stands for a row only while the table has it: no replay without the row, and no "already born" either.
CREATE OR REPLACE FUNCTION pgpermit._retire_phantoms(c pgpermit._collection, codes text[]) RETURNS boolean
LANGUAGE plpgsql STRICT AS $$
DECLARE
    counts constant integer[] := pgpermit._count_rows(c.id, codes);
BEGIN
    RETURN CASE WHEN 0 = ANY (counts) THEN pgpermit._retire_codes(c, codes, counts) > 0 END;
END $$;

-- pgpermit's advisory locks share their first half ("pgpp"), so that they stay clear of the application's.
CREATE OR REPLACE FUNCTION pgpermit._turn_key(collection_id integer) RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT (1885827184::bigint << 32) | collection_id
$$;

-- Requests for many rows take turns, or two that overlap in opposite order would deadlock. That is only worth a short
-- wait, once: the one that has the turn may be for other rows, and stay open for hours.
CREATE OR REPLACE FUNCTION pgpermit._take_turn(c pgpermit._collection, may_wait boolean) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '3s' AS $$
BEGIN
    IF NOT pg_try_advisory_xact_lock(pgpermit._turn_key(c.id)) AND may_wait THEN
        BEGIN
            PERFORM pg_advisory_xact_lock(pgpermit._turn_key(c.id));
        EXCEPTION WHEN lock_not_available THEN
            NULL;
        END;
    END IF;
END $$;

-- Each row ends as created, found or replayed, or else some are refused. A round is repeated only if another
-- transaction has changed a slot. A request that only finds what is there locks nothing, and holds nobody up.
CREATE OR REPLACE FUNCTION pgpermit._reserve(c pgpermit._collection, layout pgpermit._layout, request pgpermit._request,
    rows pgpermit._row[], OUT standings pgpermit._standing[]) LANGUAGE plpgsql AS $$
DECLARE
    has record;
    ruled pgpermit._request;
BEGIN
    IF (layout.doubt).numbers IS NOT NULL THEN
        request.unnoted_numbers := (layout.doubt).unnoted_numbers;
        -- Such a permit would fit nothing.
        PERFORM pgpermit._raise(pgpermit._doubt_refusal(c, layout.doubt))
        FROM unnest(rows) AS requested
        WHERE pgpermit._named_columns(requested.payload, requested.old_values, requested.implied)
            && (layout.doubt).bound_columns;
    END IF;
    standings := CASE WHEN pgpermit._look_new(c, rows)
        THEN array_fill(jsonb_populate_record(NULL::pgpermit._standing, '{"verdict": "new", "attempt": 1}'),
                        ARRAY[cardinality(rows)])
        ELSE pgpermit._look_up(c, layout, request, rows, NULL) END;
    LOOP
        SELECT bool_or(s.verdict >= 'invalid') AS refused, bool_or(s.verdict = 'new') AS new,
               bool_or(s.verdict = 'found') AS found,
               array_agg(s.permit_id) FILTER (WHERE s.verdict = 'expired') AS expired,
               array_agg(s.permit_id) FILTER (WHERE s.verdict = 'void') AS void,
               array_agg(s.permit_id) FILTER (WHERE s.verdict = 'outdated') AS outdated,
               array_agg(s.born_code) FILTER (WHERE s.born_code IS NOT NULL) AS born,
               request.purpose = 'admit' AND NOT request.has_turn
                   AND bool_or(s.verdict = 'found' AND NOT s.is_waiting) AS usable
        INTO has FROM (SELECT (x.s).* FROM (SELECT unnest(standings)) x (s)) s;
        IF pgpermit._retire_phantoms(c, has.born) IS NOT TRUE THEN
            EXIT WHEN has.refused
                   OR NOT (has.new OR has.usable OR coalesce(has.expired, has.void, has.outdated) IS NOT NULL);
            PERFORM pgpermit._take_turn(c, may_wait => request.earlier_rows = 0) WHERE request.id IS NOT NULL;
            IF has.expired IS NOT NULL THEN
                PERFORM pgpermit._end_permits(has.expired, 'EXPIRED', NULL);
            ELSIF has.void IS NOT NULL THEN
                PERFORM pgpermit._end_permits(has.void, 'FAILED', 'Its row is gone.');
            ELSIF has.outdated IS NOT NULL THEN
                PERFORM pgpermit._end_permits(has.outdated, 'REVOKED', 'The policy changed while it was asked for.');
            ELSIF NOT has.usable OR pgpermit._lock_found(layout, request, rows, standings) THEN
                EXIT WHEN NOT has.new;
                ruled := CASE WHEN request.may_be_spared THEN pgpermit._under_rule(c, layout, request, rows, standings)
                              ELSE request END;
                PERFORM pgpermit._lock_edited_row(layout, request, rows[1]) WHERE ruled.is_immediate;
                standings := pgpermit._create_permits(c, ruled, rows, standings);
                EXIT WHEN NOT EXISTS (SELECT FROM (SELECT unnest(standings)) x (s) WHERE (x.s).verdict = 'new');
            END IF;
        END IF;
        standings := pgpermit._look_up(c, layout, request, rows, standings);
    END LOOP;
    IF has.found AND NOT has.refused THEN
        PERFORM pgpermit._claim_found(request, standings);
    END IF;
END $$;

-- Whoever sends another principal's request knows its values, and may go on to use its permit. A request in parts also
-- notes, until its last part, the permits that it leaves live.
CREATE OR REPLACE FUNCTION pgpermit._claim_found(request pgpermit._request, standings pgpermit._standing[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO pgpermit._claim (principal, permit_id, request_id)
    SELECT request.principal, s.permit_id, k.request_id
    FROM unnest(standings) s, LATERAL (
        SELECT gen_random_uuid() WHERE s.is_others AND NOT pgpermit._has_claimed(request.principal, s.permit_id)
        UNION ALL
        SELECT request.id WHERE request.id IS NOT NULL AND (s.is_waiting OR request.purpose <> 'admit')) k (request_id)
    WHERE s.verdict = 'found'
    ON CONFLICT DO NOTHING;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._has_claimed(principal text, permit_id uuid) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT EXISTS (SELECT FROM pgpermit._claim k WHERE k.principal = $1 AND k.permit_id = $2)
$$;
