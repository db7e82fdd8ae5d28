-- A proposal's statements are run again as they came, so a row may pass through values that are in no step: a swap of
-- two unique values needs a third. Those never commit, but the table's triggers see them. So approvers are shown them,
-- a collection in which there are any needs its approval whatever its rule says, and carrying out has to repeat them.

-- The rows that are added on the way, and the guarded values that do not stay.
-- "is_running" marks a trigger's way to a step's new value, such as a total that each line raises. That is not shown.
CREATE OR REPLACE FUNCTION pgpermit._interim_values(notes_id uuid, drafted pgpermit._drafted_table)
RETURNS TABLE (place integer, code text, passing jsonb, is_running boolean)
LANGUAGE plpgsql
SET enable_nestloop = off
AS $$
DECLARE
    own_id constant integer := (drafted.policy).id;
    free_columns constant text[] := pgpermit._without((drafted.layout).column_names, drafted.guarded);
BEGIN
    -- Most proposals write each row once.
    PERFORM
    FROM pgpermit._draft_write AS note,
        LATERAL (VALUES (note.old_code), (nullif(note.new_code, note.old_code))) AS touched (code)
    WHERE note.notes_id = _interim_values.notes_id
      AND note.collection_id = own_id
      AND touched.code IS NOT NULL
    GROUP BY touched.code
    HAVING count(*) > 1;
    IF NOT FOUND THEN
        RETURN;
    END IF;

    RETURN QUERY
    WITH written AS (
        SELECT
            note.*,
            note.old_code IS DISTINCT FROM note.new_code AS is_arrival,
            count(*) FILTER (WHERE note.old_code IS DISTINCT FROM note.new_code) OVER same_code > 1 AS arrives_twice,
            note.place < max(note.place) FILTER (WHERE note.cause = 'direct') OVER same_code AS is_written_again
        FROM pgpermit._draft_write AS note
        WHERE note.notes_id = _interim_values.notes_id
          AND note.collection_id = own_id
          AND note.new_row IS NOT NULL
          AND note.old_row IS DISTINCT FROM note.new_row
        WINDOW same_code AS (PARTITION BY note.new_code)
    ),
    judged AS (
        SELECT
            written.*,
            net.old_row AS first_row,
            net.new_row AS last_row,
            -- The row does not stay, or takes the place of one that was removed only to make room for it.
            written.is_arrival AND (written.arrives_twice OR net.new_row IS NULL OR net.old_row IS NOT NULL) AS is_whole
        FROM written
        JOIN pgpermit._net_rows(_interim_values.notes_id, own_id) AS net ON net.code = written.new_code
        WHERE net.was_overwritten
    )
    SELECT judged.place, judged.new_code COLLATE "default", judged.new_row, false
    FROM judged
    WHERE judged.is_whole

    UNION ALL
    SELECT judged.place, judged.new_code COLLATE "default", lost.passing, lost.is_running
    FROM judged,
        LATERAL (
            SELECT
                jsonb_object_agg(field.key, field.value) AS passing,
                judged.last_row IS NOT NULL
                    AND (judged.cause = 'direct' AND judged.is_written_again) IS NOT TRUE
                    AND bool_and(judged.first_row -> field.key IS DISTINCT FROM judged.last_row -> field.key)
                    AS is_running
            FROM jsonb_each(judged.new_row - free_columns - drafted.anew_in_change) AS field
            WHERE field.value IS DISTINCT FROM judged.old_row -> field.key
              AND field.value IS DISTINCT FROM judged.last_row -> field.key
        ) AS lost
    WHERE NOT judged.is_whole
      AND lost.passing IS NOT NULL;
END $$;

-- For each collection, what a draft wrote on its way: how often it wrote a row, and a hash of the guarded values that
-- did not stay. A requester's own trigger could otherwise show the trial one thing, and do another when it counts.
CREATE OR REPLACE FUNCTION pgpermit._traces(notes_id uuid, tables pgpermit._drafted_table[])
RETURNS jsonb
LANGUAGE sql
AS $$
    SELECT coalesce(jsonb_object_agg((drafted.policy).id, jsonb_build_array(counted.count, (
        SELECT sum(hashtextextended(bound.kept::text COLLATE "C", 0))
        FROM pgpermit._interim_values(notes_id, drafted) AS interim,
            LATERAL (SELECT interim.passing - unbound) AS bound (kept)))), '{}')
    FROM unnest(tables) AS drafted,
        pgpermit._without(
            (drafted.layout).column_names,
            pgpermit._without(drafted.guarded, drafted.computed || drafted.drawn)) AS unbound,
        LATERAL (
            SELECT count(*)
            FROM pgpermit._draft_write AS note
            WHERE note.notes_id = _traces.notes_id
              AND note.collection_id = (drafted.policy).id
              AND note.old_row IS DISTINCT FROM note.new_row
        ) AS counted
    WHERE counted.count > 0
$$;
