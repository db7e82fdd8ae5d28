-- The INSERT runs with the caller's own privileges, row security and search_path, on which the table's other triggers may
-- rely. So the functions that run it are not definers and pin nothing; they get their statements from ones that are.

-- Inserts a JSON array ($1) of payloads that all name the columns of this one, or else the payload in a variable.
-- Other columns keep their defaults.
CREATE OR REPLACE FUNCTION pgpermit.in_insert_sql(layout jsonb, payload jsonb, variable text DEFAULT NULL) RETURNS text LANGUAGE plpgsql STABLE AS $$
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
        RETURN format('INSERT INTO %s SELECT%s', layout ->> 'table', CASE WHEN variable IS NULL THEN ' FROM pg_catalog.jsonb_array_elements($1)' END);
    END IF;
    -- As in COPY, a value given for an identity column is used.
    RETURN format('INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE SELECT * FROM pg_catalog.%s n (%s)', layout ->> 'table', names,
        coalesce('jsonb_to_record(' || variable || ')', 'jsonb_to_recordset($1)'), types);
END $$;

-- Tells the gate which permits a statement is meant to use: see _take_held and _take_by_values.
CREATE OR REPLACE FUNCTION pgpermit._admitting(collection_id integer, value_slot text, request_id uuid) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT collection_id::text || ':' || coalesce(split_part(value_slot, ':', 2), '') || ':' || request_id::text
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
    p constant pgpermit._permit := (SELECT x FROM pgpermit._permit x WHERE x.id = permit_id);
    c constant pgpermit._collection := pgpermit._collection(p.collection_id);
    who constant pgpermit._caller := pgpermit._require('registrar', c);
    permit constant pgpermit.permit := pgpermit._show_permit(permit_id);
    facts constant jsonb := pgpermit._about(c.name, permit.entity_code) || jsonb_build_object('permit_id', permit_id);
BEGIN
    IF (who.principal IN (p.principal, (SELECT l.claimed_by FROM pgpermit._live_row(p.slot, p.collection_id, p.id) l))
        OR permit.status <> 'RESERVED') IS NOT TRUE THEN
        PERFORM pgpermit._refuse('not_found', format('you have no permit %s', permit_id), 'Send the request yourself first: that finds its permits.', facts);
    END IF;
    PERFORM pgpermit._refuse_broken(c, g.problem, g.repair, facts) FROM pgpermit._gate_problems(c) g;
    PERFORM pgpermit._refuse('not_inserted',
        format('no row used the permit for %s in %s, which is %s', coalesce(pgpermit._shown(permit.entity_code), 'the row'),
               pgpermit._shown(c.name), permit.status),
        CASE permit.status WHEN 'RESERVED' THEN 'A trigger or rule of the table dropped the row or changed its values. Ask for the values that it stores.'
             ELSE 'Send the request again.' END, facts);
END $$;

-- The post-create guard: what is already known to be wrong with the collection. It scans nothing and refuses nothing.
CREATE OR REPLACE FUNCTION pgpermit._known_problems(collection_id integer) RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(
        (SELECT o.kind FROM pgpermit._observation o WHERE o.collection_id = $1 LIMIT 100)
        UNION
        SELECT k::text FROM unnest('{violation,backfill_after_cutoff,unaudited_bypass}'::pgpermit._concern[]) k
        WHERE (SELECT true FROM pgpermit._birth b WHERE b.concern = k AND b.collection_id = $1 ORDER BY b.concern, b.collection_id, b.id LIMIT 1)
        ORDER BY 1)
$$;

CREATE OR REPLACE FUNCTION pgpermit.in_admitted(permit pgpermit.permit) RETURNS pgpermit.permit LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    suspect_id integer;
BEGIN
    SELECT 'CONSUMED'::text, b.id, b.code, b.recorded_at,
           CASE WHEN EXISTS (SELECT FROM pgpermit._observation o WHERE o.collection_id = b.collection_id OFFSET 0)
                  OR EXISTS (SELECT FROM pgpermit._birth x WHERE x.concern IS NOT NULL) THEN b.collection_id END
    INTO permit.status, permit.birth_id, permit.entity_code, permit.consumed_at, suspect_id
    FROM pgpermit._birth b WHERE b.permit_id = permit.permit_id AND b.touched_in = pg_current_xact_id_if_assigned();
    IF NOT FOUND THEN
        PERFORM pgpermit._refuse_unused(permit.permit_id);
    ELSIF suspect_id IS NOT NULL THEN
        permit.warnings := pgpermit._known_problems(suspect_id);
    END IF;
    RETURN permit;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_admit(collection text, code text DEFAULT NULL, actor text DEFAULT NULL,
    payload jsonb DEFAULT NULL, name text DEFAULT NULL, species text DEFAULT NULL, role text DEFAULT NULL, approval uuid DEFAULT NULL,
    key text DEFAULT NULL, tool text DEFAULT NULL) RETURNS pgpermit.permit LANGUAGE plpgsql AS $$
DECLARE
    short_way constant pg_catalog.regproc := pg_catalog.to_regproc('pgpermit.' || pgpermit.in_admit_name(collection));
    admitted pgpermit.permit[];
    step record;
BEGIN
    IF short_way IS NOT NULL AND role IS NULL AND approval IS NULL THEN
        EXECUTE 'SELECT ARRAY[' || short_way::pg_catalog.text || '($1, $2, $3, $4, $5, $6, $7)]' INTO admitted
        USING code, name, payload, actor, species, key, tool;
        IF admitted[1].permit_id IS NOT NULL THEN
            RETURN admitted[1];
        END IF;
    END IF;
    step := pgpermit.in_request(collection, code, actor, payload, NULL, name, species, role, approval, key, tool, true);
    IF step.statement IS NULL THEN
        RETURN step.permit;
    END IF;
    PERFORM pgpermit.in_insert(step.statement, pg_catalog.jsonb_build_array((step.permit).payload), step.admitting);
    RETURN pgpermit.in_admitted(step.permit);
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_admit IS 'Admits one row in the caller''s transaction, or files it for approval. Returns the permit.';
