-- pgpermit {{version}}: installs the schema pgpermit, or brings it up to date.
-- It is one statement, and so one transaction. Run it as the role that owns the tables to protect.
-- It can be run again; with nothing to change it locks no table.
DO $install$
DECLARE
    wanted_format constant integer := {{format}};
    wanted_release constant integer[] := string_to_array('{{version}}', '.');
    wanted_build constant text := '{{build}}';
    settings constant text[] :=
        '{search_path,lock_timeout,check_function_bodies,role,client_min_messages,quote_all_identifiers}';
    callers_values constant text[] := ARRAY(SELECT pg_catalog.current_setting(s) FROM pg_catalog.unnest(settings) s);
    schema_owner oid;
    found_format integer := 0;
    found_release integer[];
    found_relations oid[];
    is_current boolean := false;
    command text;
BEGIN
    PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
    IF current_setting('server_version_num')::integer < 150000 THEN
        RAISE 'pgpermit needs PostgreSQL 15 or later, and this is %', current_setting('server_version')
            USING ERRCODE = 'PP041', CONSTRAINT = 'cannot_install', HINT = 'Upgrade the server first.';
    END IF;
    PERFORM set_config('lock_timeout', '30s', true);
    PERFORM pg_advisory_xact_lock(1885827184, 0);
    PERFORM set_config('lock_timeout', '2s', true), set_config('check_function_bodies', 'off', true),
            set_config('client_min_messages', 'warning', true), set_config('quote_all_identifiers', 'off', true);

    schema_owner := (SELECT nspowner FROM pg_namespace WHERE nspname = 'pgpermit');
    IF schema_owner IS NULL THEN
        IF NOT has_database_privilege(current_database(), 'CREATE') THEN
            RAISE '% may not create a schema in the database %', current_user, current_database()
                USING ERRCODE = 'PP041', CONSTRAINT = 'cannot_install', HINT = 'Install as the owner of the database.';
        END IF;
        CREATE SCHEMA pgpermit;
    ELSIF pg_get_userbyid(schema_owner) <> current_user THEN
        -- Definer functions run as their owner, so an upgrade by a superuser must not own the new ones.
        BEGIN
            PERFORM set_config('role', pg_get_userbyid(schema_owner), true);
        EXCEPTION WHEN insufficient_privilege THEN
            RAISE 'the schema pgpermit belongs to %, which % cannot become', schema_owner::regrole, session_user
                USING ERRCODE = 'PP041', CONSTRAINT = 'cannot_install',
                      HINT = format('Install as that role, or have a role administrator run: GRANT %s TO %I%s',
                          schema_owner::regrole, session_user,
                          CASE WHEN current_setting('server_version_num')::integer >= 160000 THEN ' WITH SET TRUE' END);
        END;
    END IF;

    found_relations := ARRAY(SELECT oid FROM pg_class WHERE relnamespace = 'pgpermit'::regnamespace);
    IF to_regclass('pgpermit._installation') IS NULL THEN
        IF EXISTS (SELECT FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass
                   AND refobjid = 'pgpermit'::regnamespace AND deptype = 'n') THEN
            RAISE 'the schema pgpermit holds objects that pgpermit did not make'
                USING ERRCODE = 'PP041', CONSTRAINT = 'cannot_install', HINT = 'Move them, or rename that schema.';
        END IF;
        CREATE TABLE pgpermit._installation (
            is_only_row boolean PRIMARY KEY DEFAULT true CHECK (is_only_row),
            id          uuid NOT NULL DEFAULT gen_random_uuid(),
            release     integer[],
            build       text,  -- a digest of the SQL
            changed_in  xid8
        );
        CREATE TABLE pgpermit._migration (
            format     integer PRIMARY KEY,
            checksum   text NOT NULL,
            applied_at timestamptz NOT NULL DEFAULT clock_timestamp()
        );
    ELSE
        -- A schema that was loaded without its data tells its format by a default: see migration.sql.
        found_format := coalesce((SELECT max(format) FROM pgpermit._migration), (
            SELECT pg_get_expr(d.adbin, d.adrelid)::integer FROM pg_attrdef d
            WHERE d.adrelid = 'pgpermit._migration'::regclass AND d.adnum = 1), 1);
        SELECT i.release, i.build = wanted_build INTO found_release, is_current FROM pgpermit._installation i;
        IF found_format > wanted_format OR found_release > wanted_release THEN
            RAISE 'this database has pgpermit % (format %), which is newer than {{version}} (format %)',
                array_to_string(found_release, '.'), found_format, wanted_format
                USING ERRCODE = 'PP040', CONSTRAINT = 'schema_newer',
                    HINT = 'Use the newer release. Nothing was changed.';
        END IF;
        BEGIN
            is_current := is_current AND NOT pgpermit._needs_repair();
        EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
            is_current := false;  -- too damaged to check itself
        END;
    END IF;

    IF is_current IS NOT TRUE THEN
        INSERT INTO pgpermit._installation SELECT WHERE NOT EXISTS (SELECT FROM pgpermit._installation);
        IF (SELECT i.build = wanted_build FROM pgpermit._installation i) THEN  -- all that follows relies on its indexes
            FOREACH command IN ARRAY ARRAY(
                SELECT f.definition FROM pgpermit._fingerprint f
                WHERE CASE WHEN f.definition IS NOT NULL THEN to_regclass(f.signature) IS NULL END)
            LOOP
                EXECUTE command;
            END LOOP;
        END IF;
{{migrations}}
{{definitions}}
        PERFORM pgpermit._finish_install(wanted_release, wanted_build, found_relations);
        IF found_format = 1 THEN
{{from_format_1}}
        END IF;
    END IF;

    PERFORM set_config(s.name, s.value, true) FROM unnest(settings, callers_values) s (name, value);
EXCEPTION WHEN lock_not_available THEN
    RAISE 'install gave up waiting for a lock that another transaction holds%', coalesce(': ' || (
        SELECT string_agg(format('process %s of %I', h.pid, h.usename), ', ') FROM (
            SELECT a.pid, a.usename FROM pg_catalog.pg_stat_activity a
            WHERE a.datname = current_database() AND a.pid <> pg_backend_pid() AND a.usename IS NOT NULL
              AND a.pid IN (SELECT l.pid FROM pg_catalog.pg_locks l WHERE l.locktype IN ('relation', 'advisory'))
            ORDER BY age(a.backend_xid) DESC NULLS LAST LIMIT 3) h), '')
        USING ERRCODE = 'PP032', CONSTRAINT = 'table_busy',
              HINT = 'Nothing was changed. Try again when long transactions have ended: see pg_stat_activity.';
END
$install$;
