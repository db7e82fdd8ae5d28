-- ALTER DEFAULT PRIVILEGES hands new tables and functions to other roles, so this takes away as well as gives. A new
-- table can be read by those who could read the births before: a backup role, whose dumps must go on working.
CREATE OR REPLACE FUNCTION pgpermit._set_privileges(found_relations oid[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    p record;
BEGIN
    FOR p IN
        SELECT * FROM pgpermit._privileges() x
        WHERE x.is_held <> x.is_wanted
           OR (x.grantee <> 0 AND (found_relations = '{}' OR x.relation <> ALL (found_relations)))
    LOOP
        EXECUTE format(CASE WHEN p.is_held THEN 'REVOKE %s ON %s FROM %s CASCADE' ELSE 'GRANT %s ON %s TO %s' END,
            p.privilege, p.object, CASE p.grantee WHEN 0 THEN 'PUBLIC' ELSE p.grantee::regrole::text END);
    END LOOP;
    FOR p IN
        SELECT r.oid::regclass AS object, x.grantee::regrole FROM pgpermit._privileges() x, pg_class r
        WHERE x.relation = 'pgpermit._birth'::regclass
          AND r.relnamespace = 'pgpermit'::regnamespace AND r.relkind IN ('r', 'S') AND r.oid <> ALL (found_relations)
    LOOP
        EXECUTE format('GRANT SELECT ON %s TO %s', p.object, p.grantee);
    END LOOP;
END $$;

-- pg_dump stops at the first table that it may not read. These roles could dump the database but for pgpermit's tables.
CREATE OR REPLACE FUNCTION pgpermit._warn_of_backups() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    roles text;
BEGIN
    WITH tables AS MATERIALIZED (
        SELECT t.oid, t.relnamespace = 'pgpermit'::regnamespace AS is_ours FROM pg_class t
        WHERE t.relkind IN ('r', 'p') AND t.relpersistence <> 't' AND t.oid >= 16384)
    SELECT string_agg(quote_ident(r.rolname), ', ' ORDER BY r.rolname) INTO roles
    FROM pg_roles r, pg_database d
    WHERE d.datname = current_database()
      AND (r.oid = d.datdba OR (r.rolcanlogin AND EXISTS (SELECT FROM tables t WHERE NOT t.is_ours)))
      AND NOT EXISTS (SELECT FROM tables t WHERE NOT t.is_ours AND NOT has_table_privilege(r.oid, t.oid, 'SELECT'))
      AND EXISTS (SELECT FROM tables t WHERE t.is_ours AND NOT has_table_privilege(r.oid, t.oid, 'SELECT'));
    IF roles IS NOT NULL THEN
        RAISE WARNING 'pg_dump as % will stop with "permission denied", because pgpermit''s tables are not readable',
            roles
            USING ERRCODE = '01PP1', HINT = format(
                'For a role that makes backups, and may see the values of all permits, run as %I: '
                'GRANT SELECT ON ALL TABLES IN SCHEMA pgpermit TO %2$s; '
                'GRANT SELECT ON ALL SEQUENCES IN SCHEMA pgpermit TO %2$s', current_user, roles);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._finish_install(release integer[], build text, found_relations oid[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    before constant pgpermit._installation := (SELECT i FROM pgpermit._installation i);
BEGIN
    PERFORM pgpermit._revive_collections();
    DELETE FROM pgpermit._fingerprint f WHERE f.collection_id IS NULL;
    PERFORM pgpermit._restore_gates();
    INSERT INTO pgpermit._fingerprint (signature, digest, definition)
    SELECT n.signature, n.digest, CASE n.digest WHEN 'i' THEN pgpermit._index_definition(n.signature::regclass) END
    FROM pgpermit._fingerprints() n ON CONFLICT DO NOTHING;
    PERFORM pgpermit._settle_stuck_permits(), pgpermit._set_privileges(found_relations);
    PERFORM pgpermit._warn_of_backups() WHERE before.release IS NULL;
    UPDATE pgpermit._installation SET release = _finish_install.release, build = _finish_install.build,
        changed_in = pg_current_xact_id();
    PERFORM pgpermit._log('install', NULL, NULL, jsonb_build_object('release', array_to_string(before.release, '.')),
        jsonb_build_object('release', array_to_string(release, '.')));
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_version() RETURNS jsonb
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    SELECT pgpermit._require_records();
    SELECT jsonb_build_object('release', array_to_string(i.release, '.'), 'installation_id', i.id,
        'format', (SELECT max(m.format) FROM pgpermit._migration m),
        'changed', i.changed_in = pg_current_xact_id_if_assigned() IS TRUE)
    FROM pgpermit._installation i
$$;
COMMENT ON FUNCTION pgpermit.fn_version IS 'The installed release and storage format.';
