-- The statement runs with the caller's own privileges, row security and search_path, on which the table's other
-- triggers may rely. So the functions that run it are not definers and pin nothing; they get their statements from ones
-- that are.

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

-- The statements for those of the permits that are live and the caller's.
CREATE OR REPLACE FUNCTION pgpermit.in_insertions(collection text, permit_ids uuid[])
RETURNS SETOF pgpermit._insertion
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off
SET jit = off
SET plan_cache_mode = force_generic_plan
SET work_mem = '64MB'
AS $$
DECLARE
    resolved constant record := pgpermit._resolve(collection, 'prepare',
        (SELECT p.operation::text FROM pgpermit._permit p WHERE p.id = (array_remove(permit_ids, NULL))[1]));
    c constant pgpermit._collection := resolved.c;
    me constant text := (resolved.who).principal;
BEGIN
    FOR start IN 1 .. coalesce(cardinality(permit_ids), 0) BY 10000 LOOP
        RETURN QUERY
        SELECT (listed.statement).*
        FROM (
            SELECT unnest(pgpermit._insertions(
                c,
                resolved.layout,
                array_agg(p.id),
                array_agg(pgpermit._to_write(p.operation, p.payload, p.old_values))))
            FROM (SELECT unnest(permit_ids[start:start + 9999])) x (id),
                LATERAL (SELECT * FROM pgpermit._permit y WHERE y.id = x.id AND y.collection_id = c.id LIMIT 1) p,
                LATERAL (SELECT FROM pgpermit._live y WHERE y.slot = p.slot AND y.permit_id = p.id LIMIT 1) l
            WHERE p.cause IS NULL
              AND (p.principal = me OR pgpermit._has_claimed(me, p.id))
        ) AS listed (statement);
    END LOOP;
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
    PERFORM pgpermit._refuse('wrong_state', format('the permit %s is a step of a proposal', permit_id),
        'Carry out the whole of it with: pgpermit approval apply ' || p.approval_id, facts)
    FROM pgpermit._permit p WHERE p.id = permit_id AND p.cause IS NOT NULL;
    PERFORM pgpermit._refuse_broken(c, g.problem, g.repair, facts) FROM pgpermit._gate_problems(c) g;
    PERFORM pgpermit._raise(pgpermit._doubt_refusal(c, doubt, facts))
    FROM pgpermit._doubt(c, pgpermit._table_of(c)) doubt WHERE pgpermit._is_permit_doubtful(permit_id, doubt);
    PERFORM pgpermit._refuse('stale_permit',
        format('the permit for %s in %s is stale: its row has changed or gone since the request, or a trigger or row '
               'security kept it as it was', pgpermit._shown(permit.entity_code), pgpermit._shown(c.name)),
        pgpermit._stale_hint(permit_id), facts)
    FROM pgpermit._permit p WHERE p.id = permit_id AND p.operation IS NOT NULL AND permit.status = 'RESERVED';
    PERFORM pgpermit._refuse('not_inserted',
        format('%s in %s would stay as it is: a trigger, a rule or row security keeps the %s from happening',
               pgpermit._shown(permit.entity_code), pgpermit._shown(c.name),
               CASE p.operation WHEN 'remove' THEN 'removal' ELSE 'change' END),
        'Ask for what the table really does. If a trigger turns a removal into a change, ask for that change.', facts)
    FROM pgpermit._permit p WHERE p.id = permit_id AND p.operation IS NOT NULL AND permit.status = 'REQUESTED';
    PERFORM pgpermit._refuse('not_inserted',
        format('no row used the permit for %s in %s, which is %s',
            coalesce(pgpermit._shown(permit.entity_code), 'the row'),
               pgpermit._shown(c.name), permit.status),
        CASE WHEN permit.status IN ('REQUESTED', 'RESERVED')
             THEN 'A trigger or rule of the table dropped the row or changed its values. '
                  'Ask for the values that it stores.'
             ELSE 'Send the request again.' END, facts);
END $$;

-- Refuses unless each of the permits was used. Returns the post-create guard's warnings.
CREATE OR REPLACE FUNCTION pgpermit.in_confirm_used(collection text, permit_ids uuid[]) RETURNS text[]
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    c constant pgpermit._collection := pgpermit._find_collection(collection);
BEGIN
    PERFORM pgpermit._require('registrar', c);
    PERFORM pgpermit._refuse_unused(x.id)
    FROM unnest(permit_ids) x (id) WHERE (SELECT true FROM pgpermit._record r WHERE r.permit_id = x.id) IS NULL;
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
        SELECT 'CONSUMED'::text, e.birth_id, e.code, e.recorded_at, e.collection_id
        INTO permit.status, permit.birth_id, permit.entity_code, permit.consumed_at, suspect_id
        FROM pgpermit._edit e WHERE e.permit_id = permit.permit_id AND e.touched_in = pg_current_xact_id_if_assigned();
    END IF;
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
    PERFORM pgpermit.in_insert(s) FROM pgpermit.in_insertions(collection, permit_ids) s;
    PERFORM pg_catalog.set_config('lock_timeout', patience, true);
    RETURN pgpermit.in_confirm_used(collection, permit_ids);
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_use IS
    'Carries out the caller''s reserved permits. Returns the post-create guard''s warnings.';
