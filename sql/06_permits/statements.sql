-- The INSERT, UPDATE and DELETE statements that carry permits out. Each takes its rows' payloads as $1.

-- An INSERT gives these columns to every row. An UPDATE sets each of them in the rows whose payload names it.
-- The short names in the statements are those of 03_tables/spelling.sql.
CREATE OR REPLACE FUNCTION pgpermit._statement_sql(
    layout pgpermit._layout,
    operation pgpermit._operation,
    column_names text[]
)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    -- A row to change or remove is found by the code in its payload. A change of the code itself has the old one under
    -- the key "pgpermit code". OFFSET 0 has each payload typed once, and not once for each column.
    rows_to_find constant text := $sql$(
            SELECT
                t.given,
                t.typed,
                coalesce(t.given OPERATOR(pg_catalog.->>) 'pgpermit code', %s) COLLATE "default"
            FROM (SELECT g.given, %s FROM (SELECT pg_catalog.unnest(%s)) g (given) OFFSET 0) t (given, typed),
                LATERAL (SELECT (t.typed).*) n
        ) c (given, typed, code)
        WHERE %s$sql$;
    assignment constant text :=
        '%1$I = CASE WHEN c.given OPERATOR(pg_catalog.?) %1$L THEN (c.typed).%1$I ELSE n.%1$I END';
    source text;
    assignments text;
BEGIN
    IF operation IS NULL THEN
        RETURN pgpermit.in_insert_sql(layout, payload => jsonb_object(column_names, column_names));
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

    SELECT string_agg(format(assignment, col.name), ', ')
    INTO assignments
    FROM unnest(layout.columns) AS col
    WHERE col.name = ANY (column_names)
      AND NOT col.is_generated;
    RETURN format('UPDATE %s n SET %s FROM %s', layout.table_name, assignments, source);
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

-- The statements that write these rows, in the order in which to run them.
-- Rows with the same operation that name the same columns share a statement.
CREATE OR REPLACE FUNCTION pgpermit._insertions(
    policy pgpermit._collection,
    layout pgpermit._layout,
    permit_ids uuid[],
    rows pgpermit._row[]
)
RETURNS pgpermit._insertion[]
LANGUAGE plpgsql STRICT
AS $$
DECLARE
    -- Its new rows may refer to earlier ones, and its changes to new rows.
    keeps_order constant boolean := layout.refers_to_itself;
    -- The gate of a partitioned table reads the whole offer for each row, so its statements are kept short.
    most_rows constant integer := CASE WHEN layout.is_partitioned AND NOT keeps_order THEN 100 ELSE 10000 END;
    first_row constant pgpermit._row := rows[1];
    named_columns text[];
    other_columns text[];
    payloads jsonb[];
    are_alike boolean;
BEGIN
    -- Usually one statement serves all, and the rows need no sorting.
    SELECT
        coalesce(array_agg(name) FILTER (WHERE first_row.payload ? name), '{}'),
        coalesce(array_agg(name) FILTER (WHERE NOT first_row.payload ? name), '{}')
    INTO named_columns, other_columns
    FROM unnest(layout.column_names) AS name;

    SELECT
        array_agg((listed.requested).payload),
        bool_and(
            (listed.requested).payload ?& named_columns
            AND NOT (listed.requested).payload ?| other_columns
            AND (listed.requested).operation IS NOT DISTINCT FROM first_row.operation)
    INTO payloads, are_alike
    FROM (SELECT unnest(rows)) AS listed (requested);

    IF are_alike AND cardinality(rows) <= most_rows THEN
        IF first_row.operation = 'change' THEN
            named_columns := pgpermit._columns_to_write(layout, first_row.payload, rows);
        END IF;
        RETURN ARRAY[ROW(
            policy.id,
            pgpermit._statement_sql(layout, first_row.operation, named_columns),
            payloads,
            pgpermit._as_offer(permit_ids)
        )::pgpermit._insertion];
    END IF;

    RETURN ARRAY(
        WITH listed (permit_id, requested, ordinal) AS (
            SELECT unnest(permit_ids), unnest(rows), generate_series(1, cardinality(rows))
        ),
        -- Each row's place among those that are like it.
        placed AS (
            SELECT
                listed.*,
                (listed.requested).operation,
                named.columns,
                row_number() OVER (
                    PARTITION BY (listed.requested).operation, named.columns
                    ORDER BY listed.ordinal) AS place
            FROM listed,
                jsonb_path_query_array((listed.requested).payload, '$.keyvalue().key') AS named (columns)
        )
        SELECT ROW(
            policy.id,
            pgpermit._statement_sql(
                layout,
                placed.operation,
                pgpermit._columns_to_write(
                    layout,
                    placed.columns,
                    array_agg(placed.requested) FILTER (WHERE placed.operation = 'change'))),
            array_agg((placed.requested).payload ORDER BY placed.ordinal),
            pgpermit._as_offer(array_agg(placed.permit_id ORDER BY placed.ordinal))
        )::pgpermit._insertion
        FROM placed
        GROUP BY
            placed.operation,
            placed.columns,
            placed.place / most_rows,
            -- This difference is the same for rows that follow each other without a gap.
            CASE WHEN keeps_order AND placed.operation IS NULL THEN placed.ordinal - placed.place END
        ORDER BY
            -- False comes first. In most tables changes lead, because they may free a unique value for a new row.
            CASE WHEN keeps_order THEN placed.operation IS NOT NULL ELSE placed.operation IS NULL END,
            min(placed.ordinal));
END $$;

-- As much of a _row as _insertions needs.
CREATE OR REPLACE FUNCTION pgpermit._to_write(operation pgpermit._operation, payload jsonb, old_values jsonb)
RETURNS pgpermit._row
LANGUAGE sql IMMUTABLE
AS $$
    SELECT ROW(NULL, NULL, payload, NULL, operation, old_values, NULL, NULL)::pgpermit._row
$$;
