-- What is wrong now, from the catalog and from what earlier scans saw. It scans no protected table.

-- What the catalog shows, one row for each fault.
CREATE OR REPLACE FUNCTION pgpermit._faults(ids integer[]) RETURNS SETOF pgpermit._fault LANGUAGE plpgsql STABLE AS $$
DECLARE
    c pgpermit._collection;
BEGIN
    FOR c IN SELECT * FROM pgpermit._collection x WHERE x.id = ANY (ids) AND x.is_protected LOOP
        RETURN QUERY SELECT c.id, 'tampered_gate', p.problem, p.repair FROM pgpermit._gate_problems(c) p;
        IF NOT FOUND AND pgpermit._has_changed(c, pgpermit._table_of(c)) THEN
            RETURN QUERY SELECT c.id, 'outdated_gate', t::text, pgpermit._protect_command(t)
                         FROM pgpermit._table_of(c) t;
        END IF;
        IF c.guards <> '{}' AND NOT c.guard_all THEN
            RETURN QUERY
            SELECT c.id, 'missing_guard', k, format('%s --unguard %s', pgpermit._protect_command(t),
                                                    pgpermit._shell_word(k))
            FROM pgpermit._table_of(c) t, jsonb_object_keys(pgpermit._guard_map(c, t)) k
            WHERE t IS NOT NULL AND NOT EXISTS (
                SELECT FROM pg_attribute a WHERE a.attrelid = t AND a.attname = k::name AND a.attgenerated = '');
        END IF;
        IF c.rule IS NOT NULL THEN
            RETURN QUERY
            SELECT c.id, 'broken_rule', why, pgpermit._protect_command(t) || ' --no-approval-if '''''
            FROM pgpermit._table_of(c) t, pgpermit._why_rule_is_broken(c, pgpermit._layout(c, t)) why
            WHERE why IS NOT NULL;
        END IF;
        RETURN QUERY
        SELECT c.id, 'stray_gate', r.oid::regclass::text, concat(pgpermit._ownership_remedy(r.oid) || '; ',
                   'pgpermit unprotect ',
                       pgpermit._shell_word(format('%s.%I', r.relnamespace::regnamespace, r.relname)))
        FROM unnest(pgpermit._strays(c)) s, LATERAL (SELECT * FROM pg_class x WHERE x.oid = s LIMIT 1) r;
    END LOOP;
    RETURN QUERY SELECT w.collection_id, 'weak_gate', w.problem, w.repair FROM pgpermit._weaknesses(ids) w;
    RETURN QUERY SELECT * FROM pgpermit._apply_faults(ids) WHERE 0 = ANY (ids);
    RETURN QUERY SELECT NULL::integer, 'tampered_gate', p COLLATE "default", 'pgpermit install'
                 FROM pgpermit._schema_problems() p WHERE 0 = ANY (ids);
END $$;

-- Such faults keep all of their samples, so that accepting one does not accept the next.
CREATE OR REPLACE FUNCTION pgpermit._fault_conditions(faults pgpermit._fault[]) RETURNS SETOF pgpermit._condition
LANGUAGE sql STABLE AS $$
    SELECT f.collection_id, f.kind, count(*), array_agg(f.problem ORDER BY f.ordinality), NULL::timestamptz,
           NULL::timestamptz, string_agg(f.repair, '; ' ORDER BY f.ordinality) FILTER (WHERE f.is_first)
    FROM (SELECT x.*, row_number() OVER (PARTITION BY x.collection_id, x.kind, x.repair ORDER BY x.ordinality) = 1
                      AS is_first
          FROM unnest(faults) WITH ORDINALITY x) f
    GROUP BY f.collection_id, f.kind
$$;

CREATE OR REPLACE FUNCTION pgpermit._expired_permits(ids integer[]) RETURNS SETOF pgpermit._condition
LANGUAGE sql STABLE AS $$
    WITH expired (collection_id, sample, expired_at) AS (
        SELECT p.collection_id, CASE WHEN p.names_code THEN p.slot ELSE p.id::text END, p.ended_at
        FROM pgpermit._permit p
        WHERE p.ended_at > now() - interval '7 days' AND p.ended = 'EXPIRED' AND (
            SELECT true FROM pgpermit._permit later
            WHERE (later.collection_id, later.names_code, later.slot, later.attempt)
                = (p.collection_id, p.names_code, p.slot, p.attempt + 1)) IS NULL
        UNION ALL
        SELECT l.collection_id, CASE WHEN l.names_code THEN l.slot ELSE l.permit_id::text END, l.expires_at
        FROM pgpermit._live_permit l
        WHERE l.expires_at BETWEEN now() - interval '7 days' AND (SELECT pgpermit.in_clock()))
    SELECT x.collection_id, 'expired_permits', count(*), (array_agg(x.sample COLLATE "default"))[:5],
           min(x.expired_at), max(x.expired_at), NULL::text
    FROM expired x WHERE x.collection_id = ANY (ids) GROUP BY x.collection_id
$$;

-- A limit that PostgreSQL puts on promise 5, where settings show that it applies.
CREATE OR REPLACE FUNCTION pgpermit._serializable_writers() RETURNS SETOF pgpermit._condition LANGUAGE sql STABLE AS $$
    WITH writers (who) AS (
        SELECT CASE s.setrole WHEN 0 THEN 'every role' ELSE pg_get_userbyid(s.setrole)::text END
        FROM pg_db_role_setting s
        WHERE s.setdatabase IN (0, (SELECT d.oid FROM pg_database d WHERE d.datname = current_database()))
          AND lower(s.setconfig::text) LIKE '%default_transaction_isolation=serializable%'
        UNION
        SELECT 'every role' FROM pg_settings s
        WHERE s.name = 'default_transaction_isolation' AND s.setting = 'serializable'
          AND s.source = 'configuration file')
    SELECT NULL::integer, 'serializable_writers', count(*), (array_agg(w.who COLLATE "default"))[:5],
           NULL::timestamptz, NULL::timestamptz, NULL::text
    FROM writers w WHERE EXISTS (SELECT FROM pgpermit._collection c WHERE c.is_protected AND c.mode <> 'blocking')
    HAVING count(*) > 0
$$;

-- One row for each collection and kind. 0 among the ids asks for what belongs to no collection.
CREATE OR REPLACE FUNCTION pgpermit._conditions(ids integer[]) RETURNS SETOF pgpermit._condition
LANGUAGE plpgsql STABLE SET jit = off SET enable_seqscan = on AS $$
DECLARE
    protected constant integer[] :=
        ARRAY(SELECT c.id FROM pgpermit._collection c WHERE c.id = ANY (ids) AND c.is_protected);
BEGIN
    RETURN QUERY
    SELECT o.collection_id, o.kind, sum(o.count)::bigint, max(o.samples), min(o.observed_at), NULL::timestamptz,
           pgpermit._observed_repair(o.collection_id, o.kind)
    FROM pgpermit._observation o WHERE o.collection_id = ANY (protected) GROUP BY o.collection_id, o.kind;

    RETURN QUERY
    SELECT b.collection_id, b.concern::text, count(*), array_agg(b.code COLLATE "default") FILTER (WHERE b.place <= 5),
           min(b.recorded_at), NULL::timestamptz, NULL::text
    FROM (SELECT x.*, row_number() OVER (PARTITION BY x.collection_id, x.concern ORDER BY x.record_id) AS place
          FROM pgpermit._concerning_record x WHERE x.collection_id = ANY (protected)) b
    GROUP BY b.collection_id, b.concern;

    RETURN QUERY SELECT * FROM pgpermit._fault_conditions(ARRAY(SELECT f FROM pgpermit._faults(ids) f));

    RETURN QUERY
    SELECT e.collection_id, s.kind, count(*), (array_agg(e.id::text ORDER BY e.opened_at))[:5], min(e.opened_at),
           max(e.opened_at), string_agg(format('pgpermit break-glass %s %s', s.verb, e.id), '; ' ORDER BY e.opened_at)
    FROM pgpermit._exception e
    JOIN (VALUES (true, 'break_glass_open', 'close'), (false, 'break_glass_unreviewed', 'review')) s (is_open, kind,
        verb)
      ON s.is_open = (e.closed_at IS NULL AND e.expires_at > pgpermit.in_clock())
    WHERE e.collection_id = ANY (ids) AND e.kind = 'break_glass' AND e.opened_at IS NOT NULL AND e.reviewed_at IS NULL
    GROUP BY 1, 2;

    RETURN QUERY SELECT * FROM pgpermit._expired_permits(protected);

    IF getdatabaseencoding() NOT IN ('UTF8', 'LATIN1') THEN
        RETURN QUERY
        SELECT b.collection_id, 'unreadable_code', count(*), (array_agg(b.code COLLATE "default"))[:5],
               min(b.recorded_at), max(b.recorded_at), NULL::text
        FROM pgpermit._birth b
        WHERE b.collection_id = ANY (protected) AND b.retired_at IS NULL
          AND CASE WHEN b.code ~ '[^ -~]' THEN pgpermit._as_utf8(b.code) <> b.code END
        GROUP BY b.collection_id;
    END IF;

    IF 0 = ANY (ids) THEN
        RETURN QUERY SELECT * FROM pgpermit._serializable_writers();
        RETURN QUERY SELECT NULL::integer, h.*, NULL::text FROM pgpermit._handoff_conditions() h;
        RETURN QUERY
        SELECT NULL::integer, 'webhook_gone', count(*), (array_agg(s.name ORDER BY s.name))[:5], min(s.gone_at),
               max(s.gone_at), 'Remove the subscriber, or mend the receiver and then: '
                   || string_agg('pgpermit subscriber resume ' || s.name, '; ' ORDER BY s.name)
        FROM pgpermit._subscriber s WHERE s.gone_at IS NOT NULL HAVING count(*) > 0;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._observed_repair(collection_id integer, kind text) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT pgpermit._sight_remedy(pgpermit._table_of(c)) || '; pgpermit verify ' || pgpermit._shell_word(c.name)
    FROM pgpermit._collection c WHERE c.id = $1 AND kind = 'rows_hidden'
$$;
