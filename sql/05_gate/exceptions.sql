-- The ways round the gate: migration windows, break-glass grants, the superuser's last resort, and mode warning.

-- Writers share a lock, which makes closing wait for them, and skip an exception that is being closed. A limit on rows
-- needs a counter, on which that exception's writers queue.
CREATE OR REPLACE FUNCTION pgpermit._use_exception(e pgpermit._exception, row_count bigint) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM FROM pgpermit._exception x WHERE x.id = e.id AND x.closed_at IS NULL FOR KEY SHARE SKIP LOCKED;
    IF FOUND AND e.row_limit IS NOT NULL THEN
        UPDATE pgpermit._exception x
        SET rows_left = x.rows_left - row_count,
            closed_at = CASE WHEN x.rows_left = row_count THEN clock_timestamp() END
        WHERE x.id = e.id AND x.closed_at IS NULL AND x.rows_left >= row_count;
    END IF;
    RETURN FOUND;
END $$;

-- How so many rows can pass without permits. It has no path if they are to be refused. "what" and "code" are for a
-- message: no permit to change P-1.
CREATE OR REPLACE FUNCTION pgpermit._find_detour(c pgpermit._collection, row_count bigint, what text, code text)
RETURNS pgpermit._detour LANGUAGE plpgsql AS $$
DECLARE
    named_grant constant text := lower(nullif(current_setting('app.birth_admission_break_glass', true), ''));
    wants_bypass constant boolean := current_setting('app.bypass_birth_gate', true) = 'true';
    -- Not the token's role: a token is for pgpermit's own functions, which never take these paths.
    roles constant text[] := ARRAY[session_user::text, pgpermit._acting_role()];
    e pgpermit._exception;
    is_used boolean;
    obstacle text;
BEGIN
    FOR e IN
        SELECT * FROM pgpermit._exception x
        WHERE x.collection_id = c.id AND x.closed_at IS NULL AND x.opened_at IS NOT NULL
          AND x.expires_at > clock_timestamp()
          AND x.role_name = ANY (roles) AND (x.kind = 'window' OR x.id::text = named_grant)
        ORDER BY x.kind DESC, x.expires_at
    LOOP
        IF NOT pgpermit._must_catch_conflicts(c) THEN
            is_used := pgpermit._use_exception(e, row_count);
        ELSE
            BEGIN
                is_used := pgpermit._use_exception(e, row_count);
            EXCEPTION WHEN serialization_failure THEN
                is_used := false;  -- it has closed since the snapshot was taken
            END;
        END IF;
        IF is_used THEN
            RETURN ROW(CASE e.kind WHEN 'window' THEN 'migration' ELSE 'break_glass' END, e.id, NULL, NULL)
                ::pgpermit._detour;
        END IF;
        obstacle := format('the window %s has closed or has too few rows left', e.id);
    END LOOP;

    -- Any role can set the setting, so it is the role that counts.
    IF wants_bypass AND NOT EXISTS (SELECT FROM pg_roles r WHERE r.rolname::text = ANY (roles) AND NOT r.rolsuper) THEN
        RETURN ROW('violation', NULL, 'BYPASS:' || session_user, 'unaudited_bypass')::pgpermit._detour;
    ELSIF c.mode = 'warning' THEN
        RETURN ROW('violation', NULL, NULL, 'violation')::pgpermit._detour;
    END IF;

    obstacle := CASE WHEN wants_bypass THEN 'app.bypass_birth_gate counts only for a superuser'
                     WHEN named_grant IS NULL THEN obstacle
                     ELSE pgpermit._shown(named_grant)
                          || ' is no open break-glass grant for this role and collection' END;
    IF obstacle IS NOT NULL THEN
        PERFORM pgpermit._refuse('exception_refused',
            format('no permit %s %s in %s, and %s',
                what, coalesce(pgpermit._shown(code), 'a row'), pgpermit._shown(c.name), obstacle),
            'Request a permit, or ask an admin for a new window or grant.',
            pgpermit._about(c.name, left(code, 1000)));
    END IF;
    RETURN NULL;
END $$;

-- Books the births or edits that a detour has let through.
CREATE OR REPLACE FUNCTION pgpermit._account_for(c pgpermit._collection, detour pgpermit._detour, record_ids bigint[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF detour.exception_id IS NULL THEN
        PERFORM pgpermit._raise_concern(c.id, detour.concern, record_ids);
    ELSE
        INSERT INTO pgpermit._exception_use (exception_id, first_birth, births, row_count)
        SELECT detour.exception_id, min(r.id), range_agg(int8range(r.id, r.id + 1)), count(*)
        FROM unnest(record_ids) r (id) HAVING count(*) > 0;
    END IF;
END $$;
