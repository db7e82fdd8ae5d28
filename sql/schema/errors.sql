-- Every refusal goes through here, so that each has one SQLSTATE. The error's CONSTRAINT field is the refusal's
-- name, and its DATATYPE field is JSON with the facts: collection, code, permit_id, approval_id, problems.
CREATE OR REPLACE FUNCTION pgpermit._refusal(reason text, message text, hint text, facts jsonb DEFAULT '{}', detail text DEFAULT NULL)
RETURNS pgpermit._refusal LANGUAGE plpgsql STABLE AS $$
DECLARE
    state constant text := CASE reason
        WHEN 'no_permit'            THEN 'PP001'
        WHEN 'values_differ'        THEN 'PP002'
        WHEN 'unusable_code'        THEN 'PP003'
        WHEN 'already_born'         THEN 'PP004'
        WHEN 'gate_broken'          THEN 'PP005'
        WHEN 'exception_refused'    THEN 'PP006'
        WHEN 'not_finalized'        THEN 'PP007'
        WHEN 'awaiting_approval'    THEN 'PP008'
        WHEN 'unknown_collection'   THEN 'PP010'
        WHEN 'invalid_request'      THEN 'PP011'
        WHEN 'permit_conflict'      THEN 'PP012'
        WHEN 'birth_retired'        THEN 'PP013'
        WHEN 'approval_mismatch'    THEN 'PP014'
        WHEN 'limit_exceeded'       THEN 'PP015'
        WHEN 'not_inserted'         THEN 'PP016'
        WHEN 'key_reused'           THEN 'PP017'
        WHEN 'not_allowed'          THEN 'PP020'
        WHEN 'self_approval'        THEN 'PP021'
        WHEN 'wrong_state'          THEN 'PP022'
        WHEN 'not_found'            THEN 'PP023'
        WHEN 'invalid_argument'     THEN 'PP024'
        WHEN 'invalid_token'        THEN 'PP025'
        WHEN 'unsupported_table'    THEN 'PP030'
        WHEN 'has_orphans'          THEN 'PP031'
        WHEN 'table_busy'           THEN 'PP032'
        WHEN 'unsafe_for_action'    THEN 'PP033'
        WHEN 'append_only'          THEN 'PP034'
    END;
BEGIN
    RETURN ROW(state, reason, message, hint, jsonb_strip_nulls(facts || jsonb_build_object('detail', detail))::text, detail);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._raise(refusal pgpermit._refusal) RETURNS pgpermit._refusal LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF refusal.detail IS NULL THEN
        RAISE USING ERRCODE = refusal.state, MESSAGE = refusal.message, HINT = refusal.hint,
            SCHEMA = 'pgpermit', CONSTRAINT = refusal.reason, DATATYPE = refusal.facts;
    END IF;
    RAISE USING ERRCODE = refusal.state, MESSAGE = refusal.message, HINT = refusal.hint,
        SCHEMA = 'pgpermit', CONSTRAINT = refusal.reason, DATATYPE = refusal.facts, DETAIL = refusal.detail;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._refuse(reason text, message text, hint text, facts jsonb DEFAULT '{}')
RETURNS pgpermit._refusal LANGUAGE sql STABLE AS $$ SELECT pgpermit._raise(pgpermit._refusal(reason, message, hint, facts)) $$;

CREATE OR REPLACE FUNCTION pgpermit._about(collection text, code text DEFAULT NULL) RETURNS jsonb
LANGUAGE sql STABLE AS $$ SELECT jsonb_build_object('collection', collection, 'code', code) $$;

-- Users' text inside a message: control characters could forge log lines or drive a terminal.
CREATE OR REPLACE FUNCTION pgpermit._shown(value text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN value ~ '[\x01-\x1f\x7f]' OR value = '' THEN replace(to_json(left(value, 200))::text, chr(127), '\u007f')
                WHEN length(value) > 200 THEN left(value, 200) || '...'
                ELSE value END
$$;

-- Users' text inside a command that a hint suggests.
CREATE OR REPLACE FUNCTION pgpermit._shell_word(value text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN value ~ '^[A-Za-z0-9_][A-Za-z0-9_.:/@+-]*$' THEN value
                ELSE '''' || replace(pgpermit._shown(value), '''', '''\''''') || '''' END
$$;

CREATE OR REPLACE FUNCTION pgpermit._check_text(what text, value text, is_required boolean DEFAULT false) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF is_required AND coalesce(btrim(value), '') = '' THEN
        PERFORM pgpermit._refuse('invalid_argument', format('a %s is required', what), format('Give one with --%s.', what));
    ELSIF length(value) > 2000 THEN
        PERFORM pgpermit._refuse('limit_exceeded', format('the %s is longer than 2000 characters', what), 'Shorten it.');
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._check_choice(what text, value text, choices text[]) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF value IS NULL OR value <> ALL (choices) THEN
        PERFORM pgpermit._refuse('invalid_argument', format('there is no %s %s', what, coalesce(pgpermit._shown(value), 'NULL')),
            format('Use one of: %s.', array_to_string(choices, ', ')));
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._check_ttl(what text, value interval, longest interval) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF value <= '0' OR value > longest THEN
        PERFORM pgpermit._refuse('invalid_argument', format('the %s must be more than zero and at most %s', what, longest),
            'Give a duration such as 15m or 2h.');
    END IF;
END $$;

-- For steps that wait for other transactions and then have to see what those wrote.
CREATE OR REPLACE FUNCTION pgpermit._require_read_committed(command text) RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF current_setting('transaction_isolation') NOT IN ('read committed', 'read uncommitted') THEN
        PERFORM pgpermit._refuse('wrong_state', format('%s needs a READ COMMITTED transaction', command),
            'Run it after BEGIN ISOLATION LEVEL READ COMMITTED.');
    END IF;
END $$;

-- Advisory locks share one first key ("pgpp"), so that they stay clear of the application's.
CREATE OR REPLACE FUNCTION pgpermit._lock_key(purpose text, id integer DEFAULT 0) RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT (1885827184::bigint << 32) | (hashtext(purpose || id::text)::bigint & 4294967295)
$$;

-- The wall clock, for views. A volatile call in a view would keep the planner from merging it into its query.
CREATE OR REPLACE FUNCTION pgpermit.in_clock() RETURNS timestamptz LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN pg_catalog.clock_timestamp();
END $$;
