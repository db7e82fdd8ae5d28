-- Why writes could pass a collection's gate unjudged, from the catalog alone, and the commands that mend it.

-- pgpermit's functions act as their owner, who has to be able to make and drop a table's triggers. NULL if it is.
CREATE OR REPLACE FUNCTION pgpermit._ownership_remedy(table_id regclass)
RETURNS text
LANGUAGE sql STABLE
AS $$
    SELECT concat(
        format('GRANT %s TO %I', relation.relowner::regrole, current_user),
        CASE
            WHEN current_setting('server_version_num')::integer >= 160000 THEN ' WITH INHERIT TRUE'
            WHEN NOT installer.rolinherit THEN format('; ALTER ROLE %I INHERIT', current_user)
        END)
    FROM pg_class AS relation,
        pg_roles AS installer
    WHERE relation.oid = table_id
      AND installer.rolname = current_user
      AND NOT pg_has_role(relation.relowner, 'USAGE')
$$;

-- The command that protects a table, after the statements without which it would refuse.
CREATE OR REPLACE FUNCTION pgpermit._protect_command(table_id regclass)
RETURNS text
LANGUAGE sql STABLE
AS $$
    SELECT concat_ws(
        '; ',
        pgpermit._ownership_remedy(table_id),
        (
            SELECT string_agg(format('ALTER TABLE %s NO INHERIT %s', inhrelid::regclass, inhparent::regclass), '; ')
            FROM pg_inherits
            WHERE table_id IN (inhrelid, inhparent)
              AND relation.relkind = 'r'
              AND NOT relation.relispartition
        ),
        (
            SELECT format('ALTER TABLE %s DETACH PARTITION %s', inhparent::regclass, table_id)
            FROM pg_inherits
            WHERE inhrelid = table_id
              AND relation.relispartition
        ),
        'pgpermit protect ' || pgpermit._shell_word(pgpermit._natural_name(schema.nspname, relation.relname)))
    FROM pg_class AS relation
    JOIN pg_namespace AS schema ON schema.oid = relation.relnamespace
    WHERE relation.oid = table_id
$$;

-- After a copy-and-swap migration the gate is on the old table, and writers use the new one.
CREATE OR REPLACE FUNCTION pgpermit._swap_problem(collection pgpermit._collection, table_id regclass, natural_name text)
RETURNS TABLE (problem text, repair text)
LANGUAGE sql STABLE
AS $$
    SELECT
        format(
            'its table was renamed to %s, and writers to %s now meet %s',
            table_id,
            usurper.id,
            CASE WHEN other.is_protected THEN 'the gate of ' || other.name ELSE 'no gate' END),
        CASE
            -- Two protected tables have exchanged their names.
            WHEN other.is_protected AND other.mode > collection.mode AND other.name = natural_name
                THEN concat(pgpermit._protect_command(table_id), ' --mode ', other.mode)
            WHEN other.is_protected AND other.mode >= collection.mode
                THEN pgpermit._protect_command(usurper.id)
            ELSE concat(
                pgpermit._sight_remedy(usurper.id) || '; ',
                pgpermit._protect_command(usurper.id),
                ' --mode ',
                collection.mode)
        END
    FROM pgpermit._usurper(collection, table_id) AS usurper (id),
        pgpermit._collection_of(usurper.id) AS other
    WHERE usurper.id IS NOT NULL
$$;

-- What protect mends.
CREATE OR REPLACE FUNCTION pgpermit._openings(
    collection pgpermit._collection,
    table_id regclass,
    is_partitioned boolean
)
RETURNS SETOF text
LANGUAGE sql STABLE
AS $$
    SELECT CASE
        WHEN pgpermit._is_replaced(collection, table_id) THEN 'its table was dropped and made again'
        ELSE format(
            'its table is gone, or has moved to %s; if that is only a copy, unprotect %s instead',
            table_id,
            collection.name)
    END
    WHERE pgpermit._may_be_another_table(collection, table_id)

    UNION ALL
    SELECT trigger.problem
    FROM pgpermit._trigger_problems(collection, table_id) AS trigger
    WHERE trigger.opens_gate

    UNION ALL
    SELECT format('%s inherits from it, and has no gate', inhrelid::regclass)
    FROM pg_inherits
    WHERE inhparent = table_id
      AND NOT is_partitioned

    UNION ALL
    SELECT format('it has become a partition of %s, whose other partitions have no gate', inhparent::regclass)
    FROM pg_inherits
    WHERE inhrelid = table_id
      AND is_partitioned

    UNION ALL
    SELECT format('function %s is missing or was altered', fingerprint.signature)
    FROM pgpermit._fingerprint AS fingerprint
    WHERE fingerprint.collection_id = collection.id
      AND fingerprint.digest IS DISTINCT FROM (
          SELECT pgpermit._function_digest(routine)
          FROM pg_proc AS routine
          WHERE routine.oid = to_regprocedure(fingerprint.signature))
$$;

-- One repair mends all that this lists. Columns in doubt are a finding of their own.
CREATE OR REPLACE FUNCTION pgpermit._gate_problems(collection pgpermit._collection)
RETURNS TABLE (problem text, repair text)
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    table_id constant regclass := pgpermit._table_of(collection);
    layout constant pgpermit._layout := pgpermit._layout(collection, table_id);
BEGIN
    IF layout.natural_name <> collection.name OR pgpermit._has_moved(collection, table_id) THEN
        RETURN QUERY SELECT * FROM pgpermit._swap_problem(collection, table_id, layout.natural_name);
        IF FOUND THEN
            RETURN;
        END IF;
    END IF;

    IF layout.problem IS NULL THEN
        RETURN QUERY
        SELECT opening, pgpermit._protect_command(table_id)
        FROM pgpermit._openings(collection, table_id, layout.is_partitioned) AS opening;
    ELSIF (layout.doubt).is_about_code IS NOT TRUE THEN
        RETURN QUERY SELECT layout.problem, layout.repair;
    END IF;
END $$;
