-- For gate.sql, where the table has changed: see 03_tables/unchanged.sql.
changed := coalesce(
    CASE
        WHEN pgpermit._table_for_plan({{id}}) = {{written_table}}
        THEN pgpermit._changed_table_for_plan({{id}})
    END,
    pgpermit._changed_table(policy, TG_RELID));
IF changed.is_stray THEN
    RETURN NULL;
ELSIF TG_LEVEL = 'ROW'
      AND TG_OP = 'UPDATE'
      AND changed.free_columns IS NOT NULL
      AND pgpermit._offer({{id}}) = ''
      AND NOT pgpermit._may_be_drafting()
THEN
    -- A partitioned table is judged by row, and planning a query for each would make a migration's UPDATE take hours.
    IF record_image_eq(
        jsonb_populate_record(OLD, changed.free_columns),
        jsonb_populate_record(NEW, changed.free_columns)) THEN
        RETURN NULL;
    END IF;
END IF;
