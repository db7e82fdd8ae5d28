-- The INSERT, UPDATE and DELETE statements that carry permits out. Each takes its rows' payloads as $1.

-- An INSERT gives these columns to every row. An UPDATE sets each of them in the rows whose payload names it.
-- A row to change or remove is found by the code in its payload. A change of the code itself has the old one under the
-- key "pgpermit code".
CREATE OR REPLACE FUNCTION pgpermit._statement_sql(
    layout pgpermit._layout,
    operation pgpermit._operation,
    column_names text[]
)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    rows_to_find constant text := $sql$(
        SELECT t.given, t.typed, coalesce(t.given OPERATOR(pg_catalog.->>) 'pgpermit code', %s) COLLATE "default"
        FROM (SELECT g.given, %s FROM (SELECT pg_catalog.unnest(%s)) g (given) OFFSET 0) t (given, typed),
            LATERAL (SELECT (t.typed).*) n
        ) c (given, typed, code)
        WHERE %s$sql$;
    assignment constant text := '%1$I = CASE WHEN c.given OPERATOR(pg_catalog.?) %1$L THEN (c.typed).%1$I ELSE n.%1$I END';
    source text;
BEGIN
    IF operation IS NULL THEN
        RETURN pgpermit.in_insert_sql(layout, jsonb_object(column_names, column_names));
    END IF;

    source := format(
        rows_to_find,
        pgpermit._code_sql(layout),
        layout.typed_sql,
        pgpermit._probes_sql(layout, '$1'),
        pgpermit._has_code_sql(layout));
    IF operation = 'remove' THEN
        RETURN format('DELETE FROM %s n USING %s', layout.table_name, source);
    END IF;
    RETURN format('UPDATE %s n SET %s FROM %s', layout.table_name, string_agg(format(assignment, col.name), ', '), source)
    FROM unnest(layout.columns) AS col
    WHERE col.name = ANY (column_names)
      AND NOT col.is_generated;
END $$;

-- Of the columns that some rows all name, those that their statement writes. An UPDATE leaves out what is the same in
-- every row, so that it needs no privilege on it, and fires no trigger for it.
CREATE OR REPLACE FUNCTION pgpermit._columns_to_write(layout pgpermit._layout, payload jsonb, changes pgpermit._row[])
RETURNS text[]
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN coalesce(array_agg(named.name) FILTER (WHERE named.differs), array_agg(named.name), '{}')
    FROM (
        SELECT
            col.name,
            EXISTS (
                SELECT
                FROM (SELECT unnest(changes)) AS listed (change)
                WHERE (listed.change).payload -> col.name <> (listed.change).old_values -> col.name
            ) AS differs
        FROM unnest(layout.columns) AS col
        WHERE payload ? col.name
          AND NOT col.is_generated
    ) AS named;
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
        RETURN ARRAY[ROW(c.id, pgpermit._statement_sql(layout, first.operation,
                         pgpermit._columns_to_write(layout, first.payload, CASE first.operation WHEN 'change' THEN rows END)),
                         payloads,
                         pgpermit._as_offer(permit_ids))::pgpermit._insertion];
    END IF;
    RETURN ARRAY(
        WITH placed AS (
            SELECT x.*, (x.r).operation, k.columns,
                   row_number() OVER (PARTITION BY (x.r).operation, k.columns ORDER BY x.ordinal) AS place
            FROM (SELECT unnest(permit_ids), unnest(rows), generate_series(1, cardinality(rows))) x (id, r, ordinal),
                 jsonb_path_query_array((x.r).payload, '$.keyvalue().key') k (columns)
        )
        SELECT ROW(c.id, pgpermit._statement_sql(layout, x.operation, pgpermit._columns_to_write(
                       layout, x.columns, array_agg(x.r) FILTER (WHERE x.operation = 'change'))),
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
    SELECT ROW(NULL, NULL, payload, NULL, operation, old_values, NULL, NULL)::pgpermit._row
$$;
