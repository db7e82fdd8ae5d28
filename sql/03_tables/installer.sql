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

CREATE OR REPLACE FUNCTION pgpermit._row_type(table_id regclass)
RETURNS pgpermit._reached
LANGUAGE sql STABLE
AS $$
    SELECT ROW('pg_type', reltype, 'read')::pgpermit._reached FROM pg_class WHERE oid = table_id
$$;

-- Whether a value of the table can come to run code: a domain can get a check, a composite can get a domain, and
-- whoever owns a type can give it a cast.
CREATE OR REPLACE FUNCTION pgpermit._has_type_code(table_id regclass)
RETURNS boolean
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN EXISTS (
        SELECT
        FROM (
            SELECT DISTINCT atttypid FROM pg_attribute WHERE attrelid = table_id AND atttypid >= 16384
        ) AS own,
            pgpermit._types_inside(own.atttypid) AS part
        WHERE part.oid >= 16384
          AND (part.typtype IN ('d', 'c')
               OR NOT pg_has_role(part.typowner, (SELECT relowner FROM pg_class WHERE oid = table_id), 'USAGE')));
END $$;

-- A query on a table can run the code of its types, and planning it that of its indexes, checks and policies.
CREATE OR REPLACE FUNCTION pgpermit._foreign_code_in_queries(table_id regclass)
RETURNS TABLE (problem text, repair text)
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    -- Most tables use only built-in ones, which pg_depend does not list. Every new session asks this.
    IF pgpermit._has_type_code(table_id) OR EXISTS (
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
    row_type constant pgpermit._reached := pgpermit._row_type(table_id);
BEGIN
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
LANGUAGE sql STABLE
AS $$
    SELECT pgpermit._refuse(
        'foreign_code',
        format(
            'the types of the columns of %s could run another role''s code as the installer: %s',
            pgpermit._shown(table_id::text),
            pgpermit._shown(danger.problem)),
        danger.hint)
    FROM pgpermit._danger_in_types(table_id) AS danger
    WHERE danger.problem IS NOT NULL
$$;

-- That check, for generated SQL that reads a payload, which adds the result to it. A caller that reads with its own rights
-- needs no protection.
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
