-- From payloads to rows. templates/read_row.sql has the rule.

-- NULL if the table has changed since its functions were generated.
CREATE OR REPLACE FUNCTION pgpermit._generated_layout(c pgpermit._collection, OUT layout pgpermit._layout)
LANGUAGE plpgsql AS $$
DECLARE
    answer pgpermit._layout[];
BEGIN
    IF pgpermit._gate_function(c.id) IS NULL THEN
        PERFORM pgpermit._refuse_broken(c, 'its function is missing',
            'pgpermit protect ' || pgpermit._shell_word(c.name));
    END IF;
    -- In an array, because INTO would spread a composite over the variable's fields.
    EXECUTE format('SELECT ARRAY[(pgpermit._read_%s(NULL, NULL, NULL)).layout]', c.id) INTO answer;
    layout := answer[1];
END $$;

-- Whether a row has to have all that an INSERT needs.
CREATE OR REPLACE FUNCTION pgpermit._will_insert(purpose pgpermit._purpose, sighting pgpermit._sighting) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT purpose <> 'reserve' AND sighting.operation = 'or_change' IS NOT FALSE $$;

-- The blocks here and below write nothing, so they use up no transaction ids.
CREATE OR REPLACE FUNCTION pgpermit._read(c pgpermit._collection, givens jsonb[], will_insert boolean, key text)
RETURNS pgpermit._row[] LANGUAGE plpgsql AS $$
DECLARE
    rows pgpermit._row[];
BEGIN
    BEGIN
        EXECUTE format('SELECT (pgpermit._read_%s($1, $2, $3)).rows', c.id) INTO rows USING givens, will_insert, key;
    EXCEPTION WHEN OTHERS THEN
        NULL;
    END;
    -- Problems are confirmed on the table as it is: a trigger's function may have begun to fill a column.
    IF rows IS NULL OR EXISTS (SELECT FROM (SELECT unnest(rows)) x (r) WHERE (x.r).problems <> '{}') THEN
        RETURN pgpermit._read_with_care(c, givens, will_insert, key);
    END IF;
    RETURN rows;
END $$;

-- Sets the values that cannot be read aside, so that all of a row's problems are reported at once. It stops at the
-- hundredth such row.
CREATE OR REPLACE FUNCTION pgpermit._read_with_care(c pgpermit._collection, givens jsonb[], will_insert boolean,
    key text, OUT rows pgpermit._row[]) LANGUAGE plpgsql AS $$
DECLARE
    layout constant pgpermit._layout := pgpermit._sound_layout(c);
    query constant text := pgpermit._query('read_rows', pgpermit._parts_for_execute(c.id, layout));
    faults jsonb[];
BEGIN
    EXECUTE query INTO rows USING givens, will_insert, key;
EXCEPTION WHEN OTHERS THEN
    FOR i IN 1 .. cardinality(givens) LOOP
        faults[i] := pgpermit._unreadable_values(layout, givens[i]);
        EXIT WHEN faults[i] <> '[]' AND cardinality(array_remove(faults, '[]')) = 100;
    END LOOP;
    EXECUTE query INTO rows USING ARRAY(
        SELECT CASE WHEN jsonb_typeof(givens[i]) = 'object'
                    THEN givens[i] - pgpermit._texts(jsonb_path_query_array(faults[i], '$[*].column')) ELSE '{}' END
        FROM generate_subscripts(faults, 1) i), will_insert, key;
    FOR i IN 1 .. cardinality(faults) LOOP
        CONTINUE WHEN faults[i] = '[]';
        rows[i].payload := NULL;
        -- A column that was set aside is not also missing.
        rows[i].problems := faults[i] || ARRAY(
            SELECT jsonb_build_array(p) FROM unnest(rows[i].problems) list, jsonb_array_elements(list) p
            WHERE jsonb_typeof(givens[i]) = 'object'
              AND NOT faults[i] @> jsonb_build_array(jsonb_build_object('column', p -> 'column')));
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._type_error(layout pgpermit._layout, given jsonb)
RETURNS text
LANGUAGE plpgsql
AS $$
BEGIN
    EXECUTE format('SELECT FROM (SELECT $1) g (given), %s n', layout.typed_sql) USING given;
    RETURN NULL;
EXCEPTION WHEN data_exception OR integrity_constraint_violation OR program_limit_exceeded OR syntax_error
            OR undefined_object OR undefined_table OR raise_exception OR internal_error THEN
    RETURN SQLERRM;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._unreadable_values(layout pgpermit._layout, given jsonb)
RETURNS jsonb
LANGUAGE plpgsql
AS $$
BEGIN
    IF jsonb_typeof(given) IS DISTINCT FROM 'object' THEN
        RETURN pgpermit._problem('payload', 'the payload is not a JSON object of column names and values');
    ELSIF pgpermit._type_error(layout, given) IS NULL THEN
        RETURN '[]';
    END IF;
    RETURN to_jsonb(ARRAY(
        SELECT pgpermit._column_problem(e.key, e.key = ANY (layout.code_columns), 'column %s: %s', x.message)
        FROM jsonb_each(given) e, pgpermit._type_error(layout, jsonb_build_object(e.key, e.value)) x (message)
        WHERE x.message IS NOT NULL));
END $$;

-- The one spelling of a code that a user typed, or NULL if no row could have it.
CREATE OR REPLACE FUNCTION pgpermit._read_code(c pgpermit._collection, code text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN ((pgpermit._read(c, ARRAY[pgpermit._code_values(
        coalesce(pgpermit._generated_layout(c), pgpermit._sound_layout(c)), code)], false, NULL))[1]).code;
EXCEPTION WHEN SQLSTATE 'PP005' THEN
    RETURN code;  -- history can be read without a working gate
END $$;

CREATE OR REPLACE FUNCTION pgpermit._canonical_code(c pgpermit._collection, code text) RETURNS text LANGUAGE sql AS $$
    SELECT coalesce(pgpermit._read_code(c, code), code)
$$;

-- Identical rows without a code are that many rows. Each takes the next copy's slot, after those of earlier parts.
CREATE OR REPLACE FUNCTION pgpermit._number_copies(c pgpermit._collection, request pgpermit._request,
    rows pgpermit._row[]) RETURNS pgpermit._row[] LANGUAGE plpgsql AS $$
BEGIN
    RETURN ARRAY(
        WITH pathed AS (
            SELECT r.*, CASE WHEN r.code IS NULL THEN pgpermit._first_steps(r.slot, 4) END COLLATE "C" AS path
            FROM unnest(rows) WITH ORDINALITY r
        ), counted AS (
            SELECT r.*, row_number() OVER copies AS copy,
                CASE WHEN row_number() OVER copies = 1 AND request.earlier_rows > 0 THEN (
                    SELECT count(*) FROM pgpermit._permit p
                    WHERE p.collection_id = c.id AND NOT p.names_code
                      AND p.slot > r.path AND p.slot < pgpermit._past(r.path) AND pgpermit._is_in_request(p, request)
                ) ELSE 0 END AS earlier
            FROM pathed r WINDOW copies AS (PARTITION BY r.path ORDER BY r.ordinality)
        )
        SELECT ROW(r.code,
                   coalesce(r.code, pgpermit._copy_slot(r.path, r.copy + max(r.earlier) OVER (PARTITION BY r.path))),
                   r.payload, r.problems, r.operation, r.old_values, r.implied, r.cause)::pgpermit._row
        FROM counted r ORDER BY r.ordinality);
END $$;
