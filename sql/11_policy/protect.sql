CREATE OR REPLACE FUNCTION pgpermit._settings(c pgpermit._collection) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_build_object('is_protected', c.is_protected, 'code_columns', c.code_columns, 'name_column', c.name_column,
        'pattern', c.pattern, 'species', c.species, 'composition_level', c.composition_level, 'governance_role', c.governance_role,
        'approvals', c.approvals, 'ttl_seconds', pgpermit._seconds(c.ttl),
        'approved_ttl_seconds', pgpermit._seconds(c.approved_ttl), 'request_ttl_seconds', pgpermit._seconds(c.request_ttl),
        'require_coverage', c.require_coverage, 'mode', c.mode, 'cutoff', pgpermit._utc_text(c.cutoff))
$$;

CREATE OR REPLACE FUNCTION pgpermit._approvals_needed(c pgpermit._collection) RETURNS integer LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN c.governance_role = 'governed' THEN c.approvals ELSE 0 END
$$;

-- Stores the collection, and a new policy version if its settings have changed.
CREATE OR REPLACE FUNCTION pgpermit._save_policy(c pgpermit._collection, command text, reason text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    before constant jsonb := (SELECT p.settings FROM pgpermit._policy p WHERE p.collection_id = c.id AND p.version = c.policy_version);
    after constant jsonb := pgpermit._settings(c);
    was constant pgpermit._collection := pgpermit._collection(c.id);
    who constant pgpermit._caller := pgpermit._caller();
BEGIN
    IF before = after THEN
        RETURN false;
    END IF;
    UPDATE pgpermit._collection x
    SET (is_protected, code_columns, name_column, numbered_in, pattern, species, composition_level, governance_role, approvals, ttl,
         approved_ttl, request_ttl, require_coverage, mode, cutoff, cutoff_reason, cutoff_by, policy_version)
      = (c.is_protected, c.code_columns, c.name_column, c.numbered_in, c.pattern, c.species, c.composition_level, c.governance_role,
         c.approvals, c.ttl, c.approved_ttl, c.request_ttl, c.require_coverage, c.mode, c.cutoff, c.cutoff_reason, c.cutoff_by,
         c.policy_version + 1)
    WHERE x.id = c.id;
    INSERT INTO pgpermit._policy (collection_id, version, collection_name, settings) VALUES (c.id, c.policy_version + 1, c.name, after);
    PERFORM pgpermit._log(command, c.id, format('%s@%s', c.name, c.policy_version + 1), before,
        after || jsonb_strip_nulls(jsonb_build_object('reason', reason)));
    -- An admin can do this alone, and it leaves no finding, so others have to be able to hear of it.
    IF was.mode <> 'off' AND (c.mode < was.mode OR pgpermit._approvals_needed(c) < pgpermit._approvals_needed(was)) THEN
        PERFORM pgpermit._emit('policy.relaxed', c.id, c.name, jsonb_build_object('before', before, 'after', after, 'reason', reason,
            'principal', who.principal, 'actor', pgpermit._actor(who)));
    END IF;
    RETURN true;
END $$;

-- pgpermit's functions act as their owner, who has to be able to make and drop the table's triggers.
CREATE OR REPLACE FUNCTION pgpermit._owned_table(given text) RETURNS regclass LANGUAGE plpgsql STABLE AS $$
DECLARE
    rel constant regclass := pgpermit._find_table(given);
    r constant pg_class := (SELECT x FROM pg_class x WHERE x.oid = rel);
BEGIN
    IF rel IS NULL THEN
        PERFORM pgpermit._refuse('not_found', format('there is no table %s', coalesce(pgpermit._shown(given), 'NULL')),
            'Check its spelling, and write SCHEMA.TABLE outside public.', pgpermit._about(given));
    ELSIF r.relkind NOT IN ('r', 'p') THEN
        PERFORM pgpermit._refuse('unsupported_table',
            format('%s is a %s, not a table that holds its own rows', pgpermit._shown(given), (pg_identify_object('pg_class'::regclass, rel, 0)).type),
            'Name the table that stores the rows, in the database that has it.', pgpermit._about(given));
    ELSIF r.relnamespace = 'pgpermit'::regnamespace OR rel::oid < 16384 THEN
        PERFORM pgpermit._refuse('unsupported_table', format('%s belongs to pgpermit or to PostgreSQL', pgpermit._shown(given)),
            'Name a table of your own.', pgpermit._about(given));
    ELSIF NOT pg_has_role(r.relowner, 'USAGE') THEN
        PERFORM pgpermit._refuse('unsupported_table',
            format('%s belongs to %s, and pgpermit runs as %s', pgpermit._shown(given), r.relowner::regrole, current_user),
            format('Have a role administrator run: GRANT %s TO %I', r.relowner::regrole, current_user), pgpermit._about(given));
    END IF;
    RETURN rel;
END $$;

-- The table's collection, locked; a new or revived one if it has none.
CREATE OR REPLACE FUNCTION pgpermit._claim_table(rel regclass) RETURNS pgpermit._collection LANGUAGE plpgsql AS $$
DECLARE
    r constant pg_class := (SELECT x FROM pg_class x WHERE x.oid = rel);
    schema_name constant text := (SELECT n.nspname FROM pg_namespace n WHERE n.oid = r.relnamespace);
    wanted_name constant text := pgpermit._natural_name(schema_name, r.relname);
    c pgpermit._collection;
    namesake pgpermit._collection;
BEGIN
    IF r.relispartition THEN
        PERFORM pgpermit._refuse('unsupported_table', format('%s is a partition', pgpermit._shown(wanted_name)),
            format('Protect the whole table, which covers its partitions: pgpermit protect %s',
                   pgpermit._shell_word(pg_partition_root(rel)::text)), pgpermit._about(wanted_name));
    ELSIF r.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits i WHERE rel IN (i.inhrelid, i.inhparent)) THEN
        PERFORM pgpermit._refuse('unsupported_table',
            format('%s uses table inheritance, so writes to it can pass its triggers by', pgpermit._shown(wanted_name)),
            'Use declarative partitioning, or end the inheritance with ALTER TABLE ... NO INHERIT.', pgpermit._about(wanted_name));
    END IF;
    PERFORM pg_advisory_xact_lock(pgpermit._lock_key('protect ' || wanted_name));
    c := pgpermit._collection_of(rel);
    IF c.id IS NULL THEN
        -- A collection keeps its name when its table is renamed, until another table needs that name.
        SELECT * INTO namesake FROM pgpermit._collection x WHERE x.name = wanted_name;
        IF FOUND THEN
            PERFORM pgpermit._require('admin', namesake);
            UPDATE pgpermit._collection x SET name = coalesce((
                SELECT n FROM jsonb_extract_path_text(pgpermit._layout(namesake), 'natural_name') n
                WHERE NOT EXISTS (SELECT FROM pgpermit._collection y WHERE y.name = n)), format('%s#%s', x.name, x.id))
            WHERE x.id = namesake.id;
            PERFORM pgpermit._log('rename', namesake.id, NULL, to_jsonb(wanted_name), to_jsonb((pgpermit._collection(namesake.id)).name));
            PERFORM pgpermit._generate_gate(namesake.id) WHERE namesake.is_protected;
        END IF;
        INSERT INTO pgpermit._collection (name, is_protected, table_schema, table_name, code_columns)
        VALUES (wanted_name, false, schema_name, r.relname, '{}') RETURNING * INTO c;
        -- The table that takes over a name takes over its policy, in mode off until it has been backfilled.
        UPDATE pgpermit._collection x
        SET (code_columns, name_column, pattern, species, composition_level, governance_role, approvals, ttl, approved_ttl, request_ttl, require_coverage)
          = (namesake.code_columns, namesake.name_column, namesake.pattern, namesake.species, namesake.composition_level, namesake.governance_role,
             namesake.approvals, namesake.ttl, namesake.approved_ttl, namesake.request_ttl, namesake.require_coverage)
        WHERE x.id = c.id AND namesake.id IS NOT NULL;
    END IF;
    RETURN (SELECT x FROM pgpermit._collection x WHERE x.id = c.id FOR NO KEY UPDATE);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._check_policy(c pgpermit._collection, rel regclass) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    layout jsonb;
BEGIN
    IF c.code_columns IS NULL OR c.code_columns = '{}' THEN
        PERFORM pgpermit._refuse('unsupported_table',
            format('%s has no usable key: no column "code" and no primary key', pgpermit._shown(c.name)),
            'Add a primary key, or name the columns that identify a row with --code-column.', pgpermit._about(c.name));
    ELSIF cardinality(c.code_columns) <> (SELECT count(DISTINCT k) FROM unnest(c.code_columns) k) THEN
        PERFORM pgpermit._refuse('invalid_argument', 'a code column is named twice', 'Name each one once.', pgpermit._about(c.name));
    END IF;
    layout := pgpermit._layout(c, rel);
    IF layout ? 'problem' OR (c.name_column IS NOT NULL AND NOT layout ? 'name_column') THEN
        PERFORM pgpermit._refuse('unsupported_table',
            format('cannot protect %s: %s', pgpermit._shown(c.name),
                   coalesce(layout ->> 'problem', format('its name column %s does not exist', pgpermit._shown(c.name_column)))),
            format('Choose with --%s-column among: %s.', CASE WHEN layout ? 'problem' THEN 'code' ELSE 'name' END,
                   pgpermit._column_list(layout)), pgpermit._about(c.name));
    ELSIF c.approvals NOT BETWEEN 1 AND 100 THEN
        PERFORM pgpermit._refuse('invalid_argument', 'the number of approvals must be from 1 to 100',
            'For permits that need no approval, use --role observed.', pgpermit._about(c.name));
    END IF;
    PERFORM pgpermit._check_ttl('TTL', t, '365 days') FROM unnest(ARRAY[c.ttl, c.approved_ttl, c.request_ttl]) t;
    PERFORM pgpermit._check_text('species', s, is_required => true) FROM unnest(c.species) s;
    PERFORM pgpermit._check_text('pattern', c.pattern), pgpermit._check_text('composition level', c.composition_level);
    PERFORM '' ~ (layout ->> 'pattern');
EXCEPTION WHEN invalid_regular_expression THEN
    PERFORM pgpermit._refuse('invalid_argument', format('the pattern %s is an %s', pgpermit._shown(c.pattern), SQLERRM),
        'Write it as for PostgreSQL''s ~ operator, such as ^DOT-[0-9]+$.', pgpermit._about(c.name));
END $$;

-- Brings the generated functions and the triggers in line with the table. Locks it only if a trigger needs work.
CREATE OR REPLACE FUNCTION pgpermit._mend_gate(collection_id integer, rel regclass, policy_changed boolean) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    c constant pgpermit._collection := pgpermit._collection(collection_id);
    changed boolean := policy_changed OR pgpermit._is_outdated(c, rel) OR EXISTS (SELECT FROM pgpermit._gate_problems(c));
    command text;
BEGIN
    IF changed THEN
        PERFORM pgpermit._generate_gate(c.id, rel);
    END IF;
    FOR command IN SELECT p.repair FROM pgpermit._trigger_problems(c, rel) p LOOP
        EXECUTE command;
        changed := true;
    END LOOP;
    RETURN changed;
END $$;

-- A NULL argument keeps the setting; an empty pattern, name column or level removes it.
CREATE OR REPLACE FUNCTION pgpermit.fn_protect(table_name text, code_columns text[] DEFAULT NULL, name_column text DEFAULT NULL,
    pattern text DEFAULT NULL, species text[] DEFAULT NULL, role text DEFAULT NULL, approvals integer DEFAULT NULL,
    ttl interval DEFAULT NULL, require_coverage boolean DEFAULT NULL, composition_level text DEFAULT NULL,
    approved_ttl interval DEFAULT NULL, request_ttl interval DEFAULT NULL, reason text DEFAULT NULL) RETURNS jsonb
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = '2s' SET jit = off AS $$
DECLARE
    rel regclass;
    was pgpermit._collection;
    c pgpermit._collection;
    layout jsonb;
    changed boolean;
    is_rekeyed boolean;
BEGIN
    PERFORM pgpermit.in_readable('admin');
    rel := (SELECT pgpermit._table_of(x) FROM pgpermit._collection x WHERE x.name = fn_protect.table_name AND x.is_protected);
    rel := pgpermit._owned_table(CASE WHEN pgpermit._find_table(table_name) IS NULL THEN coalesce(rel::text, table_name) ELSE table_name END);
    PERFORM pgpermit._require('admin', pgpermit._collection_of(rel));
    PERFORM pgpermit._check_text('reason', reason);
    IF role IS NOT NULL THEN
        PERFORM pgpermit._check_choice('role', role, '{governed,observed,excluded}');
    END IF;
    was := pgpermit._claim_table(rel);
    layout := pgpermit._layout(was, rel);

    c := was;
    c.is_protected := true;
    c.numbered_in := NULL;
    c.code_columns := coalesce(nullif(code_columns, '{}'),
        CASE WHEN was.is_protected OR NOT layout ? 'problem' THEN nullif(pgpermit._texts(layout -> 'code_columns'), '{}') END,
        CASE WHEN pgpermit._column(layout, 'code') IS NOT NULL THEN '{code}' ELSE pgpermit._primary_key(rel) END);
    c.name_column := nullif(coalesce(name_column, layout ->> 'name_column', pgpermit._column(layout, was.name_column) ->> 'name'), '');
    c.name_column := coalesce(c.name_column, pgpermit._column(layout, 'name') ->> 'name');
    c.pattern := nullif(coalesce(pattern, c.pattern), '');
    c.species := array_remove(coalesce(species, c.species), '');
    c.composition_level := nullif(coalesce(composition_level, c.composition_level), '');
    c.governance_role := coalesce(role::pgpermit._governance_role, c.governance_role);
    c.approvals := coalesce(approvals, c.approvals);
    c.ttl := coalesce(ttl, c.ttl);
    c.approved_ttl := coalesce(approved_ttl, c.approved_ttl);
    c.request_ttl := coalesce(request_ttl, c.request_ttl);
    c.require_coverage := coalesce(require_coverage, c.require_coverage);
    PERFORM pgpermit._check_policy(c, rel);

    changed := pgpermit._save_policy(c, 'protect', reason);
    IF pgpermit._mend_gate(c.id, rel, changed) AND NOT changed THEN
        changed := true;
        PERFORM pgpermit._log('protect', c.id, NULL, NULL, jsonb_build_object('reason', reason), phase => 'repair');
    END IF;
    c := pgpermit._collection(c.id);

    is_rekeyed := was.is_protected AND c.code_columns <> pgpermit._texts(layout -> 'code_columns');
    IF is_rekeyed AND c.mode <> 'off' THEN
        PERFORM pgpermit._require_no_orphans(c,
            format('Rows have no births under the new code. Go back first, with: pgpermit rollout %s --mode off --reason TEXT',
            pgpermit._shell_word(c.name)));
    END IF;
    IF is_rekeyed OR NOT was.is_protected THEN
        DELETE FROM pgpermit._backfill b WHERE b.collection_id = c.id;
        PERFORM pgpermit._observe_backlog(c);
    END IF;
    IF is_rekeyed THEN
        PERFORM pgpermit._revoke_live_permits(c, 'The collection''s code columns changed.', only_underapproved => false);
    ELSIF c.governance_role > was.governance_role OR c.approvals > was.approvals THEN
        PERFORM pgpermit._revoke_live_permits(c, 'The policy now asks for more approvals.', only_underapproved => true);
    END IF;
    RETURN pgpermit._policy_outcome(c, changed);
EXCEPTION WHEN lock_not_available THEN
    PERFORM pgpermit._refuse_busy('protect', table_name);
    RETURN NULL;
END $$;
COMMENT ON FUNCTION pgpermit.fn_protect IS 'Puts a table under admission control in mode off, changes its policy, or repairs its gate.';

CREATE OR REPLACE FUNCTION pgpermit._unprotect(c pgpermit._collection) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    rel constant regclass := pgpermit._table_of(c);
BEGIN
    IF rel IS NULL THEN
        c.mode := 'off';
        PERFORM pgpermit._retire_all(c);
    ELSE
        PERFORM pgpermit._note_table(c.id, rel, pgpermit._layout(c, rel));
    END IF;
    -- This waits for the table's writers, so it comes before any lock that one of them could wait for.
    PERFORM pgpermit._drop_generated(c.id, kept => '{}');
    PERFORM pgpermit._revoke_live_permits(c, 'The table was unprotected.', only_underapproved => false);
    PERFORM pgpermit._close_exception(e, 'REVOKED') FROM pgpermit._exception e WHERE e.collection_id = c.id AND e.closed_at IS NULL;
    DELETE FROM pgpermit._observation o WHERE o.collection_id = c.id;
    c := pgpermit._collection(c.id);
    SELECT false, 'off', NULL, NULL, NULL INTO c.is_protected, c.mode, c.cutoff, c.cutoff_reason, c.cutoff_by;
    PERFORM pgpermit._save_policy(c, 'unprotect', NULL);
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_unprotect(table_name text) RETURNS jsonb
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET lock_timeout = '2s' AS $$
DECLARE
    c pgpermit._collection := pgpermit._find_collection(table_name, or_unprotected => true);
BEGIN
    PERFORM pgpermit._require('admin', c);
    SELECT * INTO c FROM pgpermit._collection x WHERE x.id = c.id FOR NO KEY UPDATE;
    IF c.is_protected THEN
        PERFORM pgpermit._unprotect(c);
    END IF;
    RETURN jsonb_build_object('collection_name', c.name, 'changed', c.is_protected);
EXCEPTION WHEN lock_not_available THEN
    PERFORM pgpermit._refuse_busy('unprotect', c.name);
    RETURN NULL;
END $$;
COMMENT ON FUNCTION pgpermit.fn_unprotect IS 'Takes the gate off a table and ends its live permits. Its history stays.';

CREATE OR REPLACE FUNCTION pgpermit._revoke_live_permits(c pgpermit._collection, reason text, only_underapproved boolean)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    UPDATE pgpermit._approval a SET status = 'REVOKED', decided_at = clock_timestamp()
    WHERE a.collection_id = c.id AND a.kind = 'rows' AND a.status = 'PENDING' AND a.expires_at > clock_timestamp()
      AND (NOT only_underapproved OR a.needed < c.approvals);
    PERFORM pgpermit._end_permits(array_agg(l.permit_id), 'REVOKED', reason)
    FROM pgpermit._live l LEFT JOIN pgpermit._approval a ON a.id = l.approval_id
    WHERE l.collection_id = c.id
      AND (NOT only_underapproved OR coalesce(a.needed < c.approvals, c.governance_role = 'governed'));
END $$;
