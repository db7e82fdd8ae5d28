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

CREATE OR REPLACE FUNCTION pgpermit._finish_install(release integer[], build text, found_relations oid[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    before constant pgpermit._installation := (SELECT i FROM pgpermit._installation i);
BEGIN
    -- An index that was dropped stays on record: install does not bring it back, so verify must keep saying so.
    DELETE FROM pgpermit._fingerprint f WHERE f.collection_id IS NULL AND (f.digest <> 'i' OR before.build <> build);
    INSERT INTO pgpermit._fingerprint (signature, digest)
    SELECT n.signature, n.digest FROM pgpermit._fingerprints() n ON CONFLICT DO NOTHING;
    PERFORM pgpermit._generate_gate(c.id) FROM pgpermit._collection c WHERE c.is_protected;
    -- Permits that were used while the finalize trigger was disabled are put before it now.
    WITH stuck AS (DELETE FROM pgpermit._unconfirmed RETURNING *)
    INSERT INTO pgpermit._unconfirmed (id, collection_id, must_exist, permit_ids, codes)
    SELECT gen_random_uuid(), s.collection_id, false, s.permit_ids, s.codes FROM stuck s;
    PERFORM pgpermit._set_privileges(found_relations);
    UPDATE pgpermit._installation SET release = _finish_install.release, build = _finish_install.build,
        changed_in = pg_current_xact_id();
    PERFORM pgpermit._log('install', NULL, NULL, jsonb_build_object('release', array_to_string(before.release, '.')),
        jsonb_build_object('release', array_to_string(release, '.')));
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_version() RETURNS jsonb
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    SELECT jsonb_build_object('release', array_to_string(i.release, '.'), 'installation_id', i.id,
        'format', (SELECT max(m.format) FROM pgpermit._migration m),
        'changed', i.changed_in = pg_current_xact_id_if_assigned() IS TRUE)
    FROM pgpermit._installation i
$$;
COMMENT ON FUNCTION pgpermit.fn_version IS 'The installed release and storage format.';
