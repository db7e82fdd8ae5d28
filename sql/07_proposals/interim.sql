-- A proposal's statements are run again as they came, so a row may pass through values that are in no step: a swap of
-- two unique values needs a third. Those never commit, but the table's triggers see them. So approvers are shown them,
-- and a collection in which there are any needs its approval, whatever its rule says.

-- Each is {collection_id, entity_code, values}: a row that is added on the way, or guarded values that do not stay.
CREATE OR REPLACE FUNCTION pgpermit._interim_values(notes_id uuid, drafted pgpermit._drafted_table)
RETURNS jsonb[]
LANGUAGE plpgsql
SET enable_nestloop = off
AS $$
DECLARE
    collection_id constant integer := (drafted.policy).id;
    free_columns constant text[] := pgpermit._without((drafted.layout).column_names, drafted.guarded);
BEGIN
    RETURN ARRAY(
        WITH direct AS (
            SELECT
                note.place,
                note.new_code,
                note.old_row,
                note.new_row,
                note.old_code IS DISTINCT FROM note.new_code AS is_arrival,
                count(*) FILTER (WHERE note.old_code IS DISTINCT FROM note.new_code) OVER later > 0 AS arrives_again,
                count(*) OVER later > 0 AS is_written_again
            FROM pgpermit._draft_write AS note
            WHERE note.notes_id = _interim_values.notes_id
              AND note.collection_id = (drafted.policy).id
              AND note.cause = 'direct'
              AND note.new_row IS NOT NULL
              AND note.old_row IS DISTINCT FROM note.new_row
            WINDOW later AS (
                PARTITION BY note.new_code
                ORDER BY note.place
                ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING)
        )
        SELECT jsonb_build_object(
            'collection_id', collection_id,
            'entity_code', direct.new_code,
            'values', shown.passing)
        FROM direct
        JOIN pgpermit._net_rows(notes_id, collection_id) AS net ON net.code = direct.new_code,
        LATERAL (
            SELECT CASE
                WHEN direct.is_arrival AND (direct.arrives_again OR net.new_row IS NULL OR net.old_row IS NOT NULL)
                    THEN direct.new_row
                WHEN direct.is_written_again OR net.new_row IS NULL THEN (
                    SELECT jsonb_object_agg(field.key, field.value)
                    FROM jsonb_each(direct.new_row - free_columns) AS field
                    WHERE field.value IS DISTINCT FROM direct.old_row -> field.key
                      AND field.value IS DISTINCT FROM net.new_row -> field.key)
            END
        ) AS shown (passing)
        WHERE net.was_overwritten
          AND shown.passing IS NOT NULL
        ORDER BY direct.place);
END $$;
