-- What the generated gates do with new rows. "c" is the policy that is built into the gate.
--
-- Plans here are cached for the session, and may have been made while our tables were empty. So every lookup is an
-- index probe that the planner cannot turn around: a LATERAL subquery with a LIMIT, or = ANY on an index's first
-- column.

-- Judges a statement's rows, part by part. Stops at the first part that has rows to refuse.
CREATE OR REPLACE FUNCTION pgpermit._judge(c pgpermit._collection, written regclass, arrivals refcursor,
    may_be_move boolean, OUT refused_code text, OUT refused_count integer) LANGUAGE plpgsql AS $$
DECLARE
    part pgpermit._arrivals;
    unpermitted text[];
BEGIN
    WHILE refused_count IS NULL LOOP
        FETCH arrivals INTO part;
        EXIT WHEN NOT FOUND OR (may_be_move AND pgpermit._arrives_by_move(c, part.codes[1]));
        IF pgpermit._must_recount(c) THEN
            part := pgpermit._still_there(c, part);
        END IF;
        unpermitted := pgpermit._use_permits(c, written, part);
        IF unpermitted <> '{}' AND NOT pgpermit._admit_without_permit(c, unpermitted) THEN
            -- A row whose permit fits and only waits for approval is the least of the problems.
            SELECT r.code, cardinality(unpermitted) INTO refused_code, refused_count
            FROM unnest(part.codes, part.permit_ids) WITH ORDINALITY r (code, permit_id, place)
            WHERE r.code IN (SELECT unnest(unpermitted)) IS TRUE OR r.code IS NULL
            ORDER BY r.permit_id IS NOT NULL, r.place LIMIT 1;
        END IF;
    END LOOP;
    CLOSE arrivals;
END $$;

-- Admits the rows for which a permit can be taken, and returns the codes of the others.
CREATE OR REPLACE FUNCTION pgpermit._use_permits(c pgpermit._collection, written regclass, part pgpermit._arrivals,
    OUT unpermitted text[]) LANGUAGE plpgsql AS $$
DECLARE
    codes text[] := part.codes;
    permit_ids uuid[] := pgpermit._take_permits(c, part);
BEGIN
    unpermitted := codes;
    IF num_nonnulls(VARIADIC permit_ids) > 0 THEN
        unpermitted := '{}';
        IF num_nulls(VARIADIC permit_ids) > 0 THEN
            SELECT array_agg(r.code) FILTER (WHERE r.permit_id IS NOT NULL), array_remove(permit_ids, NULL),
                   array_agg(r.code) FILTER (WHERE r.permit_id IS NULL)
            INTO codes, permit_ids, unpermitted FROM unnest(codes, permit_ids) r (code, permit_id);
        END IF;
        PERFORM pgpermit._admit_by_permit(c, written, codes, permit_ids);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._admit_by_permit(c pgpermit._collection, written regclass, codes text[],
    permit_ids uuid[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF pgpermit._is_on_trial(c) THEN
        PERFORM pgpermit._strike_out(c.id, permit_ids);
        RETURN;
    END IF;
    IF cardinality(pgpermit._record_births(c, 'permit', codes, permit_ids)) < cardinality(codes) THEN
        PERFORM pgpermit._fail_taken(permit_ids, 'Another row has this code.');
    END IF;
    IF pgpermit._may_lose_rows(written) THEN
        PERFORM pgpermit._confirm_at_commit(c, permit_ids, codes);
    END IF;
    PERFORM pgpermit._strike_out(c.id, permit_ids);
END $$;

-- False if the rows are to be refused.
CREATE OR REPLACE FUNCTION pgpermit._admit_without_permit(c pgpermit._collection, codes text[]) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    detour pgpermit._detour;
BEGIN
    IF c.mode = 'off' THEN
        PERFORM pgpermit._record_births(c, 'unchecked', codes);
        RETURN true;
    END IF;
    detour := pgpermit._find_detour(c, cardinality(codes), 'for', codes[1]);
    IF detour.path IS NOT NULL THEN
        PERFORM pgpermit._account_for(c, detour,
            pgpermit._record_births(c, detour.path, codes, NULL, detour.exception_id, detour.origin));
    END IF;
    RETURN detour.path IS NOT NULL OR pgpermit._draft_lets_through(c);
END $$;

-- Writes the births of new rows, and deals with the rows that cannot have one.
CREATE OR REPLACE FUNCTION pgpermit._record_births(c pgpermit._collection, path pgpermit._path, codes text[],
    permit_ids uuid[] DEFAULT NULL, exception_id uuid DEFAULT NULL, origin text DEFAULT NULL) RETURNS bigint[]
LANGUAGE plpgsql AS $$
DECLARE
    birth_ids constant bigint[] := pgpermit._insert_births(c, path, codes, permit_ids, exception_id, origin, false);
    unusable text[];
    repeated text[];
BEGIN
    IF cardinality(birth_ids) = cardinality(codes) THEN
        RETURN birth_ids;
    END IF;
    SELECT array_agg(r.code) FILTER (WHERE NOT r.is_usable),
           array_agg(r.code) FILTER (WHERE r.is_usable), array_agg(r.permit_id) FILTER (WHERE r.is_usable)
    INTO unusable, codes, permit_ids
    FROM (SELECT x.*, pgpermit._is_usable(x.code) AS is_usable,
                 row_number() OVER (PARTITION BY x.code COLLATE "C") AS copy
          FROM unnest(codes, permit_ids) x (code, permit_id)) r
    WHERE NOT r.is_usable OR r.copy > 1
       OR (SELECT b.id FROM pgpermit._live_birth(c.id, r.code) b) NOT IN (SELECT unnest(birth_ids)) IS NOT FALSE;
    PERFORM pgpermit._object_to(c, 'missing_code', unusable);

    -- The others have a live birth. If this is their only row, that birth is of a row that has gone, and gives way.
    SELECT array_agg(r.code) FILTER (WHERE r.row_count = 1), array_agg(r.permit_id) FILTER (WHERE r.row_count = 1),
           array_agg(r.code) FILTER (WHERE r.row_count IS NULL OR r.row_count > 1)
    INTO codes, permit_ids, repeated
    FROM unnest(codes, permit_ids, pgpermit._count_rows(c.id, codes)) r (code, permit_id, row_count);
    PERFORM pgpermit._object_to(c, 'duplicate_code', repeated), pgpermit._retire_codes(c, codes, NULL);
    RETURN birth_ids || pgpermit._insert_births(c, path, codes, permit_ids, exception_id, origin, false);
END $$;

-- Rows that cannot be born are refused by a blocking gate, and noted by any other.
CREATE OR REPLACE FUNCTION pgpermit._object_to(c pgpermit._collection, kind text, codes text[]) RETURNS void
LANGUAGE plpgsql STRICT AS $$
BEGIN
    IF c.mode = 'blocking' THEN
        PERFORM pgpermit._raise(pgpermit._row_refusal(c, codes[1], cardinality(codes) - 1, NULL));
    END IF;
    INSERT INTO pgpermit._observation (collection_id, kind, count, samples)
    VALUES (c.id, kind, cardinality(codes), CASE kind WHEN 'missing_code' THEN '{}' ELSE codes[:5] END);
END $$;
