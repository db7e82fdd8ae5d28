-- For steps that wait for other transactions and then have to see what those wrote.
CREATE OR REPLACE FUNCTION pgpermit._require_read_committed(command text) RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF current_setting('transaction_isolation') NOT IN ('read committed', 'read uncommitted') THEN
        PERFORM pgpermit._refuse('wrong_state', format('%s needs a READ COMMITTED transaction', command),
            'Run it after BEGIN ISOLATION LEVEL READ COMMITTED.');
    END IF;
END $$;

-- Advisory locks share one first key ("pgpp"), so that they stay clear of the application's.
CREATE OR REPLACE FUNCTION pgpermit._lock_key(purpose text, id integer DEFAULT 0) RETURNS bigint
LANGUAGE sql IMMUTABLE AS $$
    SELECT (1885827184::bigint << 32) | (hashtext(purpose || id::text)::bigint & 4294967295)
$$;

-- The wall clock, for views. A volatile call in a view would keep the planner from merging it into its query.
CREATE OR REPLACE FUNCTION pgpermit.in_clock() RETURNS timestamptz LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN pg_catalog.clock_timestamp();
END $$;
