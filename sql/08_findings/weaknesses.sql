-- Who or what can pass a blocking gate unseen, each with the statement that ends it. pgpermit runs none of them.

CREATE OR REPLACE FUNCTION pgpermit._grantee(role oid) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE role WHEN 0 THEN 'PUBLIC' ELSE role::regrole::text END
$$;

-- An owner can always disable a trigger. That is a weakness if it is a registrar, or owns only a partition.
CREATE OR REPLACE FUNCTION pgpermit._table_weaknesses(c pgpermit._collection, rel regclass)
RETURNS TABLE (problem text, repair text) LANGUAGE plpgsql STABLE
SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    owner constant oid := (SELECT r.relowner FROM pg_class r WHERE r.oid = rel);
    installer constant oid := to_regrole(quote_ident(current_user));
BEGIN
    RETURN QUERY
    WITH tables AS (
        SELECT t.relid, r.relowner, r.relacl
        FROM pgpermit._tree(rel) t (relid), LATERAL (SELECT * FROM pg_class x WHERE x.oid = t.relid LIMIT 1) r
    ), registrars AS (
        -- Those who were granted it, the members of such a group, and an owner that inherits it. Other members of a
        -- login role are taken for a server that acts for it.
        SELECT g.role_name, g.collection_id, r.oid AS role
        FROM pgpermit._grant g JOIN pg_roles granted ON granted.rolname = g.role_name::name
        JOIN pg_roles r ON r.oid = granted.oid
            OR (NOT r.rolsuper AND CASE WHEN granted.rolcanlogin THEN r.oid = owner AND owner <> installer
                                        ELSE r.rolcanlogin END AND pgpermit._has_powers_of(r.oid, granted.oid))
        WHERE g.capability = 'registrar' AND coalesce(g.collection_id, c.id) = c.id
          AND pgpermit._has_powers_of(r.oid, owner)
    )
    SELECT format('%s holds TRIGGER on %s, and so can replace the gate', pgpermit._grantee(a.grantee), t.relid),
           format('REVOKE TRIGGER ON %s FROM %s%s', t.relid, pgpermit._grantee(a.grantee),
                  CASE WHEN a.is_grantable THEN ' CASCADE' END)
    FROM tables t, aclexplode(t.relacl) a
    WHERE a.privilege_type = 'TRIGGER' AND a.grantee <> t.relowner
    UNION ALL
    SELECT DISTINCT format('%s owns %s, which a trigger runs as whoever writes to %s', f.proowner::regrole,
                           f.oid::regprocedure, rel),
           format('ALTER FUNCTION %s OWNER TO %s', f.oid::regprocedure, owner::regrole)
    FROM tables t, LATERAL (SELECT * FROM pg_trigger x WHERE x.tgrelid = t.relid OFFSET 0) g,
         LATERAL (SELECT * FROM pg_proc x WHERE x.oid = g.tgfoid LIMIT 1) f
    WHERE NOT g.tgisinternal AND NOT pgpermit._has_powers_of(f.proowner, owner)
      AND NOT pgpermit._has_powers_of(f.proowner, installer)
    UNION ALL
    SELECT format('%s owns the partition %s, and so can disable its gate', t.relowner::regrole, t.relid),
           format('ALTER TABLE %s OWNER TO %s', t.relid, owner::regrole)
    FROM tables t WHERE NOT pgpermit._has_powers_of(t.relowner, owner)
    UNION ALL
    SELECT format('%s is a registrar and owns %s, and so can disable the gate', g.role::regrole, rel),
           CASE WHEN EXISTS (SELECT FROM pg_auth_members m WHERE m.roleid = owner AND m.member = g.role)
                     AND g.role <> installer
                THEN format('REVOKE %s FROM %s', owner::regrole, g.role::regrole)
                WHEN pgpermit._has_powers_of(g.role, installer)
                THEN concat('pgpermit revoke ', pgpermit._shell_word(g.role_name), ' --as registrar',
                            CASE WHEN g.collection_id = c.id THEN ' --collection ' || pgpermit._shell_word(c.name) END)
                ELSE (SELECT string_agg(format('ALTER TABLE %1$s OWNER TO %2$s; '
                                               'GRANT SELECT, INSERT, UPDATE, DELETE ON %1$s TO %3$s',
                                               t.relid, installer::regrole, t.relowner::regrole), '; ')
                                                   FROM tables t) END
    FROM registrars g;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._server_weaknesses(version integer) RETURNS TABLE (problem text, repair text)
LANGUAGE sql STABLE AS $$
    SELECT format('%s may set session_replication_role, under which no gate fires', pgpermit._grantee(a.grantee)),
           format('REVOKE %s ON PARAMETER session_replication_role FROM %s%s', a.privilege_type,
                  pgpermit._grantee(a.grantee), CASE WHEN a.is_grantable THEN ' CASCADE' END)
    FROM pg_parameter_acl p, aclexplode(p.paracl) a
    WHERE p.parname = 'session_replication_role' AND a.grantee <> 10  -- the first superuser, who always may
    UNION ALL
    SELECT format('sessions of %s start in replica mode, in which no gate fires',
                  CASE s.setrole WHEN 0 THEN 'every role' ELSE s.setrole::regrole::text END),
           format('ALTER ROLE %s%s RESET session_replication_role',
                  CASE s.setrole WHEN 0 THEN 'ALL' ELSE s.setrole::regrole::text END,
                  CASE WHEN s.setdatabase <> 0 THEN ' IN DATABASE ' || quote_ident(current_database()) END)
    FROM pg_db_role_setting s
    WHERE s.setdatabase IN (0, (SELECT d.oid FROM pg_database d WHERE d.datname = current_database()))
      AND 'session_replication_role=replica' = ANY (lower(s.setconfig::text)::text[])
    UNION ALL
    SELECT 'the server''s configuration puts every session in replica mode, in which no gate fires',
           'ALTER SYSTEM SET session_replication_role = origin; SELECT pg_reload_conf()'
    WHERE CASE WHEN current_setting('session_replication_role') = 'replica' THEN EXISTS (
        SELECT FROM pg_settings s WHERE s.name = 'session_replication_role' AND s.source = 'configuration file') END
    UNION ALL
    SELECT format('%s is a member of pg_write_all_data, and so can forge permits', m.member::regrole),
           format('REVOKE pg_write_all_data FROM %s', m.member::regrole)
    FROM pg_auth_members m WHERE m.roleid = 'pg_write_all_data'::regrole
    UNION ALL
    SELECT format('PostgreSQL %s.%s lets any writer hide rows from the gate (bug 19380)', f.major, version % 10000),
           format('Update the server to PostgreSQL %s.%s or later', f.major, f.minor)
    FROM (VALUES (15, 16), (16, 12), (17, 8), (18, 2)) f (major, minor)
    WHERE version / 10000 = f.major AND version % 10000 < f.minor
$$;

-- Those of the server belong to no collection, and count if any is blocking.
CREATE OR REPLACE FUNCTION pgpermit._weaknesses(ids integer[])
RETURNS TABLE (collection_id integer, problem text, repair text) LANGUAGE sql STABLE AS $$
    SELECT c.id, w.* FROM pgpermit._collection c, pgpermit._table_weaknesses(c, pgpermit._table_of(c)) w
    WHERE c.id = ANY (ids) AND c.is_protected AND c.mode = 'blocking'
    UNION ALL
    SELECT NULL, w.* FROM pgpermit._server_weaknesses(current_setting('server_version_num')::integer) w
    WHERE 0 = ANY (ids) AND EXISTS (SELECT FROM pgpermit._collection c WHERE c.is_protected AND c.mode = 'blocking')
$$;
