-- How the worker or a server takes on another role for one write. 03_tables/foreign_code.sql makes that safe.

-- The search_path for that write: the session's, without the schemas in which a registrar may create. "$user" would
-- now be the other role's own. The owner of a protected table is trusted, and its schemas stay.
CREATE OR REPLACE FUNCTION pgpermit.in_safe_search_path(path text)
RETURNS text
LANGUAGE plpgsql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET jit = off
AS $$
DECLARE
    trusted constant oid[] := to_regrole(quote_ident(session_user))::oid || ARRAY(
        SELECT DISTINCT (SELECT relowner FROM pg_class WHERE oid = collection.table_oid)
        FROM pgpermit._collection AS collection
        WHERE collection.is_protected);
    open_schemas constant regnamespace[] := pgpermit._open_schemas(pgpermit._registrar_roles(trusted));
BEGIN
    -- A schema that does not exist yet could be made by a registrar too.
    RETURN coalesce(string_agg(entry.parts[1], ', '), '')
    FROM regexp_matches(path, '((?:"[^"]*")+|[^", ]+)', 'g') AS entry (parts)
    WHERE entry.parts[1] = 'pg_temp'
       OR (entry.parts[1] !~ '[$]user' AND to_regnamespace(entry.parts[1]) <> ALL (open_schemas || 0::regnamespace));
END $$;

-- The custom settings, such as app.tenant, that ALTER ROLE and ALTER DATABASE have stored for a role's sessions here.
-- A role can store most settings for itself. So the built-in ones, which have no dot, and pgpermit's are left out.
CREATE OR REPLACE FUNCTION pgpermit.in_stored_settings(role_name text)
RETURNS jsonb
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
    SELECT coalesce(
        -- The last one counts: that for this role in this database.
        jsonb_object_agg(setting.name, setting.value ORDER BY stored.setrole <> 0, stored.setdatabase <> 0),
        '{}')
    FROM pg_db_role_setting AS stored,
        unnest(stored.setconfig) AS assignment,
        LATERAL (
            SELECT
                lower(split_part(assignment, '=', 1)) AS name,
                substr(assignment, strpos(assignment, '=') + 1) AS value
        ) AS setting
    WHERE stored.setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
      AND stored.setrole IN (0, to_regrole(quote_ident(role_name))::oid)
      AND setting.name ~ '[.]'
      AND setting.name !~ '^(pgpermit[.]|app[.](bypass_birth_gate|birth_admission_break_glass)$)'
      -- Nor does a loaded module's setting count as custom. Those are all that pg_settings lists with a dot.
      AND setting.name NOT IN (SELECT lower(name) FROM pg_settings)
$$;

-- Sets each until the end of the transaction, and returns what they were.
CREATE OR REPLACE FUNCTION pgpermit.in_set_all(settings jsonb)
RETURNS jsonb
LANGUAGE plpgsql
AS $$
DECLARE
    name pg_catalog.text;
    value pg_catalog.text;
    earlier pg_catalog.jsonb := '{}';
BEGIN
    FOR name, value IN SELECT * FROM pg_catalog.jsonb_each_text(settings) LOOP
        earlier := pg_catalog.jsonb_set(
            earlier,
            ARRAY[name],
            pg_catalog.to_jsonb(coalesce(pg_catalog.current_setting(name, true), '')));
        PERFORM pg_catalog.set_config(name, value, true);
    END LOOP;
    RETURN earlier;
END $$;

-- The settings under which this session writes for a requester, who logged in as "login" and acted as "role_name".
-- The custom ones are the login's, as in a session of its own. Those that only this session's role has are emptied.
CREATE OR REPLACE FUNCTION pgpermit.in_settings_for(role_name text, login text, path text)
RETURNS jsonb
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
    SELECT coalesce(jsonb_object_agg(own_setting, ''), '{}')
        || pgpermit.in_stored_settings(login)
        || jsonb_build_object('role', role_name, 'search_path', pgpermit.in_safe_search_path(path))
    FROM jsonb_object_keys(pgpermit.in_stored_settings(session_user)) AS own_setting
$$;

-- For a server, until the end of the transaction.
CREATE OR REPLACE FUNCTION pgpermit.in_act_as(role_name text)
RETURNS void
LANGUAGE sql
AS $$
    SELECT pgpermit.in_set_all(
        pgpermit.in_settings_for(role_name, role_name, pg_catalog.current_setting('search_path')))
$$;
