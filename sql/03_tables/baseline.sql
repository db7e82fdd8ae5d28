-- Marks are digests of guarded values, under their guards' keys. Rows that were there when a guard came on get theirs
-- as its baseline.

CREATE OR REPLACE FUNCTION pgpermit._guard_keys(layout jsonb) RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(SELECT g.value FROM jsonb_each_text(layout -> 'guards') g WHERE g.value <> '0')
$$;

-- The marks of the row n: all, or those of the columns in the array "among".
CREATE OR REPLACE FUNCTION pgpermit._marks_sql(layout jsonb, among text) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format(CASE WHEN among IS NULL THEN '%s' ELSE 'jsonb_strip_nulls(%s)' END,
        format('jsonb_object(%L::text[], ARRAY[%s]::text[])', coalesce(array_agg(g.value), '{}'), string_agg(format(
            CASE WHEN among IS NULL THEN 'pgpermit._mark(%s)'
                 ELSE 'CASE WHEN %2$L = ANY (%3$s) THEN pgpermit._mark(%1$s) END' END, e.reading, e.name, among),
                     ', ')))
    FROM pgpermit._expressions(layout) e JOIN jsonb_each_text(layout -> 'guards') g ON g.key = e.name
    WHERE g.value <> '0';
END $$;

-- Gives the rows that meet the condition the marks that they lack, and says how many those were. It replaces none, so
-- it hides no drift. It needs no lock either: if a writer changes a row meanwhile, that edit counts on top.
CREATE OR REPLACE FUNCTION pgpermit._take_baseline(c pgpermit._collection, layout jsonb, condition text,
    OUT row_count bigint) LANGUAGE plpgsql SET row_security = on AS $$
BEGIN
    IF pgpermit._guard_keys(layout) <> '{}' THEN
        EXECUTE format($sql$
            INSERT INTO pgpermit._allowed AS a (birth_id, marks)
            SELECT DISTINCT ON (r.birth_id) * FROM (
                SELECT b.id AS birth_id, %s
                FROM %s n, LATERAL (SELECT x.id FROM pgpermit._birth x
                                    WHERE x.collection_id = %s AND x.code = %s AND x.retired_at IS NULL LIMIT 1) b
                WHERE %s AND (SELECT x.marks ?& $1 FROM pgpermit._allowed x WHERE x.birth_id = b.id) IS NOT TRUE
                LIMIT 100000) r
            ON CONFLICT (birth_id) DO UPDATE SET marks = (
                SELECT jsonb_object_agg(m.key, coalesce(a.marks -> m.key, m.value))
                FROM jsonb_each(excluded.marks) m)$sql$,
            pgpermit._marks_sql(layout, among => NULL), layout ->> 'table', c.id, pgpermit._code_sql(layout), condition)
        USING pgpermit._guard_keys(layout);
        GET DIAGNOSTICS row_count = ROW_COUNT;
    END IF;
END $$;

-- Keeps the guards under their columns' present names and, outside mode off, gives a key to each that has none. A small
-- table gets that baseline at once. A large one needs a backfill.
CREATE OR REPLACE FUNCTION pgpermit._note_guards(c pgpermit._collection, rel regclass, layout jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    new_keys constant jsonb := (
        SELECT jsonb_object_agg(x.name, c.last_guard_key + x.place)
        FROM unnest(ARRAY(SELECT k FROM unnest(pgpermit._guarded_columns(layout)) k
                          WHERE layout -> 'guards' -> k = '0'))
             WITH ORDINALITY x (name, place)
        WHERE c.mode <> 'off');
BEGIN
    UPDATE pgpermit._collection x
    SET guards = (layout -> 'guard_map') || coalesce(new_keys, '{}'),
        last_guard_key = x.last_guard_key + cardinality(pgpermit._keys(new_keys)),
        guard_numbers = (SELECT jsonb_object_agg(a.name, a.number) FROM pgpermit._attributes(rel) a
                         WHERE layout -> 'guard_map' ? a.name),
        known_columns = pgpermit._texts(jsonb_path_query_array(layout, '$.columns[*].name'))
    WHERE x.id = c.id;
    IF new_keys IS NOT NULL OR c.mode = 'off' OR layout -> 'guards' = '{}' THEN
        DELETE FROM pgpermit._observation o WHERE o.collection_id = c.id AND o.kind = 'no_baseline';
    END IF;
    IF new_keys IS NULL THEN
        RETURN;
    ELSIF pgpermit._is_small(rel) AND (layout -> 'can_count')::boolean THEN
        PERFORM pgpermit._take_baseline(c, jsonb_set(layout, '{guards}', (layout -> 'guards') || new_keys), 'true');
    ELSE
        INSERT INTO pgpermit._observation (collection_id, kind, count, samples)
        VALUES (c.id, 'no_baseline', greatest(pgpermit._estimated_rows(rel), 1), '{}');
    END IF;
END $$;
