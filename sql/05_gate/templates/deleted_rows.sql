-- The edits of a DELETE.
--
-- A row that moves to another partition is deleted and inserted, and a statement that does both by hand looks the same.
-- By now the new row is in the table. It keeps the birth, so it is judged here, as a change of the old one.
WITH later AS (
    {{moved_row}}
)
{{> edits}}
