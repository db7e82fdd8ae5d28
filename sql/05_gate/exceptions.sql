-- The ways round the gate: migration windows, break-glass grants, and the superuser's last resort.

-- Writers share a lock, which makes closing wait for them, and skip an exception that is being closed. A limit on rows
-- needs a counter, on which that exception's writers queue.
CREATE OR REPLACE FUNCTION pgpermit._use_exception(c pgpermit._collection, e pgpermit._exception, codes text[])
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    path constant pgpermit._path := CASE e.kind WHEN 'window' THEN 'migration' ELSE 'break_glass' END;
BEGIN
    PERFORM FROM pgpermit._exception x WHERE x.id = e.id AND x.closed_at IS NULL FOR KEY SHARE SKIP LOCKED;
    IF FOUND AND e.row_limit IS NOT NULL THEN
        UPDATE pgpermit._exception x
        SET rows_left = x.rows_left - cardinality(codes),
            closed_at = CASE WHEN x.rows_left = cardinality(codes) THEN clock_timestamp() END
        WHERE x.id = e.id AND x.closed_at IS NULL AND x.rows_left >= cardinality(codes);
    END IF;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    INSERT INTO pgpermit._exception_use (exception_id, first_birth, births, row_count)
    SELECT e.id, min(b.id), range_agg(int8range(b.id, b.id + 1)), count(*)
    FROM unnest(pgpermit._record_births(c, path, codes, exception_id => e.id)) b (id) HAVING count(*) > 0;
    RETURN true;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._admit_by_exception(c pgpermit._collection, codes text[]) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    named_grant constant text := lower(nullif(current_setting('app.birth_admission_break_glass', true), ''));
    wants_bypass constant boolean := current_setting('app.bypass_birth_gate', true) = 'true';
    -- Not the token's role: a token is for pgpermit's own functions, which never take these paths.
    roles constant text[] := ARRAY[session_user::text, pgpermit._acting_role()];
    e pgpermit._exception;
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
            IF pgpermit._use_exception(c, e, codes) THEN
                RETURN true;
            END IF;
        ELSE
            BEGIN
                IF pgpermit._use_exception(c, e, codes) THEN
                    RETURN true;
                END IF;
            EXCEPTION WHEN serialization_failure THEN
                NULL;  -- it has closed since the snapshot was taken
            END;
        END IF;
        obstacle := format('the window %s has closed or has too few rows left', e.id);
    END LOOP;

    -- Any role can set the setting, so it is the role that counts.
    IF wants_bypass AND NOT EXISTS (SELECT FROM pg_roles r WHERE r.rolname::text = ANY (roles) AND NOT r.rolsuper) THEN
        PERFORM pgpermit._raise_concern(c.id, 'unaudited_bypass',
            pgpermit._record_births(c, 'violation', codes, origin => 'BYPASS:' || session_user));
        RETURN true;
    END IF;

    obstacle := CASE WHEN wants_bypass THEN 'app.bypass_birth_gate counts only for a superuser'
                     WHEN named_grant IS NULL THEN obstacle
                     ELSE pgpermit._shown(named_grant)
                          || ' is no open break-glass grant for this role and collection' END;
    IF c.mode = 'blocking' AND obstacle IS NOT NULL THEN
        PERFORM pgpermit._refuse('exception_refused',
            format('no permit for %s in %s, and %s',
                coalesce(pgpermit._shown(codes[1]), 'a row'), pgpermit._shown(c.name), obstacle),
            'Request a permit, or ask an admin for a new window or grant.',
            pgpermit._about(c.name, left(codes[1], 1000)));
    END IF;
    RETURN false;
END $$;
