-- What a commit checks. A permit and its birth are written together, so there is something to check only if the
-- transaction can have taken the row away again. _retire notes that for every row that it sees go.

CREATE OR REPLACE FUNCTION pgpermit._acts_as_owner(rel regclass) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT has_table_privilege(pgpermit._acting_role()::name, rel, 'TRIGGER WITH GRANT OPTION')
$$;

-- One that was added after protect has no TRUNCATE trigger. The owner of a table above it can detach it.
CREATE OR REPLACE FUNCTION pgpermit._may_lose_partition(written regclass) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    RETURN NOT EXISTS (SELECT FROM pg_trigger t
                       WHERE t.tgrelid = written AND t.tgname = 'pgpermit_truncate' AND t.tgenabled IN ('O', 'A'))
        OR EXISTS (SELECT FROM pg_partition_ancestors(written) a WHERE pgpermit._acts_as_owner(a.relid));
END $$;

-- Whether a row can go unseen: before its own gate has run, which takes an UPDATE or a DELETE; with its partition,
-- which may be truncated, detached or dropped without a trigger firing; or at the hands of the table's owner, who can
-- disable a trigger. The counters are PostgreSQL's own, and reach back at least to BEGIN.
CREATE OR REPLACE FUNCTION pgpermit._may_lose_rows(written regclass) RETURNS boolean LANGUAGE sql AS $$
    SELECT pg_stat_get_xact_tuples_updated(written) + pg_stat_get_xact_tuples_deleted(written) > 0
        OR current_setting('track_counts') = 'off'
        OR pgpermit._acts_as_owner(written)
        OR (pg_partition_root(written) IS NOT NULL AND pgpermit._may_lose_partition(written))
$$;

CREATE OR REPLACE FUNCTION pgpermit._finalize() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    counts constant integer[] := pgpermit._count_rows(NEW.collection_id, NEW.codes);
    lost_permits uuid[];
    lost_codes text[];
    name text;
BEGIN
    DELETE FROM pgpermit._unconfirmed u WHERE u.id = NEW.id;
    SELECT array_agg(r.permit_id), array_agg(r.code) INTO lost_permits, lost_codes
    FROM (SELECT unnest(NEW.permit_ids), unnest(NEW.codes), unnest(counts)) r (permit_id, code, row_count)
    WHERE r.row_count = 0
       OR (SELECT b.retired_at IS NULL FROM pgpermit._birth b WHERE b.permit_id = r.permit_id) IS NOT TRUE;

    IF lost_permits IS NOT NULL AND NEW.must_exist THEN
        name := (pgpermit._collection(NEW.collection_id)).name;
        PERFORM pgpermit._refuse('not_finalized',
            format('the permit for %s in %s was used, but its row is gone',
                pgpermit._shown(lost_codes[1]), pgpermit._shown(name)),
            'Commit the row before you delete it or change its code. '
                'Once this transaction is rolled back, the permit is usable again.',
            pgpermit._about(name, lost_codes[1]) || jsonb_build_object('permit_id', lost_permits[1]));
    ELSIF lost_permits IS NOT NULL THEN
        UPDATE pgpermit._birth b SET retired_at = clock_timestamp()
        WHERE b.permit_id = ANY (lost_permits) AND (b.retired_at IS NULL) IS TRUE;
        PERFORM pgpermit._fail_taken(lost_permits, 'Its row was gone at commit.');
    END IF;
    RETURN NULL;
END $$;

-- Constraint triggers have no OR REPLACE.
DROP TRIGGER IF EXISTS finalize ON pgpermit._unconfirmed;
CREATE CONSTRAINT TRIGGER finalize AFTER INSERT ON pgpermit._unconfirmed DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION pgpermit._finalize();
