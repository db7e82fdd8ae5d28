-- Keeping other roles' code from running as the installer, who reads values by their types, and reads tables.
-- It does so in the caller's session, so that session's temporary objects are a danger too.

-- The foreign code that the installer would meet if it read a type or a table on behalf of a protected table.
CREATE OR REPLACE FUNCTION pgpermit._foreign_code_from(table_id regclass, start pgpermit._reached)
RETURNS TABLE (problem text, repair text)
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    registrars constant oid[] := pgpermit._registrars_with_means(table_id, trusted => '{}');
BEGIN
    IF registrars <> '{}' THEN
        RETURN QUERY
        SELECT * FROM pgpermit._foreign_code(table_id, pgpermit._reach(ARRAY[start], '{}', registrars), registrars);
    END IF;
END $$;

-- The types that the table's values are made of, other than built-in ones.
CREATE OR REPLACE FUNCTION pgpermit._user_types(table_id regclass)
RETURNS TABLE (id oid, kind "char", is_owners boolean)
LANGUAGE sql STABLE
AS $$
    SELECT
        part.oid,
        part.typtype,
        pg_has_role(part.typowner, (SELECT relowner FROM pg_class WHERE oid = table_id), 'USAGE')
    FROM pg_attribute AS attribute,
        pgpermit._types_inside(attribute.atttypid) AS part
    WHERE attribute.attrelid = table_id
      AND attribute.atttypid >= 16384
      AND part.oid >= 16384
$$;

-- Whether a value can come to run code with no change to the table: a domain can get a check, a composite can get a
-- domain, and whoever owns a type can give it a cast. If so, each statement asks _danger_in_types.
CREATE OR REPLACE FUNCTION pgpermit._has_type_code(table_id regclass)
RETURNS boolean
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN EXISTS (
        SELECT
        FROM pgpermit._user_types(table_id) AS type
        WHERE type.kind IN ('d', 'c') OR NOT type.is_owners);
END $$;

-- Whether all of the table's types are its owner's, and their checks use nothing but what is built in.
-- That is so for most, and it is much quicker to see than all that they reach.
CREATE OR REPLACE FUNCTION pgpermit._has_plain_types(table_id regclass)
RETURNS boolean
LANGUAGE plpgsql STABLE
SET enable_seqscan = off
SET plan_cache_mode = force_generic_plan
SET jit = off
AS $$
BEGIN
    RETURN NOT EXISTS (
        SELECT
        FROM pgpermit._user_types(table_id) AS type
        WHERE NOT type.is_owners
           OR EXISTS (
               SELECT
               FROM pg_constraint AS domain_check,
                   LATERAL (
                       SELECT
                       FROM pg_depend
                       WHERE classid = 'pg_constraint'::regclass
                         AND objid = domain_check.oid
                         AND refobjid <> type.id
                       LIMIT 1
                   ) AS used
               WHERE domain_check.contypid = type.id
               OFFSET 0));
END $$;

-- A query on a table can run the code of its types, and planning it that of its indexes, checks and policies.
CREATE OR REPLACE FUNCTION pgpermit._foreign_code_in_queries(table_id regclass)
RETURNS TABLE (problem text, repair text)
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    -- Most tables use only built-in ones, which pg_depend does not list. Every new session asks this.
    IF NOT pgpermit._has_plain_types(table_id) OR EXISTS (
        SELECT
        FROM pgpermit._tree(table_id) AS relation (id),
            LATERAL (
                SELECT classid, objid
                FROM pg_depend
                WHERE refclassid = 'pg_class'::regclass
                  AND refobjid = relation.id
                  AND classid <> ALL ('{pg_trigger,pg_attrdef}'::regclass[])
                UNION ALL
                SELECT 'pg_class'::regclass, relation.id  -- for its partition key
            ) AS part,
            LATERAL (
                SELECT
                FROM pg_depend
                WHERE classid = part.classid
                  AND objid = part.objid
                  AND refclassid = ANY ('{pg_proc,pg_operator}'::regclass[])
                LIMIT 1
            ) AS used)
    THEN
        RETURN QUERY SELECT * FROM pgpermit._foreign_code_from(table_id, ROW('pg_class', table_id, 'read'));
    END IF;
END $$;

-- PostgreSQL looks for a table or a type among these, whatever the search_path says.
CREATE OR REPLACE FUNCTION pgpermit._temporary_names()
RETURNS SETOF name
LANGUAGE sql STABLE
AS $$
    SELECT relname FROM pg_class WHERE relnamespace = pg_my_temp_schema()
    UNION
    SELECT typname FROM pg_type WHERE typnamespace = pg_my_temp_schema()
$$;

-- Why the installer must not handle the table's values in this session. Both results are NULL if it may.
CREATE OR REPLACE FUNCTION pgpermit._danger_in_types(table_id regclass, OUT problem text, OUT hint text)
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    row_type pgpermit._reached;
BEGIN
    IF pgpermit._has_plain_types(table_id) THEN
        RETURN;
    END IF;

    SELECT 'pg_type', reltype, 'read' INTO row_type FROM pg_class WHERE oid = table_id;
    SELECT foreign_code.problem, 'Once you have read that code, have a superuser run: ' || foreign_code.repair
    INTO problem, hint
    FROM pgpermit._foreign_code_from(table_id, row_type) AS foreign_code;

    IF problem IS NULL AND pg_my_temp_schema() <> 0 THEN
        SELECT
            format('%s could find the temporary %s of this session', object.id::regprocedure, temporary.name),
            'Drop or rename that temporary object, or use another session.'
        INTO problem, hint
        FROM unnest(pgpermit._reach(ARRAY[row_type], '{}', '{}')) AS object,
            pgpermit._source_of(object) AS source,
            pgpermit._temporary_names() AS temporary (name)
        WHERE source IS NOT NULL
          AND (pgpermit._may_name(source, temporary.name) OR pgpermit._builds_sql(source));
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._require_owners_types(table_id regclass)
RETURNS void
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    danger constant record := pgpermit._danger_in_types(table_id);
BEGIN
    IF danger.problem IS NOT NULL THEN
        PERFORM pgpermit._refuse(
            'foreign_code',
            format(
                'the types of the columns of %s could run another role''s code as the installer: %s',
                pgpermit._shown(table_id::text),
                pgpermit._shown(danger.problem)),
            danger.hint);
    END IF;
END $$;

-- That check, for generated SQL that reads a payload, which adds the result to it.
-- A caller that reads with its own rights needs no protection.
CREATE OR REPLACE FUNCTION pgpermit.in_check_types(table_id regclass)
RETURNS jsonb
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
    IF pg_has_role((SELECT nspowner FROM pg_namespace WHERE nspname = 'pgpermit'), 'USAGE') THEN
        PERFORM pgpermit._require_owners_types(table_id);
    END IF;
    RETURN '{}';
END $$;
