-- The gate sees only protected tables. A direct write to any other would be dropped in silence, so PostgreSQL's own
-- counters are asked: a table that a draft wrote more than its trial does was written directly.

-- For each table, how many rows this transaction has added, changed and removed. The counters include work that was
-- rolled back, and can carry over from earlier transactions, so only their differences mean anything.
CREATE OR REPLACE FUNCTION pgpermit._tuple_counts()
RETURNS jsonb
LANGUAGE plpgsql
SET enable_seqscan = on
AS $$
BEGIN
    RETURN coalesce(jsonb_object_agg(relation.oid, counted.counts), '{}')
    FROM pg_class AS relation,
        LATERAL (
            SELECT CASE relation.relkind
                WHEN 'r' THEN ARRAY[
                    pg_stat_get_xact_tuples_inserted(relation.oid),
                    pg_stat_get_xact_tuples_updated(relation.oid),
                    pg_stat_get_xact_tuples_deleted(relation.oid)]
                -- A foreign table has no counters. Its lock shows that it was written to.
                ELSE ARRAY[0, 0, 0] || (
                    SELECT count(*)
                    FROM pg_locks AS lock
                    WHERE lock.pid = pg_backend_pid()
                      AND lock.relation = relation.oid
                      AND lock.mode = 'RowExclusiveLock')
            END
            OFFSET 0
        ) AS counted (counts)
    WHERE relation.relkind IN ('r', 'f')
      AND relation.relpersistence <> 't'
      -- The gate writes to pgpermit's other tables. These three show a call of one of its functions.
      AND (relation.relnamespace <> 'pgpermit'::regnamespace OR relation.relname IN ('_permit', '_vote', '_log'))
      AND 0 <> ANY (counted.counts);
END $$;

-- What was written since the draft began, by table name, but for the tables that the draft has notes for.
-- DDL and TRUNCATE write to the catalog, which counts as the one table pg_catalog.
CREATE OR REPLACE FUNCTION pgpermit._other_writes(draft pgpermit._draft, tables pgpermit._drafted_table[])
RETURNS jsonb
LANGUAGE plpgsql
AS $$
BEGIN
    IF current_setting('track_counts') = 'off' THEN
        PERFORM pgpermit._refuse(
            'not_proposable',
            'track_counts is off, so writes to unprotected tables cannot be seen',
            'Have an administrator turn track_counts on, as it is by default.');
    END IF;

    RETURN (
        WITH written AS (
            SELECT
                CASE
                    WHEN address[1] = 'pg_catalog' THEN 'pg_catalog'
                    ELSE pgpermit._natural_name(address[1], address[2])
                END AS table_name,
                counter.place,
                counter.value::bigint
                    - coalesce((draft.tuple_counts -> now.key ->> counter.place::integer - 1)::bigint, 0)
                    AS count
            FROM jsonb_each(pgpermit._tuple_counts()) AS now,
                jsonb_array_elements_text(now.value) WITH ORDINALITY AS counter (value, place),
                coalesce(pg_partition_root(now.key::oid), now.key::oid::regclass) AS root (table_id),
                pgpermit._address(root.table_id) AS address
            WHERE root.table_id NOT IN (SELECT drafted.table_id FROM unnest(tables) AS drafted)
        )
        SELECT coalesce(jsonb_object_agg(summed.table_name, summed.counts), '{}')
        FROM (
            SELECT
                written.table_name,
                jsonb_build_object(
                    'added', coalesce(sum(written.count) FILTER (WHERE written.place = 1), 0),
                    'changed', coalesce(sum(written.count) FILTER (WHERE written.place IN (2, 4)), 0),
                    'removed', coalesce(sum(written.count) FILTER (WHERE written.place = 3), 0))
            FROM written
            WHERE written.count > 0
            GROUP BY written.table_name
        ) AS summed (table_name, counts));
END $$;

-- Refuses what the draft wrote and the trial does not. Returns what approvers are told of unprotected tables.
CREATE OR REPLACE FUNCTION pgpermit._account_for_other_tables(drafted jsonb, tried jsonb, leave_out text[])
RETURNS jsonb
LANGUAGE plpgsql
AS $$
DECLARE
    left_out constant text[] := ARRAY(
        SELECT pgpermit._natural_name(address[1], address[2])
        FROM unnest(leave_out) AS given,
            pgpermit._address(pgpermit._find_table(given)) AS address
        WHERE address[1] NOT IN ('pg_catalog', 'pgpermit'));
    written_directly constant text[] := ARRAY(
        SELECT DISTINCT claimed.key
        FROM jsonb_each(drafted) AS claimed,
            jsonb_each(claimed.value) AS counter
        WHERE counter.value > coalesce(tried -> claimed.key -> counter.key, '0')
        ORDER BY 1);
    dropped constant text[] := pgpermit._without(written_directly, left_out);
BEGIN
    IF 'pg_catalog' = ANY (dropped) THEN
        PERFORM pgpermit._refuse(
            'not_proposable',
            'this runs DDL or TRUNCATE, or writes a large object, and a proposal holds only rows',
            'Use DELETE for TRUNCATE, and WITH for a temporary table. Make other changes in a migration.');
    ELSIF dropped && '{pgpermit._permit,pgpermit._vote,pgpermit._log}' THEN
        PERFORM pgpermit._refuse(
            'not_proposable',
            'this calls one of pgpermit''s own functions, whose work a proposal cannot hold',
            'Write the rows with plain statements.');
    ELSIF dropped <> '{}' THEN
        PERFORM pgpermit._refuse(
            'not_proposable',
            format('this also writes to %s, and a proposal makes only the writes to protected tables',
                pgpermit._column_list(dropped)),
            format(
                'Have an admin run: pgpermit protect %1$s. Or go without those writes: --leave-out %1$s',
                pgpermit._shell_word(dropped[1])),
            jsonb_build_object('collection', dropped[1]));
    END IF;

    RETURN to_jsonb(ARRAY(
        SELECT other.value || jsonb_build_object(
            'table_name', other.key,
            'is_left_out', other.key = ANY (written_directly))
        FROM jsonb_each(tried || (drafted - pgpermit._without(pgpermit._keys(drafted), written_directly))) AS other
        WHERE other.key <> 'pg_catalog'
        ORDER BY other.key));
END $$;

-- An unprotected table in which rows were changed or removed. Nothing of those is kept, so that cannot be undone.
CREATE OR REPLACE FUNCTION pgpermit._edited_other_table(other_writes jsonb)
RETURNS text
LANGUAGE sql IMMUTABLE
AS $$
    SELECT min(other.key)
    FROM jsonb_each(other_writes) AS other
    WHERE other.key <> 'pg_catalog'
      AND (other.value -> 'changed' > '0' OR other.value -> 'removed' > '0')
$$;
