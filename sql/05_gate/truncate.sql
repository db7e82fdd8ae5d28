-- What the gate does when the table, or one of its partitions, was emptied. It is shown no rows, and goes by births.

CREATE OR REPLACE FUNCTION pgpermit._judge_truncate(policy pgpermit._collection)
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    layout constant pgpermit._layout := pgpermit._layout(pgpermit._with_notes(policy));
BEGIN
    IF policy.guard_delete AND policy.mode <> 'off' THEN
        PERFORM pgpermit._truncate_without_permit(policy, layout);
    END IF;

    PERFORM pgpermit._retire(policy, array_agg(truncated.birth_id))
    FROM pgpermit._truncated_births(policy, layout) AS truncated
    GROUP BY truncated.birth_id / 100000;

    -- What was wrong with the rows went with them. This only tidies, so it does nothing that could wait or fail.
    IF NOT layout.is_partitioned AND current_setting('transaction_isolation') = 'read committed' THEN
        DELETE FROM pgpermit._observation AS observation
        WHERE observation.collection_id = policy.id
          AND observation.ctid = ANY (ARRAY(
            SELECT unlocked.ctid
            FROM pgpermit._observation AS unlocked
            WHERE unlocked.collection_id = policy.id
              AND unlocked.kind <> 'drift'
            FOR UPDATE SKIP LOCKED));
    END IF;
END $$;

-- The births whose rows it took. On a partitioned table that takes a look at the rows that are left.
CREATE OR REPLACE FUNCTION pgpermit._truncated_births(policy pgpermit._collection, layout pgpermit._layout)
RETURNS TABLE (birth_id bigint, code text)
LANGUAGE plpgsql
AS $$
BEGIN
    IF NOT layout.is_partitioned THEN
        RETURN QUERY
        SELECT birth.id, birth.code COLLATE "default"
        FROM pgpermit._birth AS birth
        WHERE birth.collection_id = policy.id
          AND birth.retired_at IS NULL;
    ELSIF pgpermit._has_sound_code(layout) AND layout.can_see_rows THEN
        RETURN QUERY
        SELECT mismatch.birth_id, mismatch.code
        FROM pgpermit._mismatches(pgpermit._with_notes(policy)) AS mismatch
        WHERE mismatch.row_count = 0;
    END IF;
END $$;

-- Where removals are guarded. No permit covers a TRUNCATE, so it needs a detour.
CREATE OR REPLACE FUNCTION pgpermit._truncate_without_permit(policy pgpermit._collection, layout pgpermit._layout)
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    row_count constant bigint := (SELECT count(*) FROM pgpermit._truncated_births(policy, layout));
    detour pgpermit._detour;
BEGIN
    -- One that takes no row away needs none. But an old snapshot cannot tell that, and nor can births where rows lack
    -- a code of their own.
    IF row_count = 0
       AND current_setting('transaction_isolation') = 'read committed'
       AND pgpermit._has_sound_code(layout)
       AND layout.can_see_rows
       AND NOT pgpermit._known_problems(policy.id) && '{missing_code,duplicate_code}'
    THEN
        RETURN;
    END IF;

    detour := pgpermit._find_detour(policy, row_count, act => 'to remove', code => NULL);
    IF detour.path IS NULL THEN
        PERFORM pgpermit._refuse('no_permit',
            format('removals from %s are guarded, and no permit covers a TRUNCATE', pgpermit._shown(policy.name)),
            'Remove the rows with pgpermit remove --file, or have an admin open a window: pgpermit window open '
                || pgpermit._shell_word(policy.name),
            pgpermit._about(policy.name));
    END IF;

    PERFORM pgpermit._account_for(policy, detour, pgpermit._insert_edits(
        pgpermit._way(policy, detour.path, detour.exception_id, detour.origin),
        array_agg(jsonb_populate_record(
            NULL::pgpermit._seen_edit,
            jsonb_build_object('operation', 'remove', 'code', truncated.code, 'birth_id', truncated.birth_id)))))
    FROM pgpermit._truncated_births(policy, layout) AS truncated
    GROUP BY truncated.birth_id / 100000;
END $$;
