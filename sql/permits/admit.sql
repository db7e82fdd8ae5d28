-- The INSERT runs with the caller's own privileges, row security and search_path, on which the table's other triggers may
-- rely. So the functions that run it are not definers and pin nothing; they get their statements from ones that are.

-- Inserts the payloads in $1, which all name the columns of this one. Other columns keep their defaults.
CREATE OR REPLACE FUNCTION pgpermit._insert_sql(layout jsonb, payload jsonb) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    col jsonb;
    names text;
    types text;
BEGIN
    FOR i IN 0..jsonb_array_length(layout -> 'columns') - 1 LOOP
        col := layout -> 'columns' -> i;
        IF payload ? (col ->> 'name') AND col ->> 'generated' = '' THEN
            names := concat_ws(', ', names, quote_ident(col ->> 'name'));
            types := concat_ws(', ', types, quote_ident(col ->> 'name') || ' ' || (col ->> 'input_type'));
        END IF;
    END LOOP;
    IF names IS NULL THEN
        RETURN format('INSERT INTO %s SELECT FROM pg_catalog.jsonb_array_elements($1)', layout ->> 'table');
    END IF;
    -- As in COPY, a value given for an identity column is used.
    RETURN format('INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE SELECT * FROM pg_catalog.jsonb_to_recordset($1) n (%s)', layout ->> 'table', names, types);
END $$;

-- Tells the gate which permits without a code a statement is meant to use: see _take_by_values.
CREATE OR REPLACE FUNCTION pgpermit._admitting(slot text, request_id uuid) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT split_part(slot, ':', 1) || ':' || split_part(slot, ':', 2) || ':' || request_id::text
$$;

CREATE OR REPLACE FUNCTION pgpermit.in_insert(statement text, payloads jsonb, admitting text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF admitting IS NULL THEN
        EXECUTE statement USING payloads;
    ELSE
        PERFORM pg_catalog.set_config('pgpermit.admitting', admitting, true);
        EXECUTE statement USING payloads;
        PERFORM pg_catalog.set_config('pgpermit.admitting', '', true);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._refuse_unused(permit_id uuid) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    permit constant pgpermit.permit := pgpermit._show_permit(permit_id);
    c constant pgpermit._collection := pgpermit._find_collection(permit.collection_name);
    facts constant jsonb := pgpermit._about(c.name, permit.entity_code) || jsonb_build_object('permit_id', permit_id);
    broken record;
BEGIN
    SELECT * INTO broken FROM pgpermit._gate_problems(c) LIMIT 1;
    IF FOUND THEN
        PERFORM pgpermit._refuse('gate_broken', format('the gate of %s does not work: %s', pgpermit._shown(c.name), broken.problem),
            'An admin can repair it with: ' || broken.repair, facts);
    END IF;
    PERFORM pgpermit._refuse('not_inserted',
        format('no row used the permit for %s in %s, which is %s', coalesce(pgpermit._shown(permit.entity_code), 'the row'),
               pgpermit._shown(c.name), permit.status),
        CASE permit.status WHEN 'RESERVED' THEN 'A trigger or rule of the table dropped the row or changed its values. Ask for the values that it stores.'
             ELSE 'Send the request again.' END, facts);
END $$;

-- The post-create guard: what is already known to be wrong with the collection. It scans nothing and refuses nothing.
CREATE OR REPLACE FUNCTION pgpermit._known_problems(collection_id integer) RETURNS SETOF text LANGUAGE sql STABLE AS $$
    (SELECT o.kind FROM pgpermit._observation o WHERE o.collection_id = $1 LIMIT 100)
    UNION ALL
    SELECT k::text FROM unnest('{violation,backfill_after_cutoff,unaudited_bypass}'::pgpermit._concern[]) k
    WHERE (SELECT true FROM pgpermit._birth b WHERE b.concern = k AND b.collection_id = $1 ORDER BY b.concern, b.collection_id, b.id LIMIT 1)
$$;

CREATE OR REPLACE FUNCTION pgpermit.in_admitted(permit pgpermit.permit) RETURNS pgpermit.permit LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    birth record;
BEGIN
    SELECT b.id, b.code, b.recorded_at, ARRAY(SELECT DISTINCT k FROM pgpermit._known_problems(b.collection_id) k) AS warnings INTO birth
    FROM pgpermit._birth b WHERE b.permit_id = permit.permit_id AND b.touched_in = pg_current_xact_id_if_assigned();
    IF NOT FOUND THEN
        PERFORM pgpermit._require('registrar', pgpermit._collection(p.collection_id)) FROM pgpermit._permit p WHERE p.id = permit.permit_id;
        PERFORM pgpermit._refuse_unused(permit.permit_id);
    END IF;
    permit.status := 'CONSUMED';
    permit.birth_id := birth.id;
    permit.entity_code := birth.code;
    permit.consumed_at := birth.recorded_at;
    permit.warnings := birth.warnings;
    RETURN permit;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_admit(collection text, code text DEFAULT NULL, actor text DEFAULT NULL,
    payload jsonb DEFAULT NULL, name text DEFAULT NULL, species text DEFAULT NULL, role text DEFAULT NULL, approval uuid DEFAULT NULL,
    key text DEFAULT NULL, tool text DEFAULT NULL) RETURNS pgpermit.permit LANGUAGE plpgsql AS $$
DECLARE
    step constant record := pgpermit.in_request(collection, code, actor, payload, NULL, name, species, role, approval, key, tool, true);
BEGIN
    IF step.statement IS NULL THEN
        RETURN step.permit;
    END IF;
    PERFORM pgpermit.in_insert(step.statement, pg_catalog.jsonb_build_array((step.permit).payload), step.admitting);
    RETURN pgpermit.in_admitted(step.permit);
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_admit IS 'Admits one row in the caller''s transaction, or files it for approval. Returns the permit.';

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
BEGIN
    is_ordered := resolved.layout -> 'refers_to_itself';
    RETURN QUERY
    WITH permits AS (
        SELECT x.position, p.id, p.payload, l.status = 'RESERVED' AS is_approved,
               CASE WHEN NOT p.names_code THEN pgpermit._admitting(p.slot, l.request_id) END AS admitting,
               jsonb_path_query_array(p.payload, '$.keyvalue().key') AS columns
        FROM unnest(permit_ids) WITH ORDINALITY x (id, position),
             LATERAL (SELECT * FROM pgpermit._permit y WHERE y.id = x.id LIMIT 1) p,
             LATERAL (SELECT * FROM pgpermit._live y WHERE y.slot = p.slot AND y.collection_id = c.id AND y.permit_id = p.id LIMIT 1) l
        WHERE me IN (p.principal, l.claimed_by)
    )
    SELECT pgpermit._insert_sql(resolved.layout, s.payloads -> 0), s.payloads, s.admitting, s.ids, s.is_approved, in_insert_steps.is_ordered
    FROM (SELECT jsonb_agg(g.payload ORDER BY g.position) AS payloads, array_agg(g.id ORDER BY g.position) AS ids, g.admitting,
                 g.is_approved, min(g.position) AS first
          FROM (SELECT p.*, CASE WHEN in_insert_steps.is_ordered THEN
                            p.position - row_number() OVER (PARTITION BY p.columns, p.admitting ORDER BY p.position) END AS run
                FROM permits p) g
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
    IF (SELECT count(*) FROM pgpermit._birth b WHERE b.permit_id = ANY (permit_ids)) < cardinality(permit_ids) THEN
        SELECT x.id INTO unused FROM unnest(permit_ids) x (id) WHERE (SELECT true FROM pgpermit._birth b WHERE b.permit_id = x.id) IS NULL LIMIT 1;
        IF FOUND THEN
            PERFORM pgpermit._own_permit(unused, c);
            PERFORM pgpermit._refuse_unused(unused);
        END IF;
    END IF;
    RETURN ARRAY(SELECT DISTINCT k FROM pgpermit._known_problems(c.id) k);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._own_permit(id uuid, c pgpermit._collection) RETURNS void LANGUAGE sql AS $$
    SELECT pgpermit._refuse('not_found', format('you have no permit %s in %s', id, pgpermit._shown(c.name)),
        'Send the request yourself first: that finds its permits.', pgpermit._about(c.name))
    WHERE NOT EXISTS (SELECT FROM pgpermit._permit p LEFT JOIN LATERAL pgpermit._live_row(p) l ON true
                      WHERE p.id = $1 AND p.collection_id = c.id AND (pgpermit._caller()).principal IN (p.principal, l.claimed_by))
$$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_use(collection text, permit_ids uuid[]) RETURNS text[] LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pgpermit.in_insert(s.statement, s.payloads, s.admitting) FROM pgpermit.in_insert_steps(collection, permit_ids) s;
    RETURN pgpermit.in_confirm_used(collection, permit_ids);
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_use IS 'Inserts the rows of the caller''s reserved permits. Returns the post-create guard''s warnings.';

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_admit_rows(collection text, payloads jsonb[], actor text DEFAULT NULL, species text DEFAULT NULL,
    role text DEFAULT NULL, approval uuid DEFAULT NULL, key text DEFAULT NULL, tool text DEFAULT NULL,
    OUT request jsonb, OUT permit_ids uuid[], OUT replayed boolean[]) LANGUAGE plpgsql AS $$
DECLARE
    warnings text[];
BEGIN
    SELECT r.* INTO request, permit_ids, replayed
    FROM pgpermit.fn_birth_permit_request_rows(collection, payloads, actor, NULL, species, role, approval, key, tool, will_insert => true) r;
    IF request ->> 'status' = 'RESERVED' THEN
        FOR part IN 1 .. pg_catalog.cardinality(permit_ids) BY 10000 LOOP
            warnings := pgpermit.fn_birth_permit_use(collection, permit_ids[part:part + 9999]);
        END LOOP;
        request := request || pg_catalog.jsonb_build_object('status', 'CONSUMED', 'warnings', warnings);
    END IF;
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_admit_rows IS 'Admits many rows in the caller''s transaction, all or none, or files them for one approval.';

-- Tries the inserts, halving a statement that fails until the bad rows stand alone, and keeps nothing. The table's own
-- constraints speak before the gate does, so this also works for permits that still wait for approval.
CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_rehearse(collection text, permit_ids uuid[])
RETURNS TABLE (permit_id uuid, error_state text, message text) LANGUAGE plpgsql AS $$
DECLARE
    step record;
    spans int4range[];
    span int4range;
    failures integer := 0;
BEGIN
    SET CONSTRAINTS ALL IMMEDIATE;
    <<steps>>
    FOR part IN 1 .. pg_catalog.cardinality(permit_ids) BY 10000 LOOP
        FOR step IN SELECT * FROM pgpermit.in_insert_steps(collection, permit_ids[part:part + 9999]) LOOP
            spans := ARRAY[pg_catalog.int4range(0, pg_catalog.cardinality(step.step_permits))];
            WHILE spans <> '{}' LOOP
                span := spans[1];
                spans := spans[2:];
                BEGIN
                    PERFORM pgpermit.in_insert(step.statement, pg_catalog.jsonb_path_query_array(step.payloads, '$[$first to $last]',
                        pg_catalog.jsonb_build_object('first', lower(span), 'last', upper(span) - 1)), step.admitting);
                EXCEPTION
                    WHEN transaction_rollback OR lock_not_available THEN
                        RAISE;
                    WHEN OTHERS THEN
                        IF NOT step.is_approved AND (SQLSTATE IN ('PP001', 'PP002', 'PP008') OR (SQLSTATE = '23503' AND step.is_ordered)) THEN
                            NULL;  -- only the approval is missing, or with it the earlier rows that this one refers to
                        ELSIF upper(span) - lower(span) > 1 THEN
                            spans := ARRAY[pg_catalog.int4range(lower(span), (lower(span) + upper(span)) / 2),
                                           pg_catalog.int4range((lower(span) + upper(span)) / 2, upper(span))] || spans;
                        ELSE
                            RETURN QUERY SELECT step.step_permits[upper(span)], SQLSTATE, SQLERRM;
                            failures := failures + 1;
                            EXIT steps WHEN failures = 100;
                        END IF;
                END;
            END LOOP;
        END LOOP;
    END LOOP;
    RAISE SQLSTATE 'PP999';
EXCEPTION WHEN SQLSTATE 'PP999' THEN
    RETURN;  -- the inserts are undone; the rows returned so far are not
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_rehearse IS 'Lists up to 100 of the caller''s permits whose rows the table would refuse. Keeps nothing.';
