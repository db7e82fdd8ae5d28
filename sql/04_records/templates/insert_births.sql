-- How a birth is written: one for each usable code in the relation "newborn". Whoever includes this defines that
-- relation, and adds ON CONFLICT and RETURNING.
INSERT INTO pgpermit._birth (recorded_at, collection_id, policy_version, path, code, permit_id, exception_id,
                             is_backfilled, principal, origin, touched_in)
SELECT clock_timestamp(), (b.c).id, (b.c).policy_version, b.path, b.code, b.permit_id, b.exception_id,
       b.is_backfilled,
       CASE WHEN b.path = 'permit' OR b.is_backfilled THEN pgpermit._inserter() ELSE session_user END,
       CASE WHEN b.path <> 'permit' THEN coalesce(b.origin, nullif(current_setting('application_name'), '')) END,
       CASE WHEN b.path = 'permit' THEN pg_current_xact_id() END
FROM newborn b (c, path, code, permit_id, exception_id, origin, is_backfilled)
WHERE pgpermit._is_usable(b.code)
