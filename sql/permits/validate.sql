-- A problem is JSON: the check that failed and a message; for a row also its line, its code and the refusal's name.
CREATE OR REPLACE FUNCTION pgpermit._problem(check_name text, message text) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_build_array(jsonb_build_object('check', check_name, 'message', message))
$$;

-- Calls the collection's generated reader. With NULL it gives only the layout.
CREATE OR REPLACE FUNCTION pgpermit._read(c pgpermit._collection, givens jsonb[],
    OUT layout jsonb, OUT codes text[], OUT payloads jsonb[], OUT lacks_value boolean[], OUT lacks_column boolean[])
LANGUAGE plpgsql AS $$
BEGIN
    IF pgpermit._gate_function(c.id) IS NULL THEN
        PERFORM pgpermit._refuse_broken(c, 'its function is missing', 'pgpermit protect ' || pgpermit._shell_word(c.name));
    END IF;
    EXECUTE format('SELECT * FROM pgpermit._read_%s($1)', c.id) INTO layout, codes, payloads, lacks_value, lacks_column USING givens;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._is_oversized(given jsonb) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT pg_column_size(given) > 256 AND (octet_length(given::text) > 1048576 OR jsonb_path_exists(given, 'strict $.**{65}'))
$$;

-- Like _read, but a row that cannot be read has a NULL payload and raises nothing. The blocks here write nothing,
-- so they use up no transaction ids.
CREATE OR REPLACE FUNCTION pgpermit._try_read(c pgpermit._collection, givens jsonb[],
    OUT layout jsonb, OUT codes text[], OUT payloads jsonb[], OUT lacks_value boolean[], OUT lacks_column boolean[])
LANGUAGE plpgsql AS $$
DECLARE
    half constant integer := cardinality(givens) / 2;
    first record;
    second record;
BEGIN
    first := pgpermit._read(c, givens);
    layout := first.layout;
    codes := first.codes;
    payloads := first.payloads;
    lacks_value := first.lacks_value;
    lacks_column := first.lacks_column;
EXCEPTION WHEN data_exception OR integrity_constraint_violation OR program_limit_exceeded OR syntax_error OR raise_exception THEN
    IF half = 0 THEN
        SELECT (pgpermit._read(c, NULL)).layout, '{NULL}', '{NULL}', '{t}', '{t}' INTO layout, codes, payloads, lacks_value, lacks_column;
    ELSE
        first := pgpermit._try_read(c, givens[:half]);
        -- No more than 100 problems are reported, so past that the rest need not be told apart.
        IF cardinality(array_positions(first.payloads, NULL)) > 100 THEN
            SELECT array_agg(NULL::text) AS codes, array_agg(NULL::jsonb) AS payloads, array_agg(true) AS lacks_value,
                   array_agg(true) AS lacks_column INTO second FROM unnest(givens[half + 1:]);
        ELSE
            second := pgpermit._try_read(c, givens[half + 1:]);
        END IF;
        layout := first.layout;
        codes := first.codes || second.codes;
        payloads := first.payloads || second.payloads;
        lacks_value := first.lacks_value || second.lacks_value;
        lacks_column := first.lacks_column || second.lacks_column;
    END IF;
END $$;

-- A code as the values of its columns, or NULL if a composite code is not spelled as one.
CREATE OR REPLACE FUNCTION pgpermit._code_values(layout jsonb, code text) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF jsonb_array_length(layout -> 'code_columns') = 1 THEN
        RETURN jsonb_build_object(layout -> 'code_columns' ->> 0, code);
    END IF;
    BEGIN
        RETURN jsonb_object(pgpermit._texts(layout -> 'code_columns'), pgpermit._texts(code::jsonb));
    EXCEPTION WHEN data_exception THEN
        RETURN NULL;
    END;
END $$;

-- The one spelling of a code that a user typed, or NULL if no row could have it.
CREATE OR REPLACE FUNCTION pgpermit._read_code(c pgpermit._collection, code text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN (pgpermit._try_read(c, ARRAY[pgpermit._code_values((pgpermit._read(c, NULL)).layout, code)])).codes[1];
EXCEPTION WHEN SQLSTATE 'PP005' THEN
    RETURN code;  -- history can be read without a working gate
END $$;

CREATE OR REPLACE FUNCTION pgpermit._canonical_code(c pgpermit._collection, code text) RETURNS text LANGUAGE sql AS $$
    SELECT coalesce(pgpermit._read_code(c, code), code)
$$;

-- Folds a request's code and name into its payload.
CREATE OR REPLACE FUNCTION pgpermit._merge(layout jsonb, payload jsonb, code text, name text, OUT given jsonb, OUT problems jsonb)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    extra jsonb := '{}';
BEGIN
    given := coalesce(nullif(payload, 'null'), '{}');
    problems := '[]';
    IF code IS NOT NULL THEN
        extra := pgpermit._code_values(layout, code);
        IF extra IS NULL THEN
            extra := '{}';
            problems := pgpermit._problem('code', format('the code must be a JSON array with a value for each of %s', layout -> 'code_columns'));
        END IF;
    END IF;
    IF name IS NOT NULL AND layout ? 'name_column' THEN
        extra := jsonb_build_object(layout ->> 'name_column', name) || extra;
    ELSIF name IS NOT NULL THEN
        problems := problems || pgpermit._problem('payload', 'the collection has no name column: put the value in the payload');
    END IF;
    IF jsonb_typeof(given) = 'object' THEN
        IF given || extra <> extra || given THEN
            problems := problems || coalesce((
                SELECT pgpermit._problem('payload', format('the payload gives %s another value than the code or name does',
                                                           pgpermit._shown(string_agg(e.key, ', '))))
                FROM jsonb_each_text(extra) e WHERE given ->> e.key <> e.value HAVING count(*) > 0), '[]');
        END IF;
        given := given || extra;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._new_request(c pgpermit._collection, who pgpermit._caller, actor text, tool text, species text,
    role text, key text, ttl interval, will_insert boolean) RETURNS pgpermit._request LANGUAGE plpgsql AS $$
DECLARE
    r pgpermit._request := ROW(gen_random_uuid(), clock_timestamp(), who.principal, who.minted_by, coalesce(actor, pgpermit._actor(who)), tool,
        coalesce(species, CASE WHEN cardinality(c.species) = 1 THEN c.species[1] END), species IS NOT NULL,
        c.governance_role, role IS NOT NULL, key, ttl, will_insert, '[]'::jsonb);
BEGIN
    IF greatest(length(actor), length(tool), length(species), length(key)) > 2000 OR ttl <= '0' THEN
        PERFORM pgpermit._check_text('actor', actor), pgpermit._check_text('tool', tool), pgpermit._check_text('species', species),
                pgpermit._check_text('key', key), pgpermit._check_ttl('TTL', ttl, c.ttl);
    END IF;
    IF species = '' OR (c.species <> '{}' AND species <> ALL (c.species)) THEN
        r.problems := r.problems || pgpermit._problem('species', format('the species %s is not allowed%s', pgpermit._shown(species),
            ': use ' || nullif(array_to_string(c.species, ' or '), '')));
    END IF;
    IF role <> ALL ('{governed,observed,excluded}'::text[]) THEN
        r.problems := r.problems || pgpermit._problem('role', format('there is no role %s: use governed, observed or excluded', pgpermit._shown(role)));
    ELSIF role::pgpermit._governance_role < c.governance_role THEN
        r.problems := r.problems || pgpermit._problem('role', format('the role %s is weaker than the collection''s, %s', role, c.governance_role));
    ELSIF role IS NOT NULL THEN
        r.governance_role := role;
    END IF;
    IF btrim(r.actor) = '' THEN
        r.problems := r.problems || pgpermit._problem('actor', 'no actor is named');
    END IF;
    RETURN r;
END $$;

-- Everything that is wrong with one row. Slow and thorough: the write path asks only about rows that look wrong.
CREATE OR REPLACE FUNCTION pgpermit._row_problems(c pgpermit._collection, layout jsonb, given jsonb, will_insert boolean) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    problems jsonb := '[]';
    col record;
    code text;
    failure text;
BEGIN
    IF jsonb_typeof(given) IS DISTINCT FROM 'object' THEN
        RETURN pgpermit._problem('payload', 'the payload is not a JSON object of column names and values');
    ELSIF pgpermit._is_oversized(given) THEN
        RETURN pgpermit._problem('limit', 'the row is larger than 1 MiB or nested deeper than 64 levels');
    END IF;
    FOR failure IN SELECT k FROM jsonb_object_keys(given) k WHERE pgpermit._column(layout, k) IS NULL LIMIT 20 LOOP
        problems := problems || pgpermit._problem('payload',
            format('there is no column %s (the table has %s)', pgpermit._shown(failure), pgpermit._column_list(layout)));
    END LOOP;

    FOR col IN SELECT x.*, layout -> 'code_columns' ? x.name AS is_code, given -> x.name AS value
               FROM jsonb_to_recordset(layout -> 'columns')
                    x (name text, type text, input_type text, generated text, is_nullable boolean, may_be_filled boolean) LOOP
        failure := NULL;
        IF col.value IS NOT NULL AND col.generated = 'v' THEN
            failure := format('column %s is computed on reading and takes no value', pgpermit._shown(col.name));
        ELSIF col.value <> 'null' THEN
            BEGIN
                EXECUTE format('SELECT num_nulls(n.value::%s) FROM jsonb_to_record($1) n (value %s)', col.type, col.input_type)
                USING jsonb_build_object('value', col.value);
            EXCEPTION WHEN data_exception OR integrity_constraint_violation OR program_limit_exceeded OR syntax_error OR raise_exception THEN
                failure := format('column %s: %s', pgpermit._shown(col.name), pgpermit._shown(SQLERRM));
            END;
        ELSIF col.may_be_filled THEN
            NULL;
        ELSIF col.is_code THEN
            failure := format('the code''s column %s has no value, and the table does not generate one', pgpermit._shown(col.name));
        ELSIF NOT col.is_nullable AND (will_insert OR col.value IS NOT NULL) THEN
            failure := format('column %s is required', pgpermit._shown(col.name));
        END IF;
        IF failure IS NOT NULL THEN
            problems := problems || pgpermit._problem(CASE WHEN col.is_code THEN 'code' ELSE 'payload' END, failure);
        END IF;
    END LOOP;

    code := (pgpermit._try_read(c, ARRAY[(SELECT coalesce(jsonb_object_agg(e.key, e.value), '{}') FROM jsonb_each(given) e
                                         WHERE layout -> 'code_columns' ? e.key)])).codes[1];
    IF code IS NULL THEN
        RETURN problems;
    ELSIF NOT pgpermit._is_usable(code) THEN
        RETURN problems || pgpermit._problem('code', 'the code must be 1 to 1000 bytes long');
    END IF;
    IF code !~ (layout ->> 'pattern') THEN
        problems := problems || pgpermit._problem('pattern', format('the code %s does not match the pattern %s', pgpermit._shown(code), c.pattern));
    END IF;
    IF EXISTS (SELECT FROM pgpermit._live_birth(c.id, code)) THEN
        problems := problems || pgpermit._problem('born', format('%s is already born, and not by this request', pgpermit._shown(code)));
    END IF;
    RETURN problems;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_pre_birth_check(collection text, code text DEFAULT NULL, actor text DEFAULT NULL,
    payload jsonb DEFAULT NULL, name text DEFAULT NULL, species text DEFAULT NULL, role text DEFAULT NULL)
RETURNS TABLE (check_name text, message text) LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    c pgpermit._collection;
    request pgpermit._request;
    layout jsonb;
    merged record;
BEGIN
    PERFORM pgpermit.in_readable();
    BEGIN
        c := pgpermit._find_collection(collection);
        layout := pgpermit._sound_layout(c);
    EXCEPTION WHEN SQLSTATE 'PP010' OR SQLSTATE 'PP005' THEN
        RETURN QUERY SELECT 'policy', SQLERRM;
        RETURN;
    END;
    request := pgpermit._new_request(c, pgpermit._require(NULL, c), actor, NULL, species, role, NULL, NULL, true);
    merged := pgpermit._merge(layout, payload, code, name);
    RETURN QUERY SELECT p ->> 'check', p ->> 'message'
    FROM jsonb_array_elements(merged.problems || pgpermit._row_problems(c, layout, merged.given, true) || request.problems) p;
END $$;
COMMENT ON FUNCTION pgpermit.fn_pre_birth_check IS 'Every reason why a row could not be admitted, one a row. None: it is valid.';

CREATE OR REPLACE FUNCTION pgpermit._request_refusal(c pgpermit._collection, code text, problems jsonb, is_file boolean)
RETURNS pgpermit._refusal LANGUAGE plpgsql AS $$
DECLARE
    checks constant text[] := ARRAY(SELECT DISTINCT p ->> 'check' FROM jsonb_array_elements(problems) p);
    reason constant text := CASE checks WHEN '{born}' THEN 'already_born' WHEN '{conflict}' THEN 'permit_conflict'
        WHEN '{retired}' THEN 'birth_retired' WHEN '{limit}' THEN 'limit_exceeded' ELSE 'invalid_request' END;
    permit_id constant text := problems -> 0 ->> 'permit_id';
BEGIN
    RETURN pgpermit._refusal(reason,
        format('cannot admit %s %s: %s%s',
            CASE WHEN is_file THEN 'the rows into' ELSE coalesce(pgpermit._shown(code), 'the row') || ' into' END, pgpermit._shown(c.name),
            (SELECT string_agg(concat('line ' || (p ->> 'line') || ': ', p ->> 'message'), '; ')
             FROM (SELECT p FROM jsonb_array_elements(problems) p LIMIT CASE WHEN is_file THEN 3 END) x),
            CASE WHEN is_file AND jsonb_array_length(problems) > 3 THEN '; and more' END),
        CASE reason
            WHEN 'already_born' THEN format('Choose another code, or see its story with: pgpermit explain %s %s',
                pgpermit._shell_word(c.name), pgpermit._shell_word(coalesce(problems -> 0 ->> 'code', code, 'CODE')))
            WHEN 'permit_conflict' THEN format(
                'Send that request as it was, wait until its permit ends, or have its requester run: pgpermit permit cancel %s', permit_id)
            WHEN 'birth_retired' THEN 'To create the row again, make it a new request with another --key.'
            ELSE 'Correct the request and send it again.' END,
        pgpermit._about(c.name, left(code, 1000)) || jsonb_build_object('problems', problems, 'permit_id', permit_id));
END $$;
