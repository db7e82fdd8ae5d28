-- What a write can come across in the catalog, and so whose code it can run. foreign_code.sql says why that matters.
--
-- Most of it is certain, because PostgreSQL records what a default, a constraint, an index, a policy or a rule uses.
-- It does not record what a function's text uses. So such a function is taken to reach all that it names, and one that
-- builds SQL as it runs to reach all that a registrar has. Both err on the side of reaching too much.

-- The text of a function that PostgreSQL does not look into, or the arguments of a trigger. Otherwise NULL.
CREATE OR REPLACE FUNCTION pgpermit._source_of(object pgpermit._reached)
RETURNS text
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    IF object.catalog = 'pg_trigger'::regclass THEN
        RETURN (
            SELECT nullif(replace(encode(tgargs, 'escape'), E'\\000', ' '), '')
            FROM pg_trigger
            WHERE oid = object.id);
    ELSIF object.catalog <> 'pg_proc'::regclass THEN
        RETURN NULL;
    END IF;
    RETURN (
        SELECT CASE
            WHEN language.lanname IN ('sql', 'plpgsql') THEN routine.prosrc
            ELSE 'EXECUTE'  -- in another language, all SQL is built as it runs
        END
        FROM pg_proc AS routine
        JOIN pg_language AS language ON language.oid = routine.prolang
        WHERE routine.oid = object.id
          AND language.lanname NOT IN ('c', 'internal')
          AND routine.prosqlbody IS NULL);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._builds_sql(source text)
RETURNS boolean
LANGUAGE sql IMMUTABLE
AS $$
    SELECT source ~* E'\\yexecute\\y|_to_xml|\\ydblink'
$$;

-- The schemas that a search_path names, other than by "$user".
CREATE OR REPLACE FUNCTION pgpermit._schemas_on(path text)
RETURNS regnamespace[]
LANGUAGE sql STABLE
AS $$
    SELECT ARRAY(
        SELECT schema.oid::regnamespace
        FROM pg_namespace AS schema
        WHERE schema.nspname !~ '^pg_'
          AND pgpermit._may_name(replace(path, '$user', ''), schema.nspname))
$$;

-- The schemas that "$user" may stand for in a function: its owner's if it is SECURITY DEFINER, or else any role's.
CREATE OR REPLACE FUNCTION pgpermit._user_schemas(routine pg_proc)
RETURNS regnamespace[]
LANGUAGE sql STABLE
AS $$
    SELECT ARRAY(
        SELECT schema.oid::regnamespace
        FROM pg_namespace AS schema
        JOIN pg_roles AS role ON role.rolname = schema.nspname
        WHERE role.oid = routine.proowner OR NOT routine.prosecdef)
$$;

-- Where a function looks for names, if its caller looks in "path". That one has no "$user": see in_safe_search_path.
CREATE OR REPLACE FUNCTION pgpermit._path_of(routine pg_proc, path regnamespace[])
RETURNS regnamespace[]
LANGUAGE sql STABLE
AS $$
    SELECT
        CASE WHEN own.path IS NULL THEN _path_of.path ELSE pgpermit._schemas_on(own.path) END
        -- Its text may set the path too, or reset it to the session's default.
        || CASE WHEN own.path ~ '[$]user' OR routine.prosrc ~* 'search_path' THEN pgpermit._user_schemas(routine) END
    FROM (
        SELECT min(substr(setting, length('search_path=') + 1))
        FROM unnest(routine.proconfig) AS setting
        WHERE starts_with(setting, 'search_path=')
    ) AS own (path)
$$;

-- What a piece of SQL may use, where unqualified names are looked for in the schemas of "path".
CREATE OR REPLACE FUNCTION pgpermit._named_in(
    source text,
    path regnamespace[],
    access pgpermit._access,
    registrars oid[]
)
RETURNS pgpermit._reached[]
LANGUAGE plpgsql STABLE
SET enable_seqscan = on
AS $$
DECLARE
    schemas constant oid[] := path::oid[] || ARRAY(
        SELECT schema.oid
        FROM pg_namespace AS schema
        WHERE schema.nspname !~ '^(pg_|pgpermit$|information_schema$)'
          AND pgpermit._may_name(source, schema.nspname)
          -- As a qualifier, or in a new search_path. Otherwise it is a column, say, of the same name.
          AND (source ~* (pgpermit._literally(schema.nspname) || E'"?\\s*[.]') OR source ~* 'search_path|["&]"'));
BEGIN
    RETURN ARRAY(
        SELECT ROW(object.catalog, object.id, object.access)::pgpermit._reached
        FROM (
            -- Whoever may create in one of these schemas can offer a better match for any name.
            SELECT 'pg_namespace'::regclass, unnest(schemas), 'read'::pgpermit._access
            UNION ALL
            SELECT tableoid, oid, access
            FROM pg_class
            WHERE relnamespace = ANY (schemas) AND pgpermit._may_name(source, relname)
            UNION ALL
            SELECT tableoid, oid, 'read'
            FROM pg_proc
            WHERE pronamespace = ANY (schemas) AND pgpermit._may_name(source, proname)
            UNION ALL
            SELECT tableoid, oid, 'read'
            FROM pg_type
            WHERE typnamespace = ANY (schemas) AND pgpermit._may_name(source, typname)
            UNION ALL
            SELECT tableoid, oid, 'read'
            FROM pg_operator
            WHERE oprnamespace = ANY (schemas) AND strpos(source, oprname) > 0
            UNION ALL
            SELECT owned.catalog, owned.id, 'read'
            FROM pgpermit._objects_of(registrars) AS owned
            WHERE pgpermit._builds_sql(source)
        ) AS object (catalog, id, access));
END $$;

-- A table's own parts, and the tables that a write to it spreads to.
CREATE OR REPLACE FUNCTION pgpermit._parts_of_relation(relation_id oid, access pgpermit._access)
RETURNS TABLE (catalog regclass, id oid, part_access pgpermit._access)
LANGUAGE sql STABLE
AS $$
    -- Its indexes, constraints, policies, rules and partitions. Even a read plans with those.
    SELECT part.classid::regclass, part.objid, access
    FROM pg_depend AS part
    WHERE part.refclassid = 'pg_class'::regclass
      AND part.refobjid = relation_id
      AND part.deptype IN ('a', 'i')
      AND CASE part.classid::regclass
          WHEN 'pg_trigger'::regclass THEN access <> 'read'
          WHEN 'pg_attrdef'::regclass THEN access <> 'read'
          WHEN 'pg_constraint'::regclass
              THEN access <> 'read' OR (SELECT contype <> 'f' FROM pg_constraint WHERE oid = part.objid)
          ELSE part.classid = ANY ('{pg_class,pg_policy,pg_rewrite,pg_statistic_ext}'::regclass[])
      END

    UNION ALL
    SELECT 'pg_class', inhrelid, access
    FROM pg_inherits
    WHERE inhparent = relation_id

    UNION ALL
    -- The tables that refer to it are written by a cascade, and otherwise read.
    SELECT
        'pg_class',
        foreign_key.conrelid,
        CASE
            WHEN foreign_key.confupdtype IN ('a', 'r') AND foreign_key.confdeltype IN ('a', 'r') THEN 'read'
            ELSE 'write'
        END::pgpermit._access
    FROM pg_constraint AS foreign_key
    WHERE foreign_key.confrelid = relation_id
      AND access = 'write'
$$;

-- What runs when a value of the type is read or converted.
CREATE OR REPLACE FUNCTION pgpermit._parts_of_type(type_id oid, registrars oid[])
RETURNS TABLE (catalog regclass, id oid)
LANGUAGE sql STABLE
AS $$
    SELECT tableoid::regclass, oid FROM pg_constraint WHERE contypid = type_id
    UNION ALL
    -- Anyone can make a cast to a type of their own. It runs only where that type is used, which is found by itself.
    SELECT conversion.tableoid, conversion.oid
    FROM pg_cast AS conversion
    WHERE type_id IN (conversion.castsource, conversion.casttarget)
      AND NOT EXISTS (
          SELECT
          FROM pg_type AS other
          WHERE other.oid IN (conversion.castsource, conversion.casttarget)
            AND other.oid <> type_id
            AND other.typowner = ANY (registrars))
    UNION ALL
    SELECT 'pg_type'::regclass, attribute.atttypid
    FROM pg_type AS composite
    JOIN pg_attribute AS attribute ON attribute.attrelid = composite.typrelid
    WHERE composite.oid = type_id
$$;

CREATE OR REPLACE FUNCTION pgpermit._one_step_from(object pgpermit._reached, path regnamespace[], registrars oid[])
RETURNS SETOF pgpermit._reached
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    source constant text := pgpermit._source_of(object);
BEGIN
    -- What PostgreSQL has recorded that it uses.
    RETURN QUERY
    SELECT
        used.refclassid::regclass,
        used.refobjid,
        CASE
            WHEN used.refclassid <> 'pg_class'::regclass THEN 'read'
            WHEN object.catalog = 'pg_proc'::regclass THEN 'write'
            WHEN object.catalog = 'pg_rewrite'::regclass AND object.access <> 'read' THEN 'write'
            ELSE 'read'
        END::pgpermit._access
    FROM pg_depend AS used
    WHERE used.classid = object.catalog
      AND used.objid = object.id
      AND used.refclassid = ANY ('{pg_class,pg_proc,pg_type,pg_operator}'::regclass[])
      -- A table's row type belongs to it, but a value of that type runs none of the table's code.
      AND (used.classid, used.refclassid) <> ('pg_type'::regclass, 'pg_class'::regclass);

    IF object.catalog = 'pg_class'::regclass THEN
        RETURN QUERY SELECT * FROM pgpermit._parts_of_relation(object.id, object.access);
    ELSIF object.catalog = 'pg_type'::regclass THEN
        RETURN QUERY
        SELECT part.*, 'read'::pgpermit._access FROM pgpermit._parts_of_type(object.id, registrars) AS part;
    ELSIF source IS NOT NULL THEN
        IF object.catalog = 'pg_proc'::regclass THEN
            path := (SELECT pgpermit._path_of(routine, path) FROM pg_proc AS routine WHERE routine.oid = object.id);
        END IF;
        RETURN QUERY SELECT * FROM unnest(pgpermit._named_in(source, path, 'write', registrars));
    END IF;
END $$;

-- All that can be reached from some objects, without what belongs to PostgreSQL or to pgpermit.
CREATE OR REPLACE FUNCTION pgpermit._reach(start pgpermit._reached[], path regnamespace[], registrars oid[])
RETURNS pgpermit._reached[]
LANGUAGE plpgsql STABLE
SET jit = off
AS $$
DECLARE
    objects pgpermit._reached[];
    more_schemas regnamespace[];
BEGIN
    LOOP
        objects := ARRAY(
            WITH RECURSIVE reached AS (
                SELECT * FROM unnest(start)
                UNION
                SELECT next.*
                FROM reached,
                    pgpermit._one_step_from(ROW(reached.*), path, registrars) AS next
                WHERE next.catalog = 'pg_namespace'::regclass
                   OR (next.id >= 16384
                       AND (pg_identify_object(next.catalog, next.id, 0)).schema IS DISTINCT FROM 'pgpermit')
            )
            SELECT ROW(reached.*)::pgpermit._reached FROM reached);

        -- A function's search_path also holds for all that it calls. So go round again with those schemas on the path.
        more_schemas := ARRAY(
            SELECT DISTINCT schema
            FROM unnest(objects) AS object
            JOIN pg_proc AS routine ON routine.oid = object.id AND routine.tableoid = object.catalog,
            unnest(pgpermit._path_of(routine, '{}') || CASE
                WHEN routine.prosrc ~* 'search_path' THEN pgpermit._schemas_on(routine.prosrc)
            END) AS schema
            WHERE schema <> ALL (path)
              AND schema <> 'pgpermit'::regnamespace);
        EXIT WHEN more_schemas = '{}';
        path := path || more_schemas;
    END LOOP;
    RETURN objects;
END $$;
