-- The gate's triggers, and what can be wrong with them.

-- An ordinary table is judged once a statement, from transition tables. A partitioned one is judged by row, because
-- only row triggers reach partitions that are written to directly or added later.
-- No trigger names a column, so none of them stands in the way of ALTER TABLE.
CREATE OR REPLACE FUNCTION pgpermit._wanted_triggers(table_id regclass)
RETURNS TABLE (on_table regclass, name text, event text, options text, type_bits integer)
LANGUAGE sql STABLE
AS $$
    SELECT
        table_id,
        wanted.name,
        wanted.event,
        CASE relation.relkind WHEN 'p' THEN 'FOR EACH ROW' ELSE 'REFERENCING ' || wanted.transition_tables END,
        wanted.type_bits + (relation.relkind = 'p')::integer
    FROM pg_class AS relation,
        (VALUES
            ('pgpermit_insert', 'INSERT', 'NEW TABLE AS new_rows', 4),
            ('pgpermit_delete', 'DELETE', 'OLD TABLE AS old_rows', 8),
            ('pgpermit_update', 'UPDATE', 'OLD TABLE AS old_rows NEW TABLE AS new_rows', 16)
        ) AS wanted (name, event, transition_tables, type_bits)
    WHERE relation.oid = table_id

    UNION ALL
    -- This one never fires. PostgreSQL does not let a table with such a trigger become a partition or an inheritance
    -- child, where writes through the parent would pass its statement triggers by. Its refusal quotes the name.
    SELECT
        table_id,
        'pgpermit_unprotect_this_table_first',
        'DELETE',
        'REFERENCING OLD TABLE AS old_rows FOR EACH ROW WHEN (false)',
        9
    FROM pg_class AS relation
    WHERE relation.oid = table_id
      AND relation.relkind = 'r'

    UNION ALL
    -- A partition does not inherit a TRUNCATE trigger.
    SELECT relation.oid, 'pgpermit_truncate', 'TRUNCATE', '', 32
    FROM pgpermit._tree(table_id) AS part (id),
        LATERAL (SELECT * FROM pg_class WHERE oid = part.id LIMIT 1) AS relation
    WHERE relation.relkind IN ('r', 'p')
      AND pg_has_role(relation.relowner, 'USAGE')
$$;

CREATE OR REPLACE FUNCTION pgpermit._trigger_problems(collection pgpermit._collection, table_id regclass)
RETURNS TABLE (problem text, repair text, opens_gate boolean)
LANGUAGE plpgsql STABLE
SET jit = off
SET plan_cache_mode = force_generic_plan
SET enable_seqscan = off
AS $$
DECLARE
    gate constant oid := pgpermit._gate_function(collection.id);
BEGIN
    RETURN QUERY
    SELECT
        format('trigger %s on %s %s', wanted.name, wanted.on_table, CASE
            WHEN actual.oid IS NULL THEN 'is missing'
            WHEN actual.tgenabled IN ('D', 'R') THEN 'is disabled'
            ELSE 'was altered'
        END),
        format(
            'CREATE OR REPLACE TRIGGER %I AFTER %s ON %s %s EXECUTE FUNCTION pgpermit._gate_%s()',
            wanted.name,
            wanted.event,
            wanted.on_table,
            wanted.options,
            collection.id),
        -- A partition that was added later lacks only the TRUNCATE trigger. That matters if removals are guarded, and
        -- another role than its owner may truncate it.
        wanted.on_table = table_id OR (collection.guard_delete AND EXISTS (
            SELECT
            FROM pg_class AS part,
                aclexplode(part.relacl) AS privilege
            WHERE part.oid = wanted.on_table
              AND privilege.privilege_type = 'TRUNCATE'
              AND privilege.grantee <> part.relowner))
    FROM pgpermit._wanted_triggers(table_id) AS wanted
    LEFT JOIN LATERAL (
        SELECT * FROM pg_trigger WHERE tgrelid = wanted.on_table AND tgname = wanted.name::name LIMIT 1
    ) AS actual ON true
    WHERE (
        actual.tgfoid = gate
        AND actual.tgtype = wanted.type_bits
        AND actual.tgenabled IN ('O', 'A')
        AND actual.tgattr = ''::int2vector
        AND (actual.tgqual IS NULL) = (wanted.options !~ 'WHEN')
        AND (actual.tgnewtable = 'new_rows') IS TRUE = (wanted.options ~ 'new_rows')
        AND (actual.tgoldtable = 'old_rows') IS TRUE = (wanted.options ~ 'old_rows')
    ) IS NOT TRUE;

    -- A partition's copy of a row trigger can be disabled by itself.
    RETURN QUERY
    SELECT
        format('trigger %s on %s is disabled', copy.tgname, part.id),
        format('ALTER TABLE %s ENABLE TRIGGER %I', part.id, copy.tgname),
        true
    FROM pgpermit._tree(table_id) AS part (id),
        LATERAL (SELECT * FROM pg_trigger WHERE tgrelid = part.id OFFSET 0) AS copy
    WHERE copy.tgfoid = gate
      AND copy.tgparentid <> 0
      AND copy.tgenabled IN ('D', 'R');
END $$;
