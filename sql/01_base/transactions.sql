-- For steps that wait for other transactions and then have to see what those wrote.
CREATE OR REPLACE FUNCTION pgpermit._require_read_committed(command text) RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF current_setting('transaction_isolation') NOT IN ('read committed', 'read uncommitted') THEN
        PERFORM pgpermit._refuse('wrong_state', format('%s needs a READ COMMITTED transaction', command),
            'Run it after BEGIN ISOLATION LEVEL READ COMMITTED.');
    END IF;
END $$;

-- Until the end of the transaction. The first to lock a name makes its row, and others wait for that in any case.
CREATE OR REPLACE FUNCTION pgpermit._try_lock(name text) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO pgpermit._mutex (name) VALUES (name) ON CONFLICT DO NOTHING;
    PERFORM FROM pgpermit._mutex m WHERE m.name = _try_lock.name FOR UPDATE SKIP LOCKED;
    RETURN FOUND;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._lock(name text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF NOT pgpermit._try_lock(name) THEN
        PERFORM FROM pgpermit._mutex m WHERE m.name = _lock.name FOR UPDATE;
    END IF;
END $$;

-- The wall clock, for views. A volatile call in a view would keep the planner from merging it into its query.
CREATE OR REPLACE FUNCTION pgpermit.in_clock() RETURNS timestamptz LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN pg_catalog.clock_timestamp();
END $$;

-- Whether a row that this transaction sees has been changed or deleted by another that has committed since. An old
-- snapshot must not keep authority alive. For tables whose rows nobody locks: there xmax is 0, or that other's id.
CREATE OR REPLACE FUNCTION pgpermit._is_superseded(row_xmax xid) RETURNS boolean LANGUAGE sql AS $$
    SELECT row_xmax <> '0' AND pg_xact_status((pg_snapshot_xmax(pg_current_snapshot())::text::bigint
        + age(pg_snapshot_xmax(pg_current_snapshot())::xid) - age(row_xmax))::text::xid8) = 'committed' IS TRUE
$$;
