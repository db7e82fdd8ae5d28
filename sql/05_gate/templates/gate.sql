-- The one function of a table's triggers. Only it can read new_rows and old_rows, so the operations are its blocks.
-- The settings keep a plan that was made for an empty table on its indexes when the table has grown.
-- In a query that has the row n in scope, every name is qualified (p.*, not p): a bare one may be the user's column.
CREATE OR REPLACE FUNCTION pgpermit._gate_{{id}}() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
#variable_conflict use_column
DECLARE
    -- NULL if the queries that are written out here no longer suit the table.
    has_its_columns constant regclass := {{if_only_widened}};
BEGIN
    {{guard_free_update}}
    -- Two conditions, because each transaction sets up all of one that it meets, also what it does not evaluate.
    IF has_its_columns IS DISTINCT FROM TG_RELID THEN
        IF has_its_columns IS DISTINCT FROM coalesce(pg_partition_root(TG_RELID), TG_RELID)
           AND pgpermit._own_table({{policy}}, TG_RELID) IS NULL THEN
            RETURN NULL;  -- a stray
        END IF;
    END IF;
    IF TG_OP = 'INSERT' THEN
        {{> on_insert_one}}
        {{> on_insert}}
        {{guard_births}}
    ELSIF TG_OP = 'UPDATE' THEN
        {{guard_update}}
        {{> on_update}}
        {{guard_births}}
    ELSIF TG_OP = 'DELETE' THEN
        {{guard_delete}}
        {{> on_delete}}
    ELSE
        PERFORM pgpermit._retire_truncated({{policy}});
    END IF;
    RETURN NULL;
END $$;
