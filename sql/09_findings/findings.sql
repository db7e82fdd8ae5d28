-- Findings: when a condition began and ended, and who accepted it.

-- An acknowledgement holds until the problem grows or happens again, or until the catalog shows another fault.
CREATE OR REPLACE FUNCTION pgpermit._is_accepted(f pgpermit._finding, n pgpermit._condition) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
    SELECT f.acknowledged_at IS NOT NULL AND n.count <= f.count AND (n.latest > f.acknowledged_at) IS NOT TRUE
       AND (n.samples <@ f.samples
            OR n.kind NOT IN ('tampered_gate', 'stray_gate', 'weak_gate', 'missing_guard', 'cannot_apply'))
$$;

-- Records which findings have opened and closed, and announces the new ones.
CREATE OR REPLACE FUNCTION pgpermit._sync_findings(ids integer[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    r record;
BEGIN
    -- Whoever has the lock is doing the same work, and readers do not depend on it.
    IF current_setting('transaction_read_only')::boolean OR NOT pgpermit._try_lock('findings') THEN
        RETURN;
    END IF;
    FOR r IN SELECT n.*, f.id AS finding_id, (f.f).acknowledged_at IS NOT NULL AS was_accepted,
                    pgpermit._is_accepted(f.f, n) AS is_accepted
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
            VALUES (r.collection_id, r.kind, r.count, r.samples, coalesce(r.since, clock_timestamp()))
                ON CONFLICT DO NOTHING;
            PERFORM pgpermit._emit('finding.opened', r.collection_id, r.kind,
                jsonb_build_object('kind', r.kind, 'severity', k.severity, 'summary', k.summary, 'count', r.count,
                                   'samples', r.samples[:5]))
            FROM pgpermit._finding_kinds() k WHERE k.kind = r.kind;
        END IF;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._finding_json(collection_id integer, kind text, count bigint, samples text[],
    repair text) RETURNS jsonb
LANGUAGE sql STABLE AS $$
    SELECT jsonb_build_object('kind', k.kind, 'collection_name', c.name, 'severity', k.severity, 'status', 'open',
                              'count', $3,
        'samples', ARRAY(SELECT pgpermit._as_utf8(s) FROM unnest($4[:5]) s),
        'summary', k.summary, 'repair', coalesce($5, format(k.repair, pgpermit._shell_word(c.name))))
    FROM pgpermit._finding_kinds() k LEFT JOIN pgpermit._collection c ON c.id = $1 WHERE k.kind = $2
$$;

CREATE OR REPLACE FUNCTION pgpermit._open_finding_json(n pgpermit._condition) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT pgpermit._finding_json(n.collection_id, n.kind, n.count, n.samples, n.repair)
        || jsonb_build_object('opened_at', coalesce(f.opened_at, n.since))
        || CASE WHEN pgpermit._is_accepted(f, n) THEN jsonb_build_object('status', 'acknowledged',
                'acknowledged_by', f.acknowledged_by, 'acknowledged_reason', f.acknowledged_reason) ELSE '{}' END
    FROM (SELECT) one LEFT JOIN pgpermit._finding f
      ON f.closed_at IS NULL AND f.kind = n.kind AND f.collection_id IS NOT DISTINCT FROM n.collection_id
$$;

-- What is wrong with all gates is also shown to those who may read only some collections.
CREATE OR REPLACE FUNCTION pgpermit.in_findings() RETURNS SETOF jsonb
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    WITH readable (ids) AS MATERIALIZED (SELECT pgpermit.in_readable())
    SELECT pgpermit._open_finding_json(n) FROM readable r, pgpermit._conditions(r.ids || 0) n
    WHERE coalesce(n.collection_id, 0) = ANY (r.ids) OR n.kind IN ('tampered_gate', 'weak_gate', 'cannot_apply')
    UNION ALL
    SELECT pgpermit._finding_json(f.collection_id, f.kind, f.count, f.samples, NULL)
        || jsonb_build_object('status', 'closed', 'opened_at', f.opened_at, 'closed_at', f.closed_at,
                              'acknowledged_by', f.acknowledged_by, 'acknowledged_reason', f.acknowledged_reason)
    FROM readable r, pgpermit._finding f WHERE f.closed_at IS NOT NULL AND coalesce(f.collection_id, 0) = ANY (r.ids)
$$;

CREATE OR REPLACE FUNCTION pgpermit.fn_finding_acknowledge(kind text, collection text, reason text) RETURNS jsonb
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
SET lock_timeout = '10s' AS $$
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
    ELSIF kind = 'columns_in_doubt' THEN
        PERFORM pgpermit._refuse(
            'wrong_state',
            'columns in doubt cannot be accepted, because the gate would go on refusing',
            format('Say which column each name means with: pgpermit rebind %s [OLD=NEW]... --reason TEXT',
                   coalesce(pgpermit._shell_word(c.name), 'TABLE')), pgpermit._about(c.name));
    END IF;
    PERFORM pgpermit._lock('findings');
    PERFORM pgpermit._sync_findings(ARRAY[coalesce(c.id, 0)]);
    UPDATE pgpermit._finding x SET acknowledged_at = clock_timestamp(), acknowledged_by = who.principal,
        acknowledged_reason = reason
    WHERE x.closed_at IS NULL AND x.kind = fn_finding_acknowledge.kind AND x.collection_id IS NOT DISTINCT FROM c.id
    RETURNING * INTO f;
    IF NOT FOUND THEN
        PERFORM pgpermit._refuse('not_found',
            format('there is no open finding %s %s', kind,
                   coalesce('in ' || pgpermit._shown(c.name), 'without a collection')),
            'Name its collection with --collection. See the findings with: pgpermit findings', pgpermit._about(c.name));
    END IF;
    IF kind = ANY (enum_range(NULL::pgpermit._concern)::text[]) THEN
        -- These stay violations for good, but no longer count. Later ones open a new finding.
        WITH accepted AS (
            DELETE FROM pgpermit._open_concern o WHERE o.concern = kind::pgpermit._concern AND o.collection_id = c.id)
        SELECT count(*) INTO f.count FROM pgpermit._concerning_record b
        WHERE b.concern = kind::pgpermit._concern AND b.collection_id = c.id;
    ELSIF kind = 'drift' THEN
        f.count := pgpermit._accept_drift(c, who.principal, reason);
    END IF;
    UPDATE pgpermit._finding x SET closed_at = clock_timestamp(), count = f.count
    WHERE x.id = f.id AND x.kind = ANY (enum_range(NULL::pgpermit._concern)::text[] || '{drift}');
    PERFORM pgpermit._log('findings', c.id, kind, NULL, jsonb_build_object('count', f.count, 'reason', reason),
                          'acknowledge');
    RETURN pgpermit._finding_json(c.id, kind, f.count, f.samples, NULL) || jsonb_build_object('status', 'acknowledged',
        'opened_at', f.opened_at, 'acknowledged_by', who.principal, 'acknowledged_reason', reason);
EXCEPTION WHEN lock_not_available THEN
    PERFORM pgpermit._refuse_busy('findings ack', c.name, '{pgpermit._mutex}');
    RETURN NULL;
END $$;
COMMENT ON FUNCTION pgpermit.fn_finding_acknowledge IS
    'Accepts a finding, with a reason. It opens again if the problem grows.';
