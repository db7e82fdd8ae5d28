-- What keeps the workers from writing for these roles.
-- The remedies are for the worker that was last alive, or else for one that the installer would run.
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
