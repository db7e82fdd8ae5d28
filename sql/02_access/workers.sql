-- How a worker or a server writes for another role, and whether it can.

-- Until the end of the transaction. "$user" would now be that role's own schema, where a name in the table's triggers
-- could find its code, which could take the session's role back. So it goes from the path.
CREATE OR REPLACE FUNCTION pgpermit.in_act_as(role_name text) RETURNS void LANGUAGE sql AS $$
    SELECT pg_catalog.set_config('search_path', pg_catalog.regexp_replace(
               pg_catalog.current_setting('search_path'), '"?[$]user"?', 'pg_catalog', 'gi'), true),
           pg_catalog.set_config('role', role_name, true)
$$;

-- What keeps it from those of these roles. The remedies are for the worker that was last alive, or else for one that
-- the installer would run.
CREATE OR REPLACE FUNCTION pgpermit._apply_obstacles(role_names text[]) RETURNS TABLE (problem text, repair text)
LANGUAGE sql STABLE AS $$
    WITH workers AS (
        SELECT r.oid AS login, h.beat_at, h.beat_at + h.silent_after >= pgpermit.in_clock() AS is_alive
        FROM pgpermit._heartbeat h JOIN pg_roles r ON r.rolname = h.principal::name WHERE h.applies
    ), likeliest AS (
        SELECT * FROM workers UNION ALL SELECT r.oid, NULL, false FROM pg_roles r WHERE r.rolname = current_user
        ORDER BY is_alive DESC, beat_at DESC NULLS LAST LIMIT 1
    )
    SELECT 'no worker can act as ' || pgpermit._shown(r.rolname),
           CASE WHEN r.rolsuper THEN 'Ask as a role that is no superuser'
                ELSE format('GRANT %I TO %s', r.rolname, w.login::regrole) END
    FROM likeliest w, pg_roles r
    WHERE r.rolname::text = ANY (role_names) AND NOT pgpermit._can_become(w.login, r.oid)
      AND NOT EXISTS (SELECT FROM workers x WHERE x.is_alive AND pgpermit._can_become(x.login, r.oid))
    UNION ALL
    SELECT 'no worker is running', 'pgpermit worker' FROM likeliest w WHERE NOT w.is_alive
    ORDER BY 1
$$;

-- The same in one sentence, for a request.
CREATE OR REPLACE FUNCTION pgpermit._cannot_apply(role_name text) RETURNS TABLE (message text, hint text)
LANGUAGE sql STABLE STRICT AS $$
    SELECT 'It will not be carried out by itself, because ' || string_agg(o.problem, ' and ') || '.',
           'Its requester can send it again once it is approved. An admin can mend this with: '
               || string_agg(o.repair, '; ')
    FROM pgpermit._apply_obstacles(ARRAY[role_name]) o HAVING count(*) > 0
$$;

CREATE OR REPLACE FUNCTION pgpermit._warn_unless_applicable(role_name text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    w record;
BEGIN
    FOR w IN SELECT * FROM pgpermit._cannot_apply(role_name) LOOP
        RAISE WARNING 'The request is filed. %', w.message USING ERRCODE = '01PP2', HINT = w.hint;
    END LOOP;
END $$;
