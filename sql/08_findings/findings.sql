-- In "repair", %s is the collection.
CREATE OR REPLACE FUNCTION pgpermit._finding_kinds()
RETURNS TABLE (kind text, severity text, summary text, repair text) LANGUAGE sql IMMUTABLE AS $$ VALUES
    ('tampered_gate', 'critical', 'The gate is missing, disabled or altered.', 'pgpermit protect %s'),
    ('unaudited_bypass', 'critical', 'A superuser inserted rows with the bypass setting.',
     'Check the rows, then: pgpermit findings ack unaudited_bypass --collection %s --reason TEXT'),
    ('missing_permit', 'critical', 'Births claim a permit or an exception that does not cover them.',
     'Someone wrote to pgpermit''s own tables. See each with pgpermit explain %s CODE, and delete its row or restore from a backup.'),
    ('stuck_permit', 'critical', 'Permits were used but never confirmed at commit.',
     'pgpermit install'),
    ('violation', 'warning', 'Rows were inserted after the cutoff without a permit.',
     'Delete the rows, or accept them: pgpermit findings ack violation --collection %s --reason TEXT'),
    ('backfill_after_cutoff', 'warning', 'Rows got past the gate after the cutoff, and were registered later.',
     'Delete the rows, or accept them: pgpermit findings ack backfill_after_cutoff --collection %s --reason TEXT'),
    ('orphans', 'warning', 'Rows have no birth.', 'pgpermit backfill %s'),
    ('phantoms', 'warning', 'Births have no row.', 'pgpermit backfill %s'),
    ('missing_code', 'warning', 'Rows have no usable code.', 'Give each a code or delete it, then: pgpermit verify %s'),
    ('duplicate_code', 'warning', 'Rows share a code with another row.', 'Give each its own code or delete it, then: pgpermit verify %s'),
    ('rows_hidden', 'warning', 'pgpermit cannot see every row, so it cannot check them.',
     'Have the table''s owner run the statement that the sample names, then: pgpermit verify %s'),
    ('break_glass_open', 'critical', 'A break-glass grant is open.', 'pgpermit break-glass close ID'),
    ('break_glass_unreviewed', 'warning', 'A break-glass grant waits for review by another person.', 'pgpermit break-glass review ID'),
    ('handoff_dlq', 'warning', 'Events could not be delivered.', 'Mend the receiver, then: pgpermit events redrive --subscriber NAME'),
    ('birth_permit_silent_gap', 'warning', 'The worker has fallen silent. The gate still holds.', 'pgpermit worker'),
    ('serializable_writers', 'info', 'Under SERIALIZABLE, two writers that delete rows can conflict in the gate''s own records.',
     'Have them retry after SQLSTATE 40001, as that level asks anyway.'),
    ('expired_permits', 'info', 'Permits expired unused in the last 7 days.', 'Ask again for those that are still wanted.')
$$;

-- What is wrong now, from the catalog and from what earlier scans saw: one row for each collection and kind.
-- 0 among the ids asks for what belongs to no collection.
CREATE OR REPLACE FUNCTION pgpermit._conditions(ids integer[])
RETURNS TABLE (collection_id integer, kind text, count bigint, samples text[], since timestamptz, latest timestamptz, repair text)
LANGUAGE plpgsql STABLE SET jit = off SET enable_seqscan = on AS $$
DECLARE
    protected constant integer[] := ARRAY(SELECT c.id FROM pgpermit._collection c WHERE c.id = ANY (ids) AND c.is_protected);
BEGIN
    RETURN QUERY
    SELECT o.collection_id, o.kind, sum(o.count)::bigint, max(o.samples), min(o.observed_at), NULL::timestamptz, NULL::text
    FROM pgpermit._observation o WHERE o.collection_id = ANY (protected) GROUP BY o.collection_id, o.kind;

    RETURN QUERY
    SELECT b.collection_id, b.concern::text, count(*), array_agg(b.code COLLATE "default") FILTER (WHERE b.place <= 5),
           min(b.recorded_at), NULL::timestamptz, NULL::text
    FROM (SELECT x.*, row_number() OVER (PARTITION BY x.collection_id, x.concern ORDER BY x.birth_id) AS place
          FROM pgpermit._concerning_birth x WHERE x.collection_id = ANY (protected)) b
    GROUP BY b.collection_id, b.concern;

    RETURN QUERY
    SELECT c.id, 'tampered_gate', count(*), (array_agg(p.problem))[:5], NULL::timestamptz, NULL::timestamptz, string_agg(DISTINCT p.repair, '; ')
    FROM pgpermit._collection c, pgpermit._gate_problems(c) p WHERE c.id = ANY (protected) GROUP BY c.id;

    RETURN QUERY
    SELECT e.collection_id, CASE WHEN e.closed_at IS NULL AND e.expires_at > pgpermit.in_clock() THEN 'break_glass_open'
                                 ELSE 'break_glass_unreviewed' END,
           count(*), (array_agg(e.id::text ORDER BY e.opened_at))[:5], min(e.opened_at), max(e.opened_at), NULL::text
    FROM pgpermit._exception e
    WHERE e.collection_id = ANY (ids) AND e.kind = 'break_glass' AND e.opened_at IS NOT NULL AND e.reviewed_at IS NULL GROUP BY 1, 2;

    RETURN QUERY
    SELECT x.collection_id, 'expired_permits', count(*), (array_agg(x.sample COLLATE "default"))[:5], min(x.expired_at), max(x.expired_at), NULL::text
    FROM (SELECT p.collection_id, CASE WHEN p.names_code THEN p.slot ELSE p.id::text END, p.ended_at FROM pgpermit._permit p
          WHERE p.ended_at > now() - interval '7 days' AND p.ended = 'EXPIRED' AND (
              SELECT true FROM pgpermit._permit later
              WHERE (later.collection_id, later.names_code, later.slot, later.attempt) = (p.collection_id, p.names_code, p.slot, p.attempt + 1)) IS NULL
          UNION ALL
          SELECT l.collection_id, CASE WHEN l.names_code THEN l.slot ELSE l.permit_id::text END, l.expires_at FROM pgpermit._live_permit l
          WHERE l.expires_at BETWEEN now() - interval '7 days' AND (SELECT pgpermit.in_clock())) x (collection_id, sample, expired_at)
    WHERE x.collection_id = ANY (protected) GROUP BY x.collection_id;

    IF 0 = ANY (ids) THEN
        RETURN QUERY
        SELECT NULL::integer, 'tampered_gate', count(*), (array_agg(p COLLATE "default"))[:5], NULL::timestamptz, NULL::timestamptz, 'pgpermit install'
        FROM pgpermit._schema_problems() p HAVING count(*) > 0;
        -- A limit that PostgreSQL puts on promise 5, where settings show that it applies.
        RETURN QUERY
        SELECT NULL::integer, 'serializable_writers', count(*), (array_agg(w.who COLLATE "default"))[:5], NULL::timestamptz, NULL::timestamptz, NULL::text
        FROM (SELECT CASE s.setrole WHEN 0 THEN 'every role' ELSE pg_get_userbyid(s.setrole)::text END FROM pg_db_role_setting s
              WHERE s.setdatabase IN (0, (SELECT d.oid FROM pg_database d WHERE d.datname = current_database()))
                AND lower(s.setconfig::text) LIKE '%default_transaction_isolation=serializable%'
              UNION
              SELECT 'every role' FROM pg_settings s
              WHERE s.name = 'default_transaction_isolation' AND s.setting = 'serializable' AND s.source = 'configuration file') w (who)
        WHERE EXISTS (SELECT FROM pgpermit._collection c WHERE c.is_protected AND c.mode <> 'blocking')
        HAVING count(*) > 0;
        RETURN QUERY SELECT NULL::integer, h.*, NULL::text FROM pgpermit._handoff_conditions() h;
    END IF;
END $$;

-- An acknowledgement holds until the problem grows or happens again.
CREATE OR REPLACE FUNCTION pgpermit._is_accepted(f pgpermit._finding, count bigint, latest timestamptz) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT f.acknowledged_at IS NOT NULL AND $2 <= f.count AND (latest > f.acknowledged_at) IS NOT TRUE $$;

-- Records which findings have opened and closed, and announces the new ones.
CREATE OR REPLACE FUNCTION pgpermit._sync_findings(ids integer[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    r record;
BEGIN
    -- Whoever has the lock is doing the same work, and readers do not depend on it.
    IF current_setting('transaction_read_only')::boolean OR NOT pg_try_advisory_xact_lock(pgpermit._lock_key('findings')) THEN
        RETURN;
    END IF;
    FOR r IN SELECT n.*, f.id AS finding_id, (f.f).acknowledged_at IS NOT NULL AS was_accepted,
                    pgpermit._is_accepted(f.f, n.count, n.latest) AS is_accepted
             FROM pgpermit._conditions(ids) n
             FULL JOIN (SELECT x.id, x.kind, coalesce(x.collection_id, 0) AS scope, x AS f FROM pgpermit._finding x
                        WHERE x.closed_at IS NULL AND coalesce(x.collection_id, 0) = ANY (ids)) f
                    ON f.kind = n.kind AND f.scope = coalesce(n.collection_id, 0) LOOP
        IF r.kind IS NULL OR (r.was_accepted AND NOT r.is_accepted) THEN
            UPDATE pgpermit._finding f SET closed_at = clock_timestamp() WHERE f.id = r.finding_id;
            r.finding_id := NULL;
        END IF;
        IF r.finding_id IS NOT NULL THEN
            UPDATE pgpermit._finding f SET count = r.count, samples = r.samples
            WHERE f.id = r.finding_id AND (f.count, f.samples) <> (r.count, r.samples);
        ELSIF r.kind IS NOT NULL THEN
            INSERT INTO pgpermit._finding (collection_id, kind, count, samples, opened_at)
            VALUES (r.collection_id, r.kind, r.count, r.samples, coalesce(r.since, clock_timestamp())) ON CONFLICT DO NOTHING;
            PERFORM pgpermit._emit('finding.opened', r.collection_id, r.kind,
                jsonb_build_object('kind', r.kind, 'severity', k.severity, 'summary', k.summary, 'count', r.count, 'samples', r.samples))
            FROM pgpermit._finding_kinds() k WHERE k.kind = r.kind;
        END IF;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._finding_json(collection_id integer, kind text, count bigint, samples text[], repair text) RETURNS jsonb
LANGUAGE sql STABLE AS $$
    SELECT jsonb_build_object('kind', k.kind, 'collection_name', c.name, 'severity', k.severity, 'status', 'open', 'count', $3,
        'samples', $4, 'summary', k.summary, 'repair', coalesce($5, format(k.repair, pgpermit._shell_word(c.name))))
    FROM pgpermit._finding_kinds() k LEFT JOIN pgpermit._collection c ON c.id = $1 WHERE k.kind = $2
$$;

CREATE OR REPLACE FUNCTION pgpermit.in_findings() RETURNS SETOF jsonb
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    WITH readable (ids) AS MATERIALIZED (SELECT pgpermit.in_readable())
    SELECT pgpermit._finding_json(n.collection_id, n.kind, n.count, n.samples, n.repair) || jsonb_build_object('opened_at', coalesce(f.opened_at, n.since))
        || CASE WHEN pgpermit._is_accepted(f, n.count, n.latest) THEN jsonb_build_object('status', 'acknowledged',
                'acknowledged_by', f.acknowledged_by, 'acknowledged_reason', f.acknowledged_reason) ELSE '{}' END
    FROM readable r, pgpermit._conditions(r.ids) n
    LEFT JOIN pgpermit._finding f ON f.closed_at IS NULL AND f.kind = n.kind AND f.collection_id IS NOT DISTINCT FROM n.collection_id
    UNION ALL
    SELECT pgpermit._finding_json(f.collection_id, f.kind, f.count, f.samples, NULL) || jsonb_build_object('status', 'closed',
        'opened_at', f.opened_at, 'closed_at', f.closed_at, 'acknowledged_by', f.acknowledged_by, 'acknowledged_reason', f.acknowledged_reason)
    FROM readable r, pgpermit._finding f WHERE f.closed_at IS NOT NULL AND coalesce(f.collection_id, 0) = ANY (r.ids)
$$;

CREATE OR REPLACE FUNCTION pgpermit.fn_finding_acknowledge(kind text, collection text, reason text) RETURNS jsonb
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    c pgpermit._collection;
    who pgpermit._caller;
    f pgpermit._finding;
BEGIN
    IF collection IS NOT NULL THEN
        c := pgpermit._find_collection(collection);
    END IF;
    who := pgpermit._require('admin', c);
    PERFORM pgpermit._check_choice('kind of finding', kind, ARRAY(SELECT k.kind FROM pgpermit._finding_kinds() k)),
            pgpermit._check_text('reason', reason, is_required => true);
    IF starts_with(kind, 'break_glass') THEN
        PERFORM pgpermit._refuse('wrong_state', 'a break-glass finding closes only by a review',
            'Another person can do that with: pgpermit break-glass review ID', pgpermit._about(c.name));
    END IF;
    PERFORM pg_advisory_xact_lock(pgpermit._lock_key('findings'));
    PERFORM pgpermit._sync_findings(ARRAY[coalesce(c.id, 0)]);
    UPDATE pgpermit._finding x SET acknowledged_at = clock_timestamp(), acknowledged_by = who.principal, acknowledged_reason = reason
    WHERE x.closed_at IS NULL AND x.kind = fn_finding_acknowledge.kind AND x.collection_id IS NOT DISTINCT FROM c.id RETURNING * INTO f;
    IF NOT FOUND THEN
        PERFORM pgpermit._refuse('not_found',
            format('there is no open finding %s %s', kind, coalesce('in ' || pgpermit._shown(c.name), 'without a collection')),
            'Name its collection with --collection. See the findings with: pgpermit findings', pgpermit._about(c.name));
    END IF;
    IF kind = ANY (enum_range(NULL::pgpermit._concern)::text[]) THEN
        -- These births stay violations for good, but no longer count. Later ones open a new finding.
        WITH accepted AS (
            DELETE FROM pgpermit._open_concern o WHERE o.concern = kind::pgpermit._concern AND o.collection_id = c.id)
        SELECT count(*) INTO f.count FROM pgpermit._concerning_birth b
        WHERE b.concern = kind::pgpermit._concern AND b.collection_id = c.id;
        UPDATE pgpermit._finding x SET closed_at = clock_timestamp(), count = f.count WHERE x.id = f.id;
    END IF;
    PERFORM pgpermit._log('findings', c.id, kind, NULL, jsonb_build_object('count', f.count, 'reason', reason), 'acknowledge');
    RETURN pgpermit._finding_json(c.id, kind, f.count, f.samples, NULL) || jsonb_build_object('status', 'acknowledged',
        'opened_at', f.opened_at, 'acknowledged_by', who.principal, 'acknowledged_reason', reason);
END $$;
COMMENT ON FUNCTION pgpermit.fn_finding_acknowledge IS 'Accepts a finding, with a reason. It opens again if the problem grows.';

-- One small round of upkeep: follows schema changes, and scans the one collection that is most due. Each is due after
-- an hour, or a minute if it had problems, and never more often than keeps scanning under 1% of the time.
CREATE OR REPLACE FUNCTION pgpermit.fn_findings_refresh() RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = '2s' SET jit = off AS $$
DECLARE
    c pgpermit._collection;
BEGIN
    PERFORM pgpermit._require('admin');
    IF NOT pg_try_advisory_xact_lock(pgpermit._lock_key('refresh')) THEN
        RETURN NULL;
    END IF;
    SELECT x.* INTO c FROM pgpermit._collection x LEFT JOIN pgpermit._scan s ON s.collection_id = x.id
    WHERE x.is_protected AND (s.finished_at IS NULL OR s.finished_at + greatest(s.took * 100, CASE
        WHEN EXISTS (SELECT FROM pgpermit._observation o WHERE o.collection_id = x.id) THEN interval '1 minute' ELSE '1 hour' END) < now())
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
COMMENT ON FUNCTION pgpermit.fn_findings_refresh IS 'Brings findings up to date, scanning at most one collection. Returns its name.';
