-- The locks of a request. Everything takes them in this order, so that no two writers wait for each other:
--
--     1. the collection's turn, if it is a request for many rows; or its approval, to carry that out or withdraw it
--     2. the rows that it is about to change or remove, in the order in which it lists them
--     3. their permits, by making, ending, locking or using them
--
-- A plain UPDATE or DELETE cannot do otherwise: it has its row before the gate looks for a permit.

-- pgpermit's advisory locks share their first half ("pgpp"), so that they stay clear of the application's.
CREATE OR REPLACE FUNCTION pgpermit._turn_key(collection_id integer)
RETURNS bigint
LANGUAGE sql IMMUTABLE
AS $$
    SELECT (1885827184::bigint << 32) | collection_id
$$;

-- Requests for many rows take turns, or two that overlap in opposite order would deadlock. That is only worth a short
-- wait, once: the one that has the turn may be for other rows, and stay open for hours.
CREATE OR REPLACE FUNCTION pgpermit._take_turn(policy pgpermit._collection, may_wait boolean)
RETURNS void
LANGUAGE plpgsql
SET lock_timeout = '3s'
AS $$
BEGIN
    IF NOT pg_try_advisory_xact_lock(pgpermit._turn_key(policy.id)) AND may_wait THEN
        BEGIN
            PERFORM pg_advisory_xact_lock(pgpermit._turn_key(policy.id));
        EXCEPTION WHEN lock_not_available THEN
            NULL;
        END;
    END IF;
END $$;

-- Locks rows of the user's table as their UPDATE or DELETE will. Where it cannot, they are written without this lock.
CREATE OR REPLACE FUNCTION pgpermit._lock_rows(layout pgpermit._layout, codes text[], has_removal boolean)
RETURNS void
LANGUAGE plpgsql STRICT
AS $$
DECLARE
    query constant text := $sql$
        SELECT
        FROM unnest(%s) WITH ORDINALITY AS c (code, place)
        JOIN %s AS n ON %s
        ORDER BY c.place
        FOR %s OF n$sql$;
BEGIN
    IF NOT layout.can_see_rows
       -- Without an index, each part of a file would read the whole table once more.
       OR (cardinality(codes) > 1 AND NOT layout.is_indexed)
       OR NOT has_any_column_privilege(layout.table_name, 'UPDATE')
       -- Under forced row security, the table's policies for UPDATE would run as pgpermit.
       OR row_security_active(layout.table_name)
    THEN
        RETURN;
    END IF;
    EXECUTE format(
        query,
        pgpermit._probes_sql(layout, '$1'),
        layout.table_name,
        pgpermit._has_code_sql(layout),
        CASE WHEN has_removal THEN 'UPDATE' ELSE 'NO KEY UPDATE' END)
    USING codes;
END $$;

-- The rows that a request still has to edit.
CREATE OR REPLACE FUNCTION pgpermit._lock_requested_rows(
    layout pgpermit._layout,
    rows pgpermit._row[],
    standings pgpermit._standing[]
)
RETURNS void
LANGUAGE plpgsql
AS $$
BEGIN
    PERFORM pgpermit._lock_rows(layout, array_agg((requested).code), bool_or((requested).operation = 'remove'))
    FROM (SELECT unnest(rows), unnest(standings)) AS listed (requested, standing)
    WHERE (requested).operation IS NOT NULL
      AND (standing).verdict <> 'replayed';
END $$;

-- The rows that some permits are to edit.
CREATE OR REPLACE FUNCTION pgpermit._lock_rows_of_permits(layout pgpermit._layout, permit_ids uuid[])
RETURNS void
LANGUAGE plpgsql STRICT
AS $$
BEGIN
    PERFORM pgpermit._lock_rows(layout, array_agg(permit.slot), bool_or(permit.operation = 'remove'))
    FROM (SELECT unnest(permit_ids)) AS listed (id),
        LATERAL (SELECT * FROM pgpermit._permit WHERE id = listed.id LIMIT 1) AS permit
    WHERE permit.operation IS NOT NULL;
END $$;

-- The rows that an approved request is to edit, collection by collection.
CREATE OR REPLACE FUNCTION pgpermit._lock_rows_of_approval(approval pgpermit._approval)
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    edits record;
    policy pgpermit._collection;
BEGIN
    IF approval.edit_count = 0 OR approval.expires_at <= clock_timestamp() THEN
        RETURN;
    END IF;
    FOR edits IN
        SELECT
            permit.collection_id,
            array_agg(permit.slot ORDER BY permit.id) AS codes,
            bool_or(permit.operation = 'remove') AS has_removal
        FROM pgpermit._permit AS permit
        WHERE permit.approval_id = approval.id
          AND permit.operation IS NOT NULL
          AND (SELECT true FROM pgpermit._live WHERE slot = permit.slot AND permit_id = permit.id)
        GROUP BY permit.collection_id
        ORDER BY permit.collection_id
    LOOP
        policy := pgpermit._collection(edits.collection_id);
        PERFORM pgpermit._lock_rows(
            coalesce(pgpermit._generated_layout(policy), pgpermit._sound_layout(policy)),
            edits.codes,
            edits.has_removal);
    END LOOP;
END $$;

-- Racing copies of a request that is about to use its permits queue here. False if a permit has gone meanwhile.
CREATE OR REPLACE FUNCTION pgpermit._lock_found_permits(rows pgpermit._row[], standings pgpermit._standing[])
RETURNS boolean
LANGUAGE plpgsql
AS $$
DECLARE
    slots text[];
    permit_ids uuid[];
BEGIN
    SELECT array_agg((requested).slot), array_agg((standing).permit_id)
    INTO slots, permit_ids
    FROM (SELECT unnest(rows), unnest(standings)) AS listed (requested, standing)
    WHERE (standing).verdict = 'found';

    RETURN cardinality(permit_ids) = cardinality(ARRAY(
        SELECT 1
        FROM pgpermit._live AS live
        WHERE live.slot = ANY (slots)
          -- IS TRUE keeps this a hashed filter on the index scan.
          AND (live.permit_id IN (SELECT unnest(permit_ids))) IS TRUE
        FOR UPDATE));
END $$;
