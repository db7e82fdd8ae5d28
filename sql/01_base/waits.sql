-- No wait of ours is without end. A function that locks users' tables, and so makes their writers queue behind it,
-- has a lock_timeout of two seconds. Any other that writes has ten. Both refuse through _refuse_busy.

-- For requests, which run in an application's transaction, and so keep a lock_timeout that it has chosen. Returns
-- the value to put back.
CREATE OR REPLACE FUNCTION pgpermit.in_bound_waits() RETURNS text LANGUAGE sql AS $$
    SELECT CASE pg_catalog.current_setting('lock_timeout')
           WHEN '0' THEN CASE WHEN pg_catalog.set_config('lock_timeout', '10s', true) IS NOT NULL THEN '0' END
           ELSE pg_catalog.current_setting('lock_timeout') END
$$;

-- Whom a wait that has just timed out was for. PostgreSQL does not keep that. So these are the other transactions that
-- have a lock on one of the tables or, without tables, keep writers from any or have written to ours:
-- the oldest first.
-- It shows only what pg_locks and pg_stat_activity show to every role.
CREATE OR REPLACE FUNCTION pgpermit.in_lock_holders(tables regclass[] DEFAULT NULL)
RETURNS text LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    SELECT pg_stat_clear_snapshot();
    SELECT string_agg(h.who, ', ') FROM (
        SELECT coalesce('process ' || l.pid, 'a prepared transaction')
               || coalesce(' of ' || quote_ident(s.usename), '') AS who
        FROM pg_locks l LEFT JOIN pg_stat_activity s ON s.pid = l.pid
        WHERE l.granted AND l.pid IS DISTINCT FROM pg_backend_pid()
          AND l.database = (SELECT d.oid FROM pg_database d WHERE d.datname = current_database())
          AND CASE WHEN tables IS NOT NULL THEN l.relation = ANY (tables)
                   WHEN l.mode ~ '^(Share|ShareRowExclusive|Exclusive|AccessExclusive)Lock$'
                       THEN l.locktype = 'relation'
                   ELSE l.mode <> 'AccessShareLock' AND l.relation IN (
                       SELECT r.oid FROM pg_class r WHERE r.relnamespace = 'pgpermit'::regnamespace) END
        GROUP BY l.pid, 1
        ORDER BY pg_blocking_pids(l.pid) <> '{}', max(age(s.backend_xid)) DESC NULLS LAST, l.pid LIMIT 3) h
$$;

CREATE OR REPLACE FUNCTION pgpermit._refuse_busy(command text, collection text, tables regclass[] DEFAULT NULL)
RETURNS void LANGUAGE sql AS $$
    SELECT pgpermit._refuse('table_busy',
        format('%s gave up waiting for a lock%s that another transaction holds%s', command,
            ' on ' || pgpermit._shown(collection),
            ': ' || coalesce(pgpermit.in_lock_holders(tables), pgpermit.in_lock_holders())),
        'Try again once it has ended. See what it does in pg_stat_activity; pg_terminate_backend(PROCESS) ends it.',
        pgpermit._about(collection))
$$;
