-- The statements that insert the rows of the caller's live permits. Rows that name the same columns share a statement,
-- except that a table which refers to itself gets its rows strictly in order.
CREATE OR REPLACE FUNCTION pgpermit.in_insert_steps(collection text, permit_ids uuid[])
RETURNS TABLE (statement text, payloads jsonb, admitting text, step_permits uuid[], is_approved boolean, is_ordered boolean)
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan SET work_mem = '64MB' AS $$
DECLARE
    resolved constant record := pgpermit._resolve(collection, true);
    c constant pgpermit._collection := resolved.c;
    me constant text := (resolved.who).principal;
    wanted_collection constant integer := c.id;
    all_payloads jsonb[];
    admittings text[];
    approvals boolean[];
    are_alike boolean;
BEGIN
    is_ordered := resolved.layout -> 'refers_to_itself';
    SELECT array_agg(r.id), array_agg(r.payload), array_agg(r.admitting), array_agg(r.is_approved),
           min(r.admitting) IS NOT DISTINCT FROM max(r.admitting) AND count(r.admitting) IN (0, count(*))
           AND bool_and(r.is_approved) = bool_or(r.is_approved)
    INTO step_permits, all_payloads, admittings, approvals, are_alike
    FROM (SELECT p.id, p.payload, l.status = 'RESERVED' AS is_approved,
                 CASE WHEN NOT p.names_code THEN pgpermit._admitting(wanted_collection, p.slot, l.request_id) END COLLATE "C" AS admitting
          FROM (SELECT unnest(permit_ids)) x (id),
               LATERAL (SELECT * FROM pgpermit._permit y WHERE y.id = x.id LIMIT 1) p, pgpermit._live_row(p.slot, wanted_collection, p.id) l
          WHERE me IN (p.principal, l.claimed_by)) r;
    IF are_alike AND pgpermit._name_same_columns(all_payloads) THEN
        RETURN QUERY SELECT pgpermit.in_insert_sql(resolved.layout, all_payloads[1]), to_jsonb(all_payloads), admittings[1], step_permits,
                            approvals[1], is_ordered;
        RETURN;
    END IF;

    RETURN QUERY
    SELECT pgpermit.in_insert_sql(resolved.layout, s.payloads -> 0), s.payloads, s.admitting, s.ids, s.is_approved, is_ordered
    FROM (SELECT jsonb_agg(g.payload ORDER BY g.position) AS payloads, array_agg(g.id ORDER BY g.position) AS ids, g.admitting,
                 g.is_approved, min(g.position) AS first
          FROM (SELECT r.*, k.columns,
                       CASE WHEN is_ordered THEN r.position - row_number() OVER (PARTITION BY k.columns, r.admitting ORDER BY r.position) END AS run
                FROM unnest(step_permits, all_payloads, admittings, approvals) WITH ORDINALITY r (id, payload, admitting, is_approved, position),
                     jsonb_path_query_array(r.payload, '$.keyvalue().key') k (columns)) g
          GROUP BY g.columns, g.admitting, g.is_approved, g.run) s
    ORDER BY s.first;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.in_confirm_used(collection text, permit_ids uuid[]) RETURNS text[] LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    c constant pgpermit._collection := pgpermit._find_collection(collection);
    unused uuid;
BEGIN
    PERFORM pgpermit._require('registrar', c);
    -- Usually one statement used them all, and its note for the commit says so.
    IF NOT EXISTS (SELECT FROM pgpermit._unconfirmed u WHERE u.id = in_confirm_used.permit_ids[1] AND u.permit_ids = in_confirm_used.permit_ids) THEN
        SELECT x.id INTO unused FROM unnest(permit_ids) x (id) WHERE (SELECT true FROM pgpermit._birth b WHERE b.permit_id = x.id) IS NULL LIMIT 1;
        IF FOUND THEN
            PERFORM pgpermit._refuse_unused(unused);
        END IF;
    END IF;
    RETURN pgpermit._known_problems(c.id);
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_use(collection text, permit_ids uuid[]) RETURNS text[] LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pgpermit.in_insert(s.statement, s.payloads, s.admitting) FROM pgpermit.in_insert_steps(collection, permit_ids) s;
    RETURN pgpermit.in_confirm_used(collection, permit_ids);
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_use IS 'Inserts the rows of the caller''s reserved permits. Returns the post-create guard''s warnings.';

-- Takes parts as fn_birth_permit_request_rows does. A part is inserted as soon as it has its permits: if the request as a
-- whole turns out wrong, the last call raises, and so takes the earlier parts back.
CREATE OR REPLACE FUNCTION pgpermit.fn_birth_admit_rows(collection text, payloads jsonb[], actor text DEFAULT NULL, species text DEFAULT NULL,
    role text DEFAULT NULL, approval uuid DEFAULT NULL, key text DEFAULT NULL, tool text DEFAULT NULL, lines integer[] DEFAULT NULL,
    previous jsonb DEFAULT NULL, more boolean DEFAULT false, OUT request jsonb, OUT permit_ids uuid[], OUT replayed boolean[])
LANGUAGE plpgsql AS $$
DECLARE
    row_count constant integer := coalesce(pg_catalog.cardinality(payloads), 0);
    part record;
    warnings text[];
BEGIN
    -- An array need not start at 1; a slice of it does.
    payloads := payloads[:];
    lines := lines[:];
    request := previous;
    permit_ids := '{}';
    replayed := '{}';
    FOR start IN 1 .. greatest(row_count, 1) BY 2500 LOOP
        part := pgpermit.in_request_rows(collection, payloads[start:start + 2499], actor, NULL, species, role, approval, key, tool, true, true,
            lines[start:start + 2499], request, true);
        request := part.request;
        permit_ids := permit_ids || part.permit_ids;
        replayed := replayed || part.replayed;
        IF part.statement IS NOT NULL THEN
            PERFORM pgpermit.in_insert(part.statement, part.stored, part.admitting);
            warnings := pgpermit.in_confirm_used(collection, part.permit_ids);
        ELSIF request -> 'problems' = '[]' AND request -> 'waiting' = '0' AND false = ANY (part.replayed) THEN
            warnings := pgpermit.fn_birth_permit_use(collection, part.permit_ids);
        END IF;
    END LOOP;
    request := request || pg_catalog.jsonb_strip_nulls(pg_catalog.jsonb_build_object('warnings', warnings));
    IF NOT more THEN
        request := (pgpermit.in_request_rows(collection, '{}', actor, NULL, species, role, approval, key, tool, true, true, NULL, request, false)).request;
        request := request || CASE WHEN request ->> 'status' = 'RESERVED' THEN '{"status": "CONSUMED"}' ELSE '{}' END::pg_catalog.jsonb;
    END IF;
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_admit_rows IS 'Admits many rows in the caller''s transaction, all or none, or files them for one approval.';
