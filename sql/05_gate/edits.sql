-- What the generated gates do with changed and removed rows.

CREATE OR REPLACE FUNCTION pgpermit._edit_fits(e pgpermit._seen_edit) RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT e.permit_id IS NOT NULL AND e.unexpected IS NULL AND e.unmatched IS NULL AND e.unnamed IS NULL
       AND NOT e.is_doubtful
$$;

-- The permits to take. Of rows that share a code, only the first can have that code's.
CREATE OR REPLACE FUNCTION pgpermit._fitting_permits(edits pgpermit._seen_edit[], OUT part pgpermit._arrivals)
LANGUAGE plpgsql AS $$
BEGIN
    SELECT array_agg(CASE WHEN r.copy = 1 THEN r.permit_id END ORDER BY r.place),
           array_agg(CASE WHEN r.copy = 1 AND r.permit_id IS NOT NULL THEN r.live_slot END ORDER BY r.place)
    INTO part.permit_ids, part.live_slots
    FROM (SELECT f.*, row_number() OVER (PARTITION BY f.permit_id) AS copy
          FROM (SELECT x.place, CASE WHEN pgpermit._edit_fits(x.e) THEN (x.e).permit_id END AS permit_id,
                (x.e).live_slot
                FROM (SELECT unnest(edits), generate_series(1, cardinality(edits))) x (e, place)) f) r;
END $$;

-- Judges a statement's edits, part by part. One that changes no guarded column needs no permit, but uses one that fits.
CREATE OR REPLACE FUNCTION pgpermit._judge_edits(c pgpermit._collection, seen refcursor, OUT began_with_removal boolean)
LANGUAGE plpgsql AS $$
DECLARE
    edits pgpermit._seen_edit[];
    permit_ids uuid[];
    permitted pgpermit._seen_edit[];
    unpermitted pgpermit._seen_edit[];
BEGIN
    LOOP
        FETCH seen INTO edits;
        EXIT WHEN NOT FOUND;
        began_with_removal := coalesce(began_with_removal, edits[1].operation = 'remove');
        permit_ids := pgpermit._take_permits(c, pgpermit._fitting_permits(edits));
        SELECT array_agg(x.e) FILTER (WHERE x.permit_id IS NOT NULL),
               array_agg(x.e) FILTER (WHERE x.permit_id IS NULL
                                      AND ((x.e).operation = 'remove' OR (x.e).columns <> '{}'))
        INTO permitted, unpermitted FROM (SELECT unnest(edits), unnest(permit_ids)) x (e, permit_id);
        IF permitted IS NOT NULL THEN
            IF NOT pgpermit._is_on_trial(c) THEN
                PERFORM pgpermit._insert_edits(pgpermit._way(c, 'permit', NULL, NULL, false), permitted);
            END IF;
            PERFORM pgpermit._strike_out(c.id, array_remove(permit_ids, NULL));
        END IF;
        IF unpermitted IS NOT NULL AND c.mode <> 'off' THEN
            PERFORM pgpermit._edit_without_permit(c, unpermitted);
        END IF;
    END LOOP;
    CLOSE seen;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._edit_without_permit(c pgpermit._collection, edits pgpermit._seen_edit[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    detour constant pgpermit._detour := pgpermit._find_detour(c, cardinality(edits), 'to ' || edits[1].operation, NULL);
BEGIN
    IF detour.path IS NULL THEN
        IF pgpermit._draft_lets_through(c) THEN
            RETURN;
        END IF;
        -- A row whose permit fits and only waits for approval is the least of the problems.
        PERFORM pgpermit._raise(pgpermit._edit_refusal(c, r.e, cardinality(edits) - 1))
        FROM (SELECT * FROM (SELECT unnest(edits)) x (e) ORDER BY pgpermit._edit_fits(x.e) LIMIT 1) r;
    END IF;
    PERFORM pgpermit._account_for(c, detour,
        pgpermit._insert_edits(pgpermit._way(c, detour.path, detour.exception_id, detour.origin, false), edits));
END $$;

-- No permit covers a TRUNCATE. One that takes no row away needs none, but an old snapshot cannot tell, and nor
-- can births where rows lack a code of their own.
CREATE OR REPLACE FUNCTION pgpermit._judge_truncate(c pgpermit._collection, layout pgpermit._layout) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    row_count constant bigint := (SELECT count(*) FROM pgpermit._truncated_births(c, layout));
    detour pgpermit._detour;
BEGIN
    IF row_count = 0 AND current_setting('transaction_isolation') = 'read committed'
       AND pgpermit._has_sound_code(layout) AND layout.can_see_rows
       AND NOT pgpermit._known_problems(c.id) && '{missing_code,duplicate_code}' THEN
        RETURN;
    END IF;
    detour := pgpermit._find_detour(c, row_count, 'to remove', NULL);
    IF detour.path IS NULL THEN
        PERFORM pgpermit._refuse('no_permit',
            format('removals from %s are guarded, and no permit covers a TRUNCATE', pgpermit._shown(c.name)),
            format('Remove the rows with pgpermit remove --file, or have an admin open a window: '
                   'pgpermit window open %s',
                   pgpermit._shell_word(c.name)), pgpermit._about(c.name));
    END IF;
    PERFORM pgpermit._account_for(c, detour, pgpermit._insert_edits(
        pgpermit._way(c, detour.path, detour.exception_id, detour.origin, false),
        array_agg(jsonb_populate_record(NULL::pgpermit._seen_edit,
            jsonb_build_object('operation', 'remove', 'code', b.code, 'birth_id', b.birth_id)))))
    FROM pgpermit._truncated_births(c, layout) b GROUP BY b.birth_id / 100000;
END $$;
