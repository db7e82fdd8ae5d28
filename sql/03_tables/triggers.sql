-- An ordinary table is judged once a statement, from transition tables. A partitioned one is judged by row, because
-- only row triggers reach partitions that are written to directly or added later. No trigger names a column, so none of
-- them stands in the way of ALTER TABLE.
CREATE OR REPLACE FUNCTION pgpermit._wanted_triggers(rel regclass)
RETURNS TABLE (on_table regclass, name text, event text, options text, type_bits integer) LANGUAGE sql STABLE AS $$
    SELECT rel, v.name, v.event, CASE r.relkind WHEN 'p' THEN 'FOR EACH ROW' ELSE 'REFERENCING ' || v.tables END,
           v.bits + (r.relkind = 'p')::integer
    FROM pg_class r, (VALUES
        ('pgpermit_insert', 'INSERT', 'NEW TABLE AS new_rows', 4),
        ('pgpermit_delete', 'DELETE', 'OLD TABLE AS old_rows', 8),
        ('pgpermit_update', 'UPDATE', 'OLD TABLE AS old_rows NEW TABLE AS new_rows', 16)) v (name, event, tables, bits)
    WHERE r.oid = rel
    UNION ALL
    -- Never fires. PostgreSQL does not let a table with such a trigger become a partition or an inheritance child,
    -- where writes through the parent would pass its statement triggers by. Its refusal quotes this name.
    SELECT rel, 'pgpermit_unprotect_this_table_first', 'DELETE',
           'REFERENCING OLD TABLE AS old_rows FOR EACH ROW WHEN (false)', 9
    FROM pg_class r WHERE r.oid = rel AND r.relkind = 'r'
    UNION ALL
    SELECT r.oid, 'pgpermit_truncate', 'TRUNCATE', '', 32
    FROM pgpermit._tree(rel) t (relid),
         LATERAL (SELECT * FROM pg_class x WHERE x.oid = t.relid LIMIT 1) r
    WHERE r.relkind IN ('r', 'p') AND pg_has_role(r.relowner, 'USAGE')
$$;

CREATE OR REPLACE FUNCTION pgpermit._trigger_problems(c pgpermit._collection, rel regclass)
RETURNS TABLE (problem text, repair text, opens_gate boolean) LANGUAGE plpgsql STABLE
SET jit = off SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $$
DECLARE
    gate constant oid := pgpermit._gate_function(c.id);
BEGIN
    RETURN QUERY
    SELECT format('trigger %s on %s %s', w.name, w.on_table,
                  CASE WHEN t.oid IS NULL THEN 'is missing' WHEN t.tgenabled IN ('D', 'R') THEN 'is disabled'
                       ELSE 'was altered' END),
           format('CREATE OR REPLACE TRIGGER %I AFTER %s ON %s %s EXECUTE FUNCTION pgpermit._gate_%s()',
                  w.name, w.event, w.on_table, w.options, c.id),
           -- A partition added later lacks only the TRUNCATE trigger. That matters if removals are guarded, and
           -- another role than its owner may truncate it.
           w.on_table = rel OR (c.guard_delete AND EXISTS (
               SELECT FROM pg_class r, aclexplode(r.relacl) a
               WHERE r.oid = w.on_table AND a.privilege_type = 'TRUNCATE' AND a.grantee <> r.relowner))
    FROM pgpermit._wanted_triggers(rel) w
    LEFT JOIN LATERAL (SELECT * FROM pg_trigger x
                       WHERE x.tgrelid = w.on_table AND x.tgname = w.name::name LIMIT 1) t ON true
    WHERE (t.tgfoid = gate AND t.tgtype = w.type_bits AND t.tgenabled IN ('O', 'A') AND t.tgattr = ''::int2vector
           AND (t.tgqual IS NULL) = (w.options !~ 'WHEN')
           AND (t.tgnewtable = 'new_rows') IS TRUE = (w.options ~ 'new_rows')
           AND (t.tgoldtable = 'old_rows') IS TRUE = (w.options ~ 'old_rows')) IS NOT TRUE
    UNION ALL
    SELECT format('trigger %s on %s is disabled', t.tgname, p.relid),
           format('ALTER TABLE %s ENABLE TRIGGER %I', p.relid, t.tgname), true
    FROM pgpermit._tree(rel) p (relid), LATERAL (SELECT * FROM pg_trigger x WHERE x.tgrelid = p.relid OFFSET 0) t
    WHERE t.tgfoid = gate AND t.tgparentid <> 0 AND t.tgenabled IN ('D', 'R');
END $$;

-- pgpermit's functions act as their owner, who has to be able to make and drop a table's triggers. NULL if it is.
CREATE OR REPLACE FUNCTION pgpermit._ownership_remedy(rel regclass) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT concat(format('GRANT %s TO %I', r.relowner::regrole, current_user), CASE
        WHEN current_setting('server_version_num')::integer >= 160000 THEN ' WITH INHERIT TRUE'
        WHEN NOT me.rolinherit THEN format('; ALTER ROLE %I INHERIT', current_user) END)
    FROM pg_class r, pg_roles me WHERE r.oid = rel AND me.rolname = current_user
      AND NOT pg_has_role(r.relowner, 'USAGE')
$$;

-- The command that protects a table, after the statements without which it would refuse.
CREATE OR REPLACE FUNCTION pgpermit._protect_command(rel regclass) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT concat_ws('; ', pgpermit._ownership_remedy(rel),
        (SELECT string_agg(format('ALTER TABLE %s NO INHERIT %s', i.inhrelid::regclass, i.inhparent::regclass), '; ')
         FROM pg_inherits i WHERE rel IN (i.inhrelid, i.inhparent) AND r.relkind = 'r' AND NOT r.relispartition),
        (SELECT format('ALTER TABLE %s DETACH PARTITION %s', i.inhparent::regclass, rel)
         FROM pg_inherits i WHERE i.inhrelid = rel AND r.relispartition),
        'pgpermit protect ' || pgpermit._shell_word(pgpermit._natural_name(n.nspname, r.relname)))
    FROM pg_class r JOIN pg_namespace n ON n.oid = r.relnamespace WHERE r.oid = rel
$$;

-- Why writes could pass the collection's gate unjudged, from the catalog alone. One repair mends all that it lists.
CREATE OR REPLACE FUNCTION pgpermit._gate_problems(c pgpermit._collection) RETURNS TABLE (problem text, repair text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    rel constant regclass := pgpermit._table_of(c);
    layout constant jsonb := pgpermit._layout(c, rel);
BEGIN
    -- After a copy-and-swap migration the gate is on the old table, and writers use the new one. That comes first.
    IF layout ->> 'natural_name' <> c.name OR pgpermit._has_moved(c, rel) THEN
        RETURN QUERY
        SELECT format('its table was renamed to %s, and writers to %s now meet %s', rel, u.relid,
                      CASE WHEN o.is_protected THEN 'the gate of ' || o.name ELSE 'no gate' END),
               CASE WHEN o.is_protected AND o.mode > c.mode AND o.name = layout ->> 'natural_name'  -- an exchange
                    THEN concat(pgpermit._protect_command(rel), ' --mode ', o.mode)
                    WHEN o.is_protected AND o.mode >= c.mode THEN pgpermit._protect_command(u.relid)
                    ELSE concat(pgpermit._sight_remedy(u.relid) || '; ', pgpermit._protect_command(u.relid),
                                ' --mode ', c.mode) END
        FROM pgpermit._usurper(c, rel) u (relid), pgpermit._collection_of(u.relid) o WHERE u.relid IS NOT NULL;
    END IF;
    IF FOUND THEN
        RETURN;
    ELSIF layout ? 'problem' THEN
        RETURN QUERY SELECT layout ->> 'problem', layout ->> 'repair';
        RETURN;
    END IF;
    RETURN QUERY SELECT p.problem, pgpermit._protect_command(rel) FROM (
        SELECT CASE WHEN pgpermit._is_replaced(c, rel) THEN 'its table was dropped and made again'
                    ELSE format('its table is gone, or has moved to %s; if that is only a copy, unprotect %s instead',
                                rel, c.name) END
        WHERE pgpermit._is_in_doubt(c, rel)
        UNION ALL
        SELECT t.problem FROM pgpermit._trigger_problems(c, rel) t WHERE t.opens_gate
        UNION ALL
        SELECT format('%s inherits from it, and has no gate', i.inhrelid::regclass)
        FROM pg_inherits i WHERE i.inhparent = rel AND NOT (layout -> 'is_partitioned')::boolean
        UNION ALL
        SELECT format('it has become a partition of %s, whose other partitions have no gate', i.inhparent::regclass)
        FROM pg_inherits i WHERE i.inhrelid = rel AND (layout -> 'is_partitioned')::boolean
        UNION ALL
        SELECT format('function %s is missing or was altered', f.signature) FROM pgpermit._fingerprint f
        WHERE f.collection_id = c.id AND f.digest IS DISTINCT FROM (
            SELECT pgpermit._function_digest(x) FROM pg_proc x WHERE x.oid = to_regprocedure(f.signature))) p (problem);
END $$;
