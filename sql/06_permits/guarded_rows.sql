-- What guards add to requested rows: to a birth the defaults that it implies, and to a change or a removal the values
-- that the row has now.

CREATE OR REPLACE FUNCTION pgpermit._require_guard(c pgpermit._collection, layout pgpermit._layout, operation text)
RETURNS void
LANGUAGE plpgsql
AS $$
BEGIN
    PERFORM pgpermit._check_choice('operation', operation, '{birth,change,remove}') WHERE operation <> 'or_change';
    IF operation = 'remove' AND NOT c.guard_delete THEN
        PERFORM pgpermit._refuse('not_guarded',
            format('removals from %s are not guarded, so a DELETE needs no permit', pgpermit._shown(c.name)),
            format('An admin can guard them with: pgpermit protect %s --guard-delete', pgpermit._shell_word(c.name)),
            pgpermit._about(c.name));
    ELSIF operation <> 'remove' AND layout.guard_keys = '{}' THEN
        PERFORM pgpermit._refuse('not_guarded',
            format('no column of %s is guarded, so an UPDATE needs no permit', pgpermit._shown(c.name)),
            format('An admin can guard one with: pgpermit protect %s --guard COLUMN', pgpermit._shell_word(c.name)),
            pgpermit._about(c.name));
    END IF;
END $$;

-- The query that reads the old values: those of the columns that each row names and, as far as the caller may read
-- them, of the rule's or, for a removal, of the guarded columns and the name.
CREATE OR REPLACE FUNCTION pgpermit.in_plan_sighting(collection text, operation text, payloads jsonb[], code text,
    name text, OUT query text, OUT codes text[], OUT wanted jsonb[], OUT snapshot pg_snapshot)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    resolved constant record := pgpermit._resolve(collection, 'reserve', operation);
    layout pgpermit._layout := resolved.layout;
    unnamed constant jsonb := (
        SELECT coalesce(jsonb_object_agg(k, true), '{}')
        FROM unnest(CASE operation WHEN 'remove' THEN pgpermit._guarded_columns(layout) || layout.name_column
                    ELSE layout.rule_columns END) k
        WHERE CASE WHEN k = ANY (layout.column_names)
                   THEN has_column_privilege((resolved.who).role_name::name, layout.table_name, k, 'SELECT') END);
BEGIN
    IF code IS NOT NULL OR name IS NOT NULL THEN
        payloads := ARRAY[(pgpermit._merge(layout, payloads[1], code, name)).given];
    END IF;
    SELECT array_agg((x.r).code), array_agg(CASE operation WHEN 'remove' THEN unnamed ELSE unnamed || (x.r).payload END)
    INTO codes, wanted FROM (SELECT unnest(pgpermit._read(resolved.c, payloads, false, NULL))) x (r);
    -- The query names no column that it does not need, because the caller may lack the right to read that one.
    SELECT array_agg(col), array_agg(col.name) INTO layout.columns, layout.column_names
    FROM unnest(layout.columns) col
    WHERE col.is_code OR EXISTS (SELECT FROM (SELECT unnest(wanted)) w (given) WHERE w.given ? col.name);
    query := format($sql$
        SELECT ARRAY(
            SELECT CASE count(n.%1$I) WHEN 0 THEN NULL WHEN 1 THEN (array_agg(%2$s))[1] ELSE '[]' END
            FROM unnest(%5$s, %6$s) WITH ORDINALITY c (code, given, place)
            LEFT JOIN %3$s n ON %4$s, LATERAL (SELECT c.given) g (given)
            GROUP BY c.place ORDER BY c.place)$sql$,
        layout.code_columns[1], pgpermit._object_sql(layout, of_identities => false), layout.table_name,
        pgpermit._has_code_sql(layout), pgpermit._probes_sql(layout, '$1'), pgpermit._probes_sql(layout, '$2'));
    snapshot := pg_current_snapshot();
END $$;

-- The requester reads the old values itself, so asking reveals nothing that a SELECT would not. They need no trust: a
-- permit with wrong ones is stale from the start.
CREATE OR REPLACE FUNCTION pgpermit.in_sight(collection text, operation text, payloads jsonb[], code text DEFAULT NULL,
    name text DEFAULT NULL, OUT sighting pgpermit._sighting) LANGUAGE plpgsql AS $$
DECLARE
    plan record;
BEGIN
    sighting.operation := nullif(operation, 'birth');
    IF sighting.operation IS NOT NULL AND pg_catalog.cardinality(payloads) > 0
       AND pg_catalog.array_ndims(payloads) = 1 THEN
        plan := pgpermit.in_plan_sighting(collection, operation, payloads[:], code, name);
        sighting.snapshot := plan.snapshot;
        EXECUTE plan.query INTO sighting.old_values USING plan.codes, plan.wanted;
    END IF;
END $$;

-- What keeps a row from being edited. A row that exists need neither match the pattern nor be named in full.
CREATE OR REPLACE FUNCTION pgpermit._edit_problems(r pgpermit._row, operation text, code_columns text[], old jsonb)
RETURNS jsonb[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF r.problems <> '{}' THEN
        r.problems := ARRAY(
            SELECT jsonb_build_array(p) FROM unnest(r.problems) list, jsonb_array_elements(list) p
            WHERE p ->> 'check' <> 'pattern'
              AND (p ->> 'message' !~ ' is required$' OR r.payload ? (p ->> 'column') IS NOT FALSE));
    END IF;
    RETURN r.problems || array_remove(ARRAY[CASE
        WHEN r.payload IS NULL THEN NULL
        WHEN r.code IS NULL THEN CASE WHEN r.problems = '{}'
            THEN pgpermit._problem('code', 'no row is named: give a value for %s',
                                   array_to_string(code_columns, ', ')) END
        WHEN old IS NULL THEN pgpermit._problem('missing', 'there is no row %s that you can see', r.code)
        WHEN jsonb_typeof(old) <> 'object' THEN pgpermit._problem('code', 'several rows have the code %s', r.code)
        WHEN operation = 'change' AND r.payload - code_columns = '{}'
            THEN pgpermit._problem('payload', 'the payload names no column to change')
        WHEN operation <> 'remove' AND r.payload || old <> old
            THEN pgpermit._problem('missing', 'the row %s has changed while it was read', r.code)
        WHEN pg_column_size(old) > 256 THEN pgpermit._past_limits(old) END], NULL);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._as_edit(r pgpermit._row, operation text, code_columns text[], old jsonb)
RETURNS pgpermit._row LANGUAGE sql STABLE AS $$
    SELECT ROW(r.code, r.code,
        CASE operation WHEN 'remove' THEN r.payload - pgpermit._keys(r.payload - code_columns) ELSE r.payload END,
        pgpermit._edit_problems(r, operation, code_columns, old),
        CASE operation WHEN 'remove' THEN 'remove' ELSE 'change' END,
        CASE WHEN jsonb_typeof(old) = 'object' THEN old - code_columns END, NULL, NULL)::pgpermit._row
$$;

-- A guarded column that needs a value cannot be left for the inserter to fill.
CREATE OR REPLACE FUNCTION pgpermit._as_guarded_birth(r pgpermit._row, defaults jsonb, required text[])
RETURNS pgpermit._row LANGUAGE sql STABLE AS $$
    SELECT ROW(r.code, r.slot, r.payload,
        CASE WHEN r.payload ?& required IS NOT FALSE OR r.problems <> '{}' THEN r.problems
             ELSE ARRAY[pgpermit._lacking_columns(pgpermit._missing_keys(r.payload, required), '{}')] END,
        NULL, NULL, CASE WHEN defaults || r.payload <> r.payload
            THEN defaults - pgpermit._keys(r.payload) END, NULL)::pgpermit._row
$$;

CREATE OR REPLACE FUNCTION pgpermit._with_guards(
    layout pgpermit._layout,
    rows pgpermit._row[],
    sighting pgpermit._sighting
)
RETURNS pgpermit._row[]
LANGUAGE plpgsql
AS $$
DECLARE
    code_columns constant text[] := layout.code_columns;
    defaults constant jsonb := layout.defaults;
    required constant text[] := ARRAY(
        SELECT k.name FROM unnest(layout.columns) k
        WHERE NOT k.is_nullable AND defaults -> k.name = 'null');
BEGIN
    rows := ARRAY(
        SELECT CASE WHEN sighting.operation IS NULL OR (sighting.operation = 'or_change' AND x.old IS NULL)
                    THEN pgpermit._as_guarded_birth(x.r, defaults, required)
                    ELSE pgpermit._as_edit(x.r, sighting.operation, code_columns, x.old) END
        FROM (SELECT unnest(rows), unnest(sighting.old_values[:cardinality(rows)])) x (r, old));
    RETURN CASE WHEN layout.rule_columns IS NOT NULL THEN pgpermit._with_unnamed_apart(rows) ELSE rows END;
END $$;
