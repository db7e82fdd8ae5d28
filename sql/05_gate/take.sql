-- Taking a live permit deletes its row in _live. So does ending it, and exactly one of them wins at any isolation
-- level.

-- A request that raced a change of policy, or had a snapshot from before it, can hold a permit without the approval
-- that is required now, or one that an earlier rule has spared. The gate always has the present policy.
-- A permit with a cause is a proposal's step, which only settling its whole request can use.
CREATE OR REPLACE FUNCTION pgpermit._suits_policy(c pgpermit._collection, p pgpermit._permit) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
    SELECT p.collection_id = c.id AND p.cause IS NULL AND (p.approval_id IS NOT NULL OR c.governance_role <> 'governed'
                                       OR (p.is_spared AND p.policy_version >= c.rule_version) IS TRUE)
$$;

-- An immediate permit is in hand, and need not be taken: no other transaction can see it, and a unique index
-- keeps it to one use. Its match has no live_slot. Where no permit fits, there is no match, and so no permit_id.
CREATE OR REPLACE FUNCTION pgpermit._match(c pgpermit._collection, p pgpermit._permit) RETURNS pgpermit._match
LANGUAGE sql AS $$
    SELECT ROW(p.id, CASE WHEN p.expires_at IS NULL AND p.ended IS NULL
                               AND pgpermit.in_is_uncommitted(p.id, p.requested_at)
                               AND p.requested_at + pgpermit._exact(c.ttl) > clock_timestamp()
                          THEN NULL ELSE p.slot END)::pgpermit._match
$$;

-- Under a transaction-wide snapshot, locking what has just ended raises a serialization failure. That must not fail a
-- write unless the collection is blocking. Catching it costs a subtransaction, so it is done only where it can happen.
CREATE OR REPLACE FUNCTION pgpermit._must_catch_conflicts(c pgpermit._collection) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT c.mode <> 'blocking' AND current_setting('transaction_isolation') <> 'read committed'
$$;

CREATE OR REPLACE FUNCTION pgpermit._has_permits(collection_id integer) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN pgpermit._offer($1) <> '' OR EXISTS (SELECT FROM pgpermit._live l WHERE l.collection_id = $1);
END $$;

-- Takes those of the live permits that are usable. Only a blocking gate waits for one that another has locked.
CREATE OR REPLACE FUNCTION pgpermit._take(c pgpermit._collection, slots text[], permit_ids uuid[], OUT taken uuid[])
LANGUAGE plpgsql AS $$
DECLARE
    approval_ids uuid[];
    counts bigint[];
BEGIN
    IF c.mode <> 'blocking' THEN
        permit_ids := ARRAY(
            SELECT l.permit_id FROM pgpermit._live_permit l
            WHERE l.slot = ANY (slots) AND (l.permit_id IN (SELECT unnest(permit_ids))) IS TRUE
              AND l.usable_until IS NOT NULL
            FOR UPDATE SKIP LOCKED);
    END IF;
    WITH deleted AS (
        DELETE FROM pgpermit._live_permit l
        WHERE l.slot = ANY (slots) AND (l.permit_id IN (SELECT unnest(permit_ids))) IS TRUE
          -- clock_timestamp(), not now(): a transaction opened before expiry must not outlive its permit.
          AND l.usable_until > clock_timestamp()
        RETURNING l.permit_id, l.approval_id)
    SELECT ARRAY(SELECT d.permit_id FROM deleted d), array_agg(a.approval_id), array_agg(a.count)
    INTO taken, approval_ids, counts
    FROM (SELECT d.approval_id, count(*) FROM deleted d WHERE d.approval_id IS NOT NULL GROUP BY 1) a;
    IF approval_ids IS NOT NULL AND (c.mode = 'blocking' OR pgpermit._offer(c.id) <> '') THEN
        PERFORM pgpermit._require_all_rows(approval_ids, counts);
    END IF;
END $$;

-- Takes up to so many permits with the model's values. SKIP LOCKED lets two writers of identical rows take one each.
CREATE OR REPLACE FUNCTION pgpermit._take_like(c pgpermit._collection, model_id uuid, wanted integer,
    may_begin_file boolean) RETURNS uuid[] LANGUAGE plpgsql AS $$
DECLARE
    model constant pgpermit._permit := (SELECT p FROM pgpermit._permit p WHERE p.id = model_id);
    path constant text := pgpermit._first_steps(model.slot, 3);
BEGIN
    RETURN pgpermit._take(c, array_agg(x.slot), array_agg(x.permit_id)) FROM (
        SELECT l.slot, l.permit_id FROM pgpermit._live_permit l
        WHERE l.is_findable AND l.slot > path AND l.slot < pgpermit._past(path) AND l.usable_until > clock_timestamp()
          AND (may_begin_file OR l.approval_id IS NULL
               OR NOT (SELECT a.is_all_or_none FROM pgpermit._approval a WHERE a.id = l.approval_id))
          AND (SELECT pgpermit._suits_policy(c, p) AND p.implied IS NOT DISTINCT FROM model.implied
                      AND p.column_numbers IS NOT DISTINCT FROM model.column_numbers AND CASE
                      WHEN p.payload = model.payload THEN true
                      ELSE pgpermit._differences(pgpermit._layout(c), p.payload, model.payload) = '{}' END
               FROM pgpermit._permit p WHERE p.id = l.permit_id)
        ORDER BY l.slot LIMIT wanted FOR UPDATE SKIP LOCKED) x;
END $$;

-- For each row, the permit that it got, or NULL.
CREATE OR REPLACE FUNCTION pgpermit._take_for_each(c pgpermit._collection, part pgpermit._arrivals,
    OUT permit_ids uuid[]) LANGUAGE plpgsql SET enable_sort = off SET enable_bitmapscan = off AS $$
DECLARE
    taken uuid[] := pgpermit._take(c, array_remove(part.live_slots, NULL), part.permit_ids);
    alike record;
    places integer[];
BEGIN
    permit_ids := part.permit_ids;
    IF cardinality(taken) = cardinality(permit_ids) THEN
        RETURN;
    END IF;
    permit_ids := ARRAY(SELECT CASE WHEN r.slot IS NULL OR r.id IN (SELECT unnest(taken)) THEN r.id END
                        FROM unnest(permit_ids, part.live_slots) r (id, slot));
    -- Permits that can be used alone come first: one of a file's would oblige the writer to insert the rest.
    FOR alike IN
        SELECT m.id::uuid, f.may_begin_file, array_agg(r.place::integer) AS places
        FROM unnest(part.look_alikes) WITH ORDINALITY r (ids, place),
             jsonb_array_elements_text(r.ids) WITH ORDINALITY m (id, rank),
             (VALUES (false), (true)) f (may_begin_file)
        WHERE m.id IS NOT NULL
        GROUP BY f.may_begin_file, m.rank, m.id ORDER BY f.may_begin_file, m.rank, min(r.place)
    LOOP
        places := ARRAY(SELECT i FROM unnest(alike.places) i WHERE permit_ids[i] IS NULL ORDER BY i);
        CONTINUE WHEN places = '{}';
        taken := pgpermit._take_like(c, alike.id, cardinality(places), alike.may_begin_file);
        FOR i IN 1 .. cardinality(taken) LOOP
            permit_ids[places[i]] := taken[i];
        END LOOP;
    END LOOP;
END $$;

-- The same, without failing a write that must not fail.
CREATE OR REPLACE FUNCTION pgpermit._take_permits(c pgpermit._collection, part pgpermit._arrivals) RETURNS uuid[]
LANGUAGE plpgsql AS $$
BEGIN
    IF num_nonnulls(VARIADIC part.live_slots) = 0 AND coalesce(num_nonnulls(VARIADIC part.look_alikes), 0) = 0 THEN
        RETURN part.permit_ids;
    ELSIF pgpermit._is_on_trial(c) THEN
        RETURN part.permit_ids;
    ELSIF NOT pgpermit._must_catch_conflicts(c) THEN
        RETURN pgpermit._take_for_each(c, part);
    END IF;
    BEGIN
        RETURN pgpermit._take_for_each(c, part);
    EXCEPTION WHEN serialization_failure THEN
        RETURN NULL;
    END;
END $$;
