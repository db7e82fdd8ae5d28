-- Whether pgpermit itself can see a table's rows.

-- Row security hides rows even from the owner of a table that has FORCE, unless a policy shows it all of them.
CREATE OR REPLACE FUNCTION pgpermit._hides_rows(table_id regclass)
RETURNS boolean
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    IF NOT row_security_active(table_id) THEN
        RETURN false;
    END IF;
    RETURN (
        SELECT bool_and(policy.polpermissive) AND bool_or(pg_get_expr(policy.polqual, policy.polrelid) = 'true')
        FROM pg_policy AS policy
        WHERE policy.polrelid = table_id
          AND policy.polcmd IN ('r', '*')
          AND EXISTS (SELECT FROM unnest(policy.polroles) AS role WHERE role = 0 OR pg_has_role(role, 'USAGE'))
    ) IS NOT TRUE;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._can_see_rows(table_id regclass)
RETURNS boolean
LANGUAGE sql STABLE
AS $$
    SELECT has_table_privilege(table_id, 'SELECT')
       AND has_schema_privilege((pgpermit._address(table_id))[1], 'USAGE')
       AND NOT pgpermit._hides_rows(table_id)
       -- It keeps away from a table that it cannot read without running a registrar's code.
       AND NOT EXISTS (SELECT FROM pgpermit._foreign_code_in_queries(table_id))
$$;

-- The statements that let pgpermit see every row. NULL if it does.
CREATE OR REPLACE FUNCTION pgpermit._sight_remedy(table_id regclass)
RETURNS text
LANGUAGE sql STABLE
AS $$
    SELECT nullif(concat_ws(
        '; ',
        CASE
            WHEN NOT has_schema_privilege(relation.relnamespace, 'USAGE')
            THEN format('GRANT USAGE ON SCHEMA %s TO %I', relation.relnamespace::regnamespace, current_user)
        END,
        CASE
            WHEN NOT has_table_privilege(table_id, 'SELECT')
            THEN format('GRANT SELECT ON %s TO %I', table_id, current_user)
        END,
        CASE
            WHEN NOT pgpermit._hides_rows(table_id)
                THEN NULL
            -- No policy can lift a restrictive one.
            WHEN EXISTS (
                SELECT FROM pg_policy WHERE polrelid = table_id AND (NOT polpermissive OR polname = 'pgpermit_read'))
                THEN format('ALTER ROLE %I BYPASSRLS', current_user)
            ELSE format('CREATE POLICY pgpermit_read ON %s FOR SELECT TO %I USING (true)', table_id, current_user)
        END,
        (SELECT string_agg(found.repair, '; ') FROM pgpermit._foreign_code_in_queries(table_id) AS found)), '')
    FROM pg_class AS relation
    WHERE relation.oid = table_id
$$;
