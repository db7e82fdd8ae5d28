-- Format 1 left values that can be spelled in several ways out of a slot. This puts the permits that have any where a
-- request and the gate now look for them. Slots that fall together become further copies.
DO $$
DECLARE
    c pgpermit._collection;
    layout pgpermit._layout;
    part record;
BEGIN
    CREATE TABLE pgpermit._move (permit_id uuid, old_slot text, path text);
    FOR c IN SELECT * FROM pgpermit._collection LOOP
        layout := pgpermit._layout(c);
        CONTINUE WHEN NOT pgpermit._has_sound_code(layout) OR layout.loose_columns = '{}';
        FOR part IN
            SELECT p.request_key, array_agg(p.id) AS ids, array_agg(p.slot) AS slots, array_agg(p.payload) AS payloads
            FROM (SELECT x.*, row_number() OVER () / 100 AS batch FROM pgpermit._permit x
                  WHERE x.collection_id = c.id AND NOT x.names_code
                    AND x.payload ?| layout.loose_columns) p
            GROUP BY p.request_key, p.batch
        LOOP
            INSERT INTO pgpermit._move
            SELECT x.id, x.slot, pgpermit._first_steps((x.r).slot, 4)
            FROM (SELECT unnest(part.ids), unnest(part.slots),
                         unnest(pgpermit._read(c, part.payloads, false, part.request_key))) x (id, slot, r)
            WHERE (x.r).code IS NULL AND (x.r).payload IS NOT NULL AND (x.r).slot IS NOT NULL;
        END LOOP;
    END LOOP;
    -- A request for one row looks at the first copy. That must be a used permit if there is one, or else a live one.
    WITH ranked AS (
        SELECT x.*, min(CASE WHEN b.id IS NOT NULL THEN 1 WHEN l.expires_at > now() THEN 2 ELSE 3 END)
                        OVER (PARTITION BY x.path, x.old_slot) AS rank
        FROM pgpermit._move x
        LEFT JOIN pgpermit._birth b ON b.permit_id = x.permit_id
        LEFT JOIN pgpermit._live_permit l ON l.permit_id = x.permit_id
    ), numbered AS (
        SELECT x.*, dense_rank() OVER (PARTITION BY x.path ORDER BY x.rank, x.old_slot) AS copy FROM ranked x
    ), moved AS (
        UPDATE pgpermit._permit p SET slot = pgpermit._copy_slot(m.path, m.copy) FROM numbered m
        WHERE p.id = m.permit_id RETURNING p.id, p.slot)
    UPDATE pgpermit._live l SET slot = m.slot FROM moved m WHERE l.permit_id = m.id;
    DROP TABLE pgpermit._move;
END $$;
