-- The INSERT, UPDATE and DELETE statements that carry permits out. Each takes its rows' payloads as $1.

-- For rows that name the same columns as the payload. An UPDATE sets only those that differ in any of the rows.
CREATE OR REPLACE FUNCTION pgpermit._statement_sql(
    layout pgpermit._layout,
    operation pgpermit._operation,
    payload jsonb,
    rows pgpermit._row[]
)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    source text;
BEGIN
    IF operation IS NULL THEN
        RETURN pgpermit.in_insert_sql(layout, payload);
    END IF;
    source := format($sql$(
        SELECT t.typed, %s COLLATE "default"
        FROM (SELECT %s FROM (SELECT pg_catalog.unnest(%s)) g (given) OFFSET 0) t (typed),
            LATERAL (SELECT (t.typed).*) n
        ) c (typed, code) WHERE %s$sql$, pgpermit._code_sql(layout), layout.typed_sql,
        pgpermit._probes_sql(layout, '$1'), pgpermit._has_code_sql(layout));
    IF operation = 'remove' THEN
        RETURN format('DELETE FROM %s n USING %s', layout.table_name, source);
    END IF;
    RETURN (
        SELECT format('UPDATE %s n SET %s FROM %s', layout.table_name,
                      coalesce(string_agg(x.assignment, ', ') FILTER (WHERE x.differs), string_agg(x.assignment, ', ')),
                          source)
        FROM (SELECT format('%1$I = (c.typed).%1$I', k.name) AS assignment,
                     EXISTS (SELECT FROM (SELECT unnest(rows)) y (r)
                             WHERE (y.r).payload -> k.name <> (y.r).old_values -> k.name) AS differs
              FROM unnest(layout.columns) k
              WHERE payload ? k.name AND NOT k.is_generated) x);
END $$;

-- Rows that name the same columns share a statement, except that a table which refers to itself gets new rows strictly
-- in order, and first. Otherwise changes come first, and may free a unique value. The gate of a partitioned table reads
-- the whole offer for each row, so its statements are kept short.
CREATE OR REPLACE FUNCTION pgpermit._insertions(c pgpermit._collection, layout pgpermit._layout, permit_ids uuid[],
    rows pgpermit._row[]) RETURNS pgpermit._insertion[] LANGUAGE plpgsql STRICT AS $$
DECLARE
    is_ordered constant boolean := layout.refers_to_itself;
    longest constant integer :=
        CASE WHEN layout.is_partitioned AND NOT is_ordered THEN 100 ELSE 10000 END;
    first constant pgpermit._row := rows[1];
    names constant text[] := pgpermit._keys(first.payload);
    others constant text[] := pgpermit._without(layout.column_names, names);
    payloads jsonb[];
    are_alike boolean;
BEGIN
    SELECT array_agg((x.r).payload), bool_and((x.r).payload ?& names AND NOT (x.r).payload ?| others
                                              AND (x.r).operation IS NOT DISTINCT FROM first.operation)
    INTO payloads, are_alike FROM (SELECT unnest(rows)) x (r);
    IF are_alike AND cardinality(rows) <= longest THEN
        RETURN ARRAY[ROW(c.id, pgpermit._statement_sql(layout, first.operation, first.payload, rows), payloads,
                         pgpermit._as_offer(permit_ids))::pgpermit._insertion];
    END IF;
    RETURN ARRAY(
        WITH placed AS (
            SELECT x.*, (x.r).operation, k.columns,
                   row_number() OVER (PARTITION BY (x.r).operation, k.columns ORDER BY x.ordinal) AS place
            FROM (SELECT unnest(permit_ids), unnest(rows), generate_series(1, cardinality(rows))) x (id, r, ordinal),
                 jsonb_path_query_array((x.r).payload, '$.keyvalue().key') k (columns)
        )
        SELECT ROW(c.id, pgpermit._statement_sql(layout, x.operation, x.columns,
                                                 array_agg(x.r) FILTER (WHERE x.operation = 'change')),
                   array_agg((x.r).payload ORDER BY x.ordinal),
                   pgpermit._as_offer(array_agg(x.id ORDER BY x.ordinal)))::pgpermit._insertion
        FROM placed x
        GROUP BY x.operation, x.columns, x.place / longest,
                 CASE WHEN is_ordered AND x.operation IS NULL THEN x.ordinal - x.place END
        ORDER BY (x.operation IS NULL) <> is_ordered, min(x.ordinal));
END $$;

-- As much of a _row as _insertions needs.
CREATE OR REPLACE FUNCTION pgpermit._to_write(operation pgpermit._operation, payload jsonb, old_values jsonb)
RETURNS pgpermit._row LANGUAGE sql IMMUTABLE AS $$
    SELECT ROW(NULL, NULL, payload, NULL, operation, old_values, NULL)::pgpermit._row
$$;
