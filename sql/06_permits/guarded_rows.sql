-- What guards add to requested rows: to a birth the defaults that it implies, and to a change or a removal the values
-- that the row has now (see sighting.sql).

CREATE OR REPLACE FUNCTION pgpermit._require_guard(policy pgpermit._collection, layout pgpermit._layout, operation text)
RETURNS void
LANGUAGE plpgsql
AS $$
BEGIN
    IF operation NOT IN ('change', 'remove', 'or_change') THEN
        PERFORM pgpermit._check_choice('operation', operation, '{birth,change,remove}');
    END IF;

    IF operation = 'remove' AND NOT policy.guard_delete THEN
        PERFORM pgpermit._refuse(
            'not_guarded',
            format('removals from %s are not guarded, so a DELETE needs no permit', pgpermit._shown(policy.name)),
            format(
                'An admin can guard them with: pgpermit protect %s --guard-delete',
                pgpermit._shell_word(policy.name)),
            pgpermit._about(policy.name));
    ELSIF operation <> 'remove' AND layout.guard_keys = '{}' THEN
        PERFORM pgpermit._refuse(
            'not_guarded',
            format('no column of %s is guarded, so an UPDATE needs no permit', pgpermit._shown(policy.name)),
            format(
                'An admin can guard one with: pgpermit protect %s --guard COLUMN',
                pgpermit._shell_word(policy.name)),
            pgpermit._about(policy.name));
    END IF;
END $$;

-- Of the problems that reading a row has found, those that also hold if the row exists. It then need not match the
-- pattern, and need not name a required column. It still may not set one to NULL.
CREATE OR REPLACE FUNCTION pgpermit._problems_if_existing(requested pgpermit._row)
RETURNS jsonb[]
LANGUAGE plpgsql IMMUTABLE
AS $$
BEGIN
    RETURN ARRAY(
        SELECT jsonb_build_array(problem)
        FROM pgpermit._each_problem(requested.problems) AS problem
        WHERE problem ->> 'check' <> 'pattern'
          AND (problem ? 'is_required' AND NOT requested.payload ? (problem ->> 'column')) IS NOT TRUE);
END $$;

-- What the sighting of a row shows to be wrong with its edit, if anything. "seen" is one of the sighting's old_values.
CREATE OR REPLACE FUNCTION pgpermit._sighting_problem(
    requested pgpermit._row,
    operation text,
    code_columns text[],
    seen jsonb
)
RETURNS jsonb
LANGUAGE sql STABLE
AS $$
    SELECT CASE
        -- Reading it has already said why.
        WHEN requested.payload IS NULL
            THEN NULL
        WHEN requested.code IS NULL
            THEN CASE WHEN pgpermit._problems_if_existing(requested) = '{}' THEN pgpermit._problem(
                'code',
                'no row is named: give a value for %s',
                array_to_string(code_columns, ', '))
            END
        WHEN seen IS NULL
            THEN pgpermit._problem('missing', 'there is no row %s that you can see', requested.code)
        WHEN jsonb_typeof(seen) <> 'object'
            THEN pgpermit._problem('code', 'several rows have the code %s', requested.code)
        WHEN operation = 'change' AND requested.payload - code_columns = '{}'
            THEN pgpermit._problem('payload', 'the payload names no column to change')
        WHEN operation <> 'remove' AND requested.payload || seen <> seen
            THEN pgpermit._problem('missing', 'the row %s has changed while it was read', requested.code)
        WHEN pg_column_size(seen) > 256
            THEN pgpermit._old_values_past_limits(seen)
    END
$$;

CREATE OR REPLACE FUNCTION pgpermit._as_edit(requested pgpermit._row, operation text, code_columns text[], seen jsonb)
RETURNS pgpermit._row
LANGUAGE sql STABLE
AS $$
    SELECT ROW(
        requested.code,
        -- Its slot.
        requested.code,
        -- Its payload. That of a removal keeps only the code.
        CASE
            WHEN operation = 'remove' AND requested.payload - code_columns <> '{}'
            THEN requested.payload - pgpermit._keys(requested.payload - code_columns)
            ELSE requested.payload
        END,
        -- Its problems.
        CASE WHEN requested.problems = '{}' THEN '{}' ELSE pgpermit._problems_if_existing(requested) END
            || array_remove(ARRAY[pgpermit._sighting_problem(requested, operation, code_columns, seen)], NULL),
        CASE WHEN operation = 'remove' THEN 'remove' ELSE 'change' END::pgpermit._operation,
        -- Its old values.
        CASE WHEN jsonb_typeof(seen) = 'object' THEN seen - code_columns END,
        NULL,
        NULL
    )::pgpermit._row
$$;

-- A birth binds the guarded columns that it leaves out to their defaults. So one that needs a value and has no default
-- is "required": it cannot be left for the inserter to fill.
CREATE OR REPLACE FUNCTION pgpermit._as_guarded_birth(requested pgpermit._row, defaults jsonb, required text[])
RETURNS pgpermit._row
LANGUAGE sql STABLE
AS $$
    SELECT ROW(
        requested.code,
        requested.slot,
        requested.payload,
        CASE
            WHEN NOT requested.payload ?& required AND requested.problems = '{}'
            THEN ARRAY[pgpermit._lacking_columns(pgpermit._missing_keys(requested.payload, required), '{}')]
            ELSE requested.problems
        END,
        NULL,
        NULL,
        -- What it implies.
        CASE
            WHEN defaults || requested.payload <> requested.payload
            THEN defaults - pgpermit._keys(requested.payload)
        END,
        NULL
    )::pgpermit._row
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
    operation constant text := sighting.operation;
    code_columns constant text[] := layout.code_columns;
    defaults constant jsonb := layout.defaults;
    required text[];
BEGIN
    -- Births that name all guarded columns imply nothing, and stay as they are.
    IF operation IS NULL THEN
        PERFORM
        FROM (SELECT unnest(rows)) AS listed (requested)
        WHERE NOT (requested).payload ?& ARRAY(SELECT jsonb_object_keys(defaults))
        LIMIT 1;
        IF NOT FOUND THEN
            RETURN rows;
        END IF;
    END IF;

    IF operation IS NULL OR operation = 'or_change' THEN
        required := ARRAY(
            SELECT col.name
            FROM unnest(layout.columns) AS col
            WHERE NOT col.is_nullable
              AND defaults -> col.name = 'null');
    END IF;
    rows := ARRAY(
        SELECT CASE
            WHEN operation IS NULL OR (operation = 'or_change' AND seen IS NULL)
            THEN pgpermit._as_guarded_birth(requested, defaults, required)
            ELSE pgpermit._as_edit(requested, operation, code_columns, seen)
        END
        -- The slice keeps a sighting that is too long from adding rows.
        FROM (SELECT unnest(rows), unnest(sighting.old_values[:cardinality(rows)])) AS listed (requested, seen));

    IF layout.rule_columns IS NOT NULL AND operation IN ('change', 'or_change') THEN
        RETURN pgpermit._with_unnamed_apart(rows);
    END IF;
    RETURN rows;
END $$;
