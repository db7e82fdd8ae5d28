-- A gate belongs to one collection and one table. Its triggers can be copied to others with their DDL. There they are
-- strays, and do nothing.

CREATE OR REPLACE FUNCTION pgpermit._gate_function(collection_id integer) RETURNS oid LANGUAGE sql STABLE AS $$
    SELECT to_regprocedure('pgpermit._gate_' || collection_id::text || '()')::oid
$$;

-- Like to_regclass for a qualified name, but NULL instead of an error if pgpermit may not use the schema.
CREATE OR REPLACE FUNCTION pgpermit._table_named(name text) RETURNS regclass LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN has_schema_privilege(to_regnamespace(quote_ident((parse_ident(name))[1])), 'USAGE')
                THEN to_regclass(name) END
$$;

-- Where OIDs and column numbers mean something: in this cluster, until a restore makes our tables anew.
CREATE OR REPLACE FUNCTION pgpermit._place() RETURNS text LANGUAGE sql STABLE AS $$
    SELECT concat_ws('/', (SELECT system_identifier FROM pg_control_system()), 'pgpermit._collection'::regclass::oid)
$$;

CREATE OR REPLACE FUNCTION pgpermit._is_noted_table(c pgpermit._collection, rel regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$ SELECT (c.table_oid = rel AND c.noted_in = pgpermit._place()) IS TRUE $$;

-- Whether the table is known to be another than the one that was noted.
CREATE OR REPLACE FUNCTION pgpermit._is_replaced(c pgpermit._collection, rel regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$ SELECT (c.table_oid <> rel AND c.noted_in = pgpermit._place()) IS TRUE $$;

-- That, or it may be a copy: it was found by its triggers alone, in another schema. Only protect settles this.
CREATE OR REPLACE FUNCTION pgpermit._is_in_doubt(c pgpermit._collection, rel regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT NOT pgpermit._is_noted_table(c, rel) AND (pgpermit._is_replaced(c, rel)
        OR (pg_identify_object_as_address('pg_class'::regclass, rel, 0)).object_names[1] <> c.table_schema) IS TRUE
$$;

-- The tables that have the gate's triggers, the first to get them first.
CREATE OR REPLACE FUNCTION pgpermit._carriers(collection_id integer) RETURNS regclass[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    gate constant oid := pgpermit._gate_function(collection_id);
BEGIN
    RETURN ARRAY(
        SELECT t.tgrelid FROM pg_depend d, LATERAL (SELECT * FROM pg_trigger x WHERE x.oid = d.objid LIMIT 1) t
        WHERE d.refclassid = 'pg_proc'::regclass AND d.refobjid = gate AND d.classid = 'pg_trigger'::regclass
          AND t.tgparentid = 0 AND t.tgtype & 32 = 0  -- a TRUNCATE trigger may be on a partition, even a detached one
        GROUP BY t.tgrelid ORDER BY min(t.oid));
END $$;

-- The table that was noted, whatever it is called by now. If that is gone, the one that has its last known name.
-- After a restore that name may be outdated, and then the triggers tell: in the same schema rather than in another.
CREATE OR REPLACE FUNCTION pgpermit._table_of(c pgpermit._collection) RETURNS regclass LANGUAGE plpgsql STABLE AS $$
DECLARE
    is_noted constant boolean := (c.is_protected AND c.noted_in = pgpermit._place()) IS TRUE;
    carriers regclass[];
    named regclass;
    renamed regclass;
BEGIN
    IF is_noted AND EXISTS (SELECT FROM pg_class r WHERE r.oid = c.table_oid AND r.relkind IN ('r', 'p')) THEN
        RETURN c.table_oid;
    END IF;
    carriers := pgpermit._carriers(c.id);
    SELECT r.oid INTO named FROM pg_class r JOIN pg_namespace n ON n.oid = r.relnamespace
    WHERE n.nspname = c.table_schema::name AND r.relname = c.table_name::name AND r.relkind IN ('r', 'p');
    SELECT t INTO renamed FROM unnest(carriers) t
    WHERE (pg_identify_object_as_address('pg_class'::regclass, t, 0)).object_names[1] = c.table_schema;
    IF named = ANY (carriers) THEN
        RETURN named;
    ELSIF NOT is_noted AND renamed IS NOT NULL THEN
        RETURN renamed;
    ELSIF NOT is_noted AND named IS NULL THEN
        RETURN carriers[1];
    ELSIF EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = named AND t.tgname = 'pgpermit_insert')
          OR EXISTS (SELECT FROM pgpermit._collection x
                     WHERE x.is_protected AND x.table_oid = named AND pgpermit._is_noted_table(x, named)) THEN
        RETURN NULL;  -- another collection's table was given the name
    END IF;
    RETURN named;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._strays(c pgpermit._collection) RETURNS regclass[] LANGUAGE sql STABLE AS $$
    SELECT array_remove(pgpermit._carriers(c.id), pgpermit._table_of(c))
$$;

-- A generated function's policy, with what was noted of its table. The policy itself is never read from storage: an
-- old snapshot would show an earlier one, or none. A function that is newer than the snapshot was generated here, with
-- no restore since, so its own column numbers hold.
CREATE OR REPLACE FUNCTION pgpermit._with_notes(INOUT c pgpermit._collection) LANGUAGE plpgsql STABLE AS $$
DECLARE
    stored constant pgpermit._collection := pgpermit._collection(c.id);
BEGIN
    IF (stored.policy_version, stored.notes_version) = (c.policy_version, c.notes_version) THEN
        SELECT stored.code_numbers, stored.name_number, stored.guard_numbers, stored.table_oid, stored.noted_in
        INTO c.code_numbers, c.name_number, c.guard_numbers, c.table_oid, c.noted_in;
    ELSIF (stored.policy_version, stored.notes_version) < (c.policy_version, c.notes_version)
          AND c.code_numbers IS NOT NULL THEN
        SELECT pgpermit._table_of(c), pgpermit._place() INTO c.table_oid, c.noted_in;
    END IF;
END $$;

-- For a gate that has fired on the table "written": its own table, if that is the one or has it as a partition.
CREATE OR REPLACE FUNCTION pgpermit._own_table(c pgpermit._collection, written regclass) RETURNS regclass
LANGUAGE plpgsql STABLE AS $$
DECLARE
    own constant regclass := pgpermit._table_of(pgpermit._with_notes(c));
    root constant regclass := coalesce(pg_partition_root(written), written);
BEGIN
    IF own = written OR own IN (SELECT a.relid FROM pg_partition_ancestors(written) a) THEN
        RETURN own;
    ELSIF NOT EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = written AND t.tgfoid = pgpermit._gate_function(c.id))
    THEN
        -- The snapshot is older than the trigger. The table is taken for a copy only if another has the name.
        RETURN CASE WHEN coalesce(pgpermit._table_named(format('%I.%I', c.table_schema, c.table_name)), root) = root
            THEN root END;
    END IF;
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._collection_of(rel regclass) RETURNS pgpermit._collection LANGUAGE sql STABLE AS $$
    SELECT c FROM pgpermit._collection c WHERE pgpermit._table_of(c) = rel
    ORDER BY c.is_protected DESC, c.id DESC LIMIT 1
$$;

-- After the collection's table was renamed: another that has taken the collection's name or, without being protected,
-- the name that the table last had.
CREATE OR REPLACE FUNCTION pgpermit._usurper(c pgpermit._collection, rel regclass) RETURNS regclass
LANGUAGE sql STABLE AS $$
    SELECT r.oid FROM pg_class r JOIN pg_namespace n ON n.oid = r.relnamespace
    WHERE r.relkind IN ('r', 'p') AND r.oid <> rel AND CASE
        WHEN pgpermit._natural_name(n.nspname, r.relname) = c.name COLLATE "C" THEN true
        WHEN (n.nspname, r.relname) = (c.table_schema::name, c.table_name::name)
        THEN (pgpermit._collection_of(r.oid)).is_protected IS NOT TRUE END
    ORDER BY r.oid LIMIT 1
$$;
