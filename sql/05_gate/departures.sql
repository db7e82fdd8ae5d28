-- What the generated gates do with rows that are gone.

-- Retires the births of codes that no row has any more, and says whether it was shown any. For a row that may be on its
-- way to another partition, see moves.sql.
CREATE OR REPLACE FUNCTION pgpermit._retire_from(c pgpermit._collection, departures refcursor, may_be_move boolean,
    is_judged boolean, OUT saw_any boolean) LANGUAGE plpgsql AS $$
DECLARE
    codes text[];
    counts integer[];
BEGIN
    saw_any := false;
    LOOP
        FETCH departures INTO codes;
        EXIT WHEN NOT FOUND;
        saw_any := true;
        counts := pgpermit._count_rows(c.id, codes);
        IF may_be_move AND counts[1] > 0 THEN
            PERFORM pgpermit._depart_by_move(c, codes[1], is_judged);
        ELSIF pgpermit._retire_codes(c, codes, counts) < cardinality(codes) AND pg_trigger_depth() > 1 THEN
            PERFORM set_config('pgpermit.recount_' || c.id, 'on', true);
        END IF;
    END LOOP;
    CLOSE departures;
END $$;

-- A trigger of the table can change or delete a new row before the gate has seen it. The sign is a nested statement
-- that takes away a code without a birth. A blocking gate judges such a row all the same, and the commit refuses it.
CREATE OR REPLACE FUNCTION pgpermit._must_recount(c pgpermit._collection) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT c.mode <> 'blocking' AND (current_setting('pgpermit.recount_' || c.id::text, true) = 'on') IS TRUE
$$;

CREATE OR REPLACE FUNCTION pgpermit._still_there(c pgpermit._collection, INOUT part pgpermit._arrivals)
LANGUAGE plpgsql AS $$
BEGIN
    SELECT array_agg(r.code), array_agg(r.permit_id), array_agg(r.slot), array_agg(r.look_alikes) INTO part
    FROM unnest(part.codes, part.permit_ids, part.live_slots, part.look_alikes, pgpermit._count_rows(c.id, part.codes))
         r (code, permit_id, slot, look_alikes, row_count)
    WHERE r.row_count IS DISTINCT FROM 0;
END $$;

-- The births whose rows a TRUNCATE took. On a partitioned table that takes a look at the rows that are left.
CREATE OR REPLACE FUNCTION pgpermit._truncated_births(c pgpermit._collection, layout pgpermit._layout)
RETURNS TABLE (birth_id bigint, code text) LANGUAGE plpgsql AS $$
BEGIN
    IF NOT layout.is_partitioned THEN
        RETURN QUERY SELECT b.id, b.code COLLATE "default" FROM pgpermit._birth b
                     WHERE b.collection_id = c.id AND b.retired_at IS NULL;
    ELSIF pgpermit._has_sound_code(layout) AND layout.can_see_rows THEN
        RETURN QUERY SELECT m.birth_id, m.code FROM pgpermit._mismatches(pgpermit._with_notes(c)) m
            WHERE m.row_count = 0;
    END IF;
END $$;

-- The table, or one of its partitions, was emptied.
CREATE OR REPLACE FUNCTION pgpermit._retire_truncated(c pgpermit._collection) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    layout constant pgpermit._layout := pgpermit._layout(pgpermit._with_notes(c));
BEGIN
    IF c.guard_delete AND c.mode <> 'off' THEN
        PERFORM pgpermit._judge_truncate(c, layout);
    END IF;
    PERFORM pgpermit._retire(c, array_agg(b.birth_id))
    FROM pgpermit._truncated_births(c, layout) b GROUP BY b.birth_id / 100000;
    IF NOT layout.is_partitioned THEN
        DELETE FROM pgpermit._observation o WHERE o.collection_id = c.id AND o.ctid = ANY (ARRAY(
            SELECT x.ctid FROM pgpermit._observation x
            WHERE x.collection_id = c.id AND x.kind <> 'drift'
              AND current_setting('transaction_isolation') = 'read committed'
            FOR UPDATE SKIP LOCKED));
    END IF;
END $$;
