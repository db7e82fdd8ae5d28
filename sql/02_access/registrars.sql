-- What registrars can do in the database by their own privileges.

-- Every role whose privileges some registrar can use, as itself or as a member. An admin is a registrar too.
-- A registrar does not count if it has the powers of the installer or of a trusted role: it has nothing to gain.
CREATE OR REPLACE FUNCTION pgpermit._registrar_roles(trusted oid[])
RETURNS oid[]
LANGUAGE plpgsql STABLE
SET enable_seqscan = on
AS $$
BEGIN
    trusted := trusted || to_regrole(quote_ident(current_user))::oid;
    RETURN ARRAY(
        WITH RECURSIVE registrar (role) AS (
            SELECT to_regrole(quote_ident(granted.role_name))::oid
            FROM pgpermit._grant AS granted
            WHERE granted.capability IN ('registrar', 'admin')
            UNION
            SELECT membership.member
            FROM registrar
            JOIN pg_auth_members AS membership ON membership.roleid = registrar.role
        ),
        usable (role) AS (
            SELECT registrar.role
            FROM registrar
            WHERE registrar.role IS NOT NULL
              AND NOT EXISTS (SELECT FROM unnest(trusted) AS other WHERE pgpermit._has_powers_of(registrar.role, other))
            UNION
            SELECT above.role
            FROM usable,
                LATERAL (
                    SELECT roleid FROM pg_auth_members WHERE member = usable.role
                    UNION ALL
                    SELECT 'pg_database_owner'::regrole
                    FROM pg_database
                    WHERE datname = current_database() AND datdba = usable.role
                ) AS above (role)
        )
        SELECT usable.role FROM usable);
END $$;

-- The schemas in which one of these roles may create objects.
CREATE OR REPLACE FUNCTION pgpermit._open_schemas(roles oid[])
RETURNS regnamespace[]
LANGUAGE plpgsql STABLE
SET enable_seqscan = on
AS $$
BEGIN
    RETURN ARRAY(
        SELECT schema.oid::regnamespace
        FROM pg_namespace AS schema
        WHERE schema.nspname !~ '^pg_'
          AND roles <> '{}'
          AND (schema.nspowner = ANY (roles) OR EXISTS (
              SELECT
              FROM aclexplode(schema.nspacl) AS held
              WHERE held.privilege_type = 'CREATE'
                AND held.grantee = ANY (roles || 0::oid))));  -- 0 is PUBLIC
END $$;
