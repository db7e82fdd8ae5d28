-- One small round of upkeep: follows schema changes, and scans the one collection that is most due. Each is due after
-- an hour, or a minute if it had problems, and never more often than keeps scanning under 1% of the time.
CREATE OR REPLACE FUNCTION pgpermit.fn_findings_refresh() RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = '2s' SET jit = off AS $$
DECLARE
    c pgpermit._collection;
BEGIN
    PERFORM pgpermit._require('admin');
    IF NOT pgpermit._try_lock('refresh') THEN
        RETURN NULL;
    END IF;
    SELECT x.* INTO c FROM pgpermit._collection x LEFT JOIN pgpermit._scan s ON s.collection_id = x.id
    WHERE x.is_protected AND (s.finished_at IS NULL OR s.finished_at + greatest(s.took * 100, CASE
        WHEN EXISTS (SELECT FROM pgpermit._observation o WHERE o.collection_id = x.id) THEN interval '1 minute'
            ELSE '1 hour' END) < now())
    ORDER BY s.finished_at NULLS FIRST LIMIT 1;
    IF FOUND THEN
        BEGIN
            PERFORM pgpermit._observe(c);
        EXCEPTION WHEN lock_not_available THEN
            -- A migration has the table. It goes to the back of the queue.
            INSERT INTO pgpermit._scan (collection_id, finished_at, took) VALUES (c.id, clock_timestamp(), '0')
            ON CONFLICT (collection_id) DO UPDATE SET finished_at = excluded.finished_at;
        END;
    END IF;
    PERFORM pgpermit._follow_table(x) FROM pgpermit._collection x WHERE x.is_protected;
    PERFORM pgpermit._sync_findings(pgpermit.in_readable());
    RETURN c.name;
END $$;
COMMENT ON FUNCTION pgpermit.fn_findings_refresh IS
    'Brings findings up to date, scanning at most one collection. Returns its name.';
