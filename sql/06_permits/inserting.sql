-- The INSERT runs with the caller's own privileges, row security and search_path, on which the table's other triggers
-- may rely. So the functions that run it are not definers and pin nothing; they get their statements from ones that
-- are.

-- Rows that name the same columns share a statement, except that a table which refers to itself gets its rows strictly
-- in order. The gate of a partitioned table reads the whole offer for each row, so its statements are kept short.
CREATE OR REPLACE FUNCTION pgpermit._insertions(c pgpermit._collection, layout jsonb, permit_ids uuid[],
    payloads jsonb[]) RETURNS pgpermit._insertion[] LANGUAGE plpgsql STRICT AS $$
DECLARE
    is_ordered constant boolean := layout -> 'refers_to_itself';
    longest constant integer :=
        CASE WHEN layout -> 'is_partitioned' = 'true' AND NOT is_ordered THEN 100 ELSE 10000 END;
    names constant text[] := ARRAY(SELECT jsonb_object_keys(payloads[1]));
    others constant text[] := pgpermit._texts(jsonb_path_query_array(layout, '$.columns[*].name') - names);
BEGIN
    IF cardinality(payloads) <= longest AND NOT EXISTS (
        SELECT FROM (SELECT unnest(payloads)) r (payload) WHERE NOT r.payload ?& names OR r.payload ?| others)
    THEN
        RETURN ARRAY[ROW(c.id, pgpermit.in_insert_sql(layout, payloads[1]), payloads,
                         pgpermit._as_offer(permit_ids))::pgpermit._insertion];
    END IF;
    RETURN ARRAY(
        WITH placed AS (
            SELECT r.*, k.columns, row_number() OVER (PARTITION BY k.columns ORDER BY r.ordinal) AS place
            FROM unnest(permit_ids, payloads) WITH ORDINALITY r (id, payload, ordinal),
                 jsonb_path_query_array(r.payload, '$.keyvalue().key') k (columns)
        )
        SELECT ROW(c.id, pgpermit.in_insert_sql(layout, r.columns), array_agg(r.payload ORDER BY r.ordinal),
                   pgpermit._as_offer(array_agg(r.id ORDER BY r.ordinal)))::pgpermit._insertion
        FROM placed r
        GROUP BY r.columns, r.place / longest, CASE WHEN is_ordered THEN r.ordinal - r.place END
        ORDER BY min(r.ordinal));
END $$;

-- Returns the first permit that the gate did not use. An offer that an outer statement has made is put back.
CREATE OR REPLACE FUNCTION pgpermit.in_insert(insertion pgpermit._insertion, OUT unused uuid) LANGUAGE plpgsql AS $$
DECLARE
    name constant pg_catalog.text := pgpermit.in_offer_name(insertion.collection_id);
    outer_offer constant pg_catalog.text := coalesce(pg_catalog.current_setting(name, true), '');
BEGIN
    PERFORM pg_catalog.set_config(name, insertion.offer, true);
    EXECUTE insertion.statement USING insertion.payloads;
    unused := nullif(pg_catalog.left(pg_catalog.current_setting(name), 32), '');
    PERFORM pg_catalog.set_config(name, outer_offer, true);
END $$;

-- The insertions for those of the permits that are live and the caller's.
CREATE OR REPLACE FUNCTION pgpermit.in_insertions(collection text, permit_ids uuid[])
RETURNS TABLE (insertion pgpermit._insertion, may_lack_parents boolean) LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan SET work_mem = '64MB' AS $$
DECLARE
    resolved constant record := pgpermit._resolve(collection, 'prepare');
    c constant pgpermit._collection := resolved.c;
    me constant text := (resolved.who).principal;
BEGIN
    RETURN QUERY
    SELECT unnest(pgpermit._insertions(c, resolved.layout, array_agg(p.id), array_agg(p.payload))),
           (resolved.layout -> 'refers_to_itself')::boolean AND bool_or(l.usable_until IS NULL) AND count(*) > 1
    FROM (SELECT unnest(permit_ids)) x (id),
         LATERAL (SELECT * FROM pgpermit._permit y WHERE y.id = x.id AND y.collection_id = c.id LIMIT 1) p,
         LATERAL (SELECT * FROM pgpermit._live_permit y WHERE y.slot = p.slot AND y.permit_id = p.id LIMIT 1) l
    WHERE p.principal = me OR pgpermit._has_claimed(me, p.id);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._refuse_unused(permit_id uuid) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    c constant pgpermit._collection :=
        pgpermit._collection((SELECT p.collection_id FROM pgpermit._permit p WHERE p.id = permit_id));
    me constant text := (pgpermit._require('registrar', c)).principal;
    permit constant pgpermit.permit := pgpermit._show_permit(permit_id);
    facts constant jsonb := pgpermit._about(c.name, permit.entity_code) || jsonb_build_object('permit_id', permit_id);
BEGIN
    IF (permit.principal = me OR pgpermit._has_claimed(me, permit_id) OR permit.status <> 'RESERVED') IS NOT TRUE THEN
        PERFORM pgpermit._refuse('not_found', format('you have no permit %s', permit_id),
            'Send the request yourself first: that finds its permits.', facts);
    END IF;
    PERFORM pgpermit._refuse_broken(c, g.problem, g.repair, facts) FROM pgpermit._gate_problems(c) g;
    PERFORM pgpermit._refuse('not_inserted',
        format('no row used the permit for %s in %s, which is %s',
            coalesce(pgpermit._shown(permit.entity_code), 'the row'),
               pgpermit._shown(c.name), permit.status),
        CASE permit.status WHEN 'RESERVED'
             THEN 'A trigger or rule of the table dropped the row or changed its values. '
                  'Ask for the values that it stores.'
             ELSE 'Send the request again.' END, facts);
END $$;

-- Refuses unless each of the permits has its birth. Returns the post-create guard's warnings.
CREATE OR REPLACE FUNCTION pgpermit.in_confirm_used(collection text, permit_ids uuid[]) RETURNS text[]
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    c constant pgpermit._collection := pgpermit._find_collection(collection);
BEGIN
    PERFORM pgpermit._require('registrar', c);
    PERFORM pgpermit._refuse_unused(x.id)
    FROM unnest(permit_ids) x (id) WHERE (SELECT true FROM pgpermit._birth b WHERE b.permit_id = x.id) IS NULL;
    RETURN pgpermit._known_problems(c.id);
END $$;

-- The same for one permit, which it returns as it now is.
CREATE OR REPLACE FUNCTION pgpermit.in_admitted(permit pgpermit.permit) RETURNS pgpermit.permit
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    suspect_id integer;
BEGIN
    SELECT 'CONSUMED'::text, b.id, b.code, b.recorded_at,
           CASE WHEN EXISTS (SELECT FROM pgpermit._observation o WHERE o.collection_id = b.collection_id OFFSET 0)
                  OR EXISTS (SELECT FROM pgpermit._open_concern o WHERE o.collection_id = b.collection_id OFFSET 0)
                THEN b.collection_id END
    INTO permit.status, permit.birth_id, permit.entity_code, permit.consumed_at, suspect_id
    FROM pgpermit._birth b WHERE b.permit_id = permit.permit_id AND b.touched_in = pg_current_xact_id_if_assigned();
    IF NOT FOUND THEN
        PERFORM pgpermit._refuse_unused(permit.permit_id);
    ELSIF suspect_id IS NOT NULL THEN
        permit.warnings := pgpermit._known_problems(suspect_id);
    END IF;
    RETURN permit;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_use(collection text, permit_ids uuid[]) RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
    patience constant pg_catalog.text := pgpermit.in_bound_waits();
BEGIN
    PERFORM pgpermit.in_insert(s.insertion) FROM pgpermit.in_insertions(collection, permit_ids) s;
    PERFORM pg_catalog.set_config('lock_timeout', patience, true);
    RETURN pgpermit.in_confirm_used(collection, permit_ids);
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_use IS
    'Inserts the rows of the caller''s reserved permits. Returns the post-create guard''s warnings.';
