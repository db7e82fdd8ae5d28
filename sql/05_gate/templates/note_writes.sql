-- Notes a statement's rows in the draft. Whoever includes this defines "written". RETURNING lets a cursor run it.
INSERT INTO pgpermit._draft_write (
    notes_id, place, statement, collection_id, cause, is_by_row, moved_from,
    old_code, old_row, new_code, new_row)
SELECT
    next.notes_id,
    next.last_place + written.ordinal,
    next.last_place + 1,
    {{id}},
    next.cause,
    {{is_partitioned}},
    next.moved_from,
    written.old_code,
    written.old_row,
    written.new_code,
    written.new_row
FROM pgpermit._next_notes({{id}}, {{row_command}}) AS next,
    -- One row past the limit shows that it was passed.
    LATERAL (
        SELECT * FROM written LIMIT pgpermit._most_writes_in_draft() + 1 - next.last_place
    ) AS written (ordinal, old_code, old_row, new_code, new_row)
RETURNING true
