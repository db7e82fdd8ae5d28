-- Why a request is refused. A problem is JSON: the check that failed and a message; for a row also its line and code.

-- A list of one. The message takes up to two values, which are users' text.
CREATE OR REPLACE FUNCTION pgpermit._problem(check_name text, message text, first text DEFAULT NULL,
    second text DEFAULT NULL) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN jsonb_build_array(jsonb_build_object(
        'check', check_name, 'message', format(message, pgpermit._shown(first), pgpermit._shown(second))));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._column_problem(name text, is_code boolean, message text, detail text DEFAULT NULL)
RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT pgpermit._problem(CASE WHEN is_code THEN 'code' ELSE 'payload' END, message, name, detail) -> 0
        || jsonb_build_object('column', name)
$$;

-- The next four give NULL for NULL, without being called, so that a valid row pays nothing for their words.

CREATE OR REPLACE FUNCTION pgpermit._past_limits(given jsonb) RETURNS jsonb LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    long_numbers constant jsonpath :=
        'strict $.** ? (@.type() == "number" && @ != 0 && (@.abs() > 1e30 || @.abs() < 1e-30))';
BEGIN
    IF given @? 'strict $.* ? (exists(@."pgpermit.json"))' THEN
        given := jsonb_object_agg(e.key, pgpermit._json_value(e.value)) FROM jsonb_each(given) e;
    END IF;
    -- 1e100000 is small until it is spelled out. So such numbers are spelled one by one, and only up to the limit.
    IF given @? long_numbers THEN
        PERFORM FROM (SELECT sum(length(n::text)) OVER (ROWS UNBOUNDED PRECEDING)
                      FROM jsonb_path_query(given, long_numbers) n) s (bytes)
        WHERE s.bytes > 1048576 LIMIT 1;
    END IF;
    RETURN CASE WHEN FOUND OR given @? 'strict $.**{64} ? (@.type() == "object" || @.type() == "array")'
                     OR octet_length(given::text) > 1048576
                THEN pgpermit._problem('limit', 'the row is larger than 1 MiB or nested deeper than 64 levels') END;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._invalid_code(code text, pattern text) RETURNS jsonb
LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    RETURN CASE WHEN NOT pgpermit._is_usable(code)
                THEN pgpermit._problem('code', 'the code must be 1 to 1000 bytes long')
                ELSE pgpermit._problem('pattern', 'the code %s does not match the pattern %s', code, pattern) END;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._unknown_columns(given jsonb, all_columns jsonb) RETURNS jsonb
LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    RETURN to_jsonb(ARRAY(
        SELECT pgpermit._column_problem(k, false,
            CASE WHEN all_columns ? k THEN 'column %s is computed on reading and takes no value'
                 ELSE 'there is no column %s (the table has %s)' END,
            array_to_string(pgpermit._texts(all_columns), ', '))
        FROM jsonb_object_keys(given) k LIMIT 20));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._lacking_columns(names text[], code_columns text[]) RETURNS jsonb
LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    RETURN to_jsonb(ARRAY(
        SELECT pgpermit._column_problem(k, k = ANY (code_columns),
            CASE WHEN k <> ALL (code_columns) THEN 'column %s is required'
                 ELSE 'the code''s column %s has no value, and the table does not generate one' END)
        FROM unnest(names) k));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._row_problems(c pgpermit._collection, r pgpermit._row) RETURNS jsonb
LANGUAGE sql STABLE AS $$
    SELECT to_jsonb(ARRAY(
        SELECT p - 'column' FROM unnest(r.problems) list, jsonb_array_elements(list) p
        UNION ALL
        SELECT pgpermit._problem('born', '%s is already born, and not by this request', r.code) -> 0
        FROM pgpermit._live_birth(c.id, r.code) WHERE r.operation IS NULL
        UNION ALL
        SELECT CASE (pgpermit._count_rows(c.id, ARRAY[r.code]))[1]
               WHEN 0 THEN pgpermit._problem('missing', 'the row %s has just been removed', r.code)
               ELSE pgpermit._problem('orphan', '%s has no birth, until an admin runs: pgpermit backfill %s',
                                      r.code, c.name) END -> 0
        WHERE r.old_values IS NOT NULL AND NOT EXISTS (SELECT FROM pgpermit._live_birth(c.id, r.code))))
$$;

-- Only those who may see a permit's values are told how it differs.
CREATE OR REPLACE FUNCTION pgpermit._conflict(
    layout pgpermit._layout,
    request pgpermit._request,
    r pgpermit._row,
    permit_id uuid
)
RETURNS text
LANGUAGE sql STABLE
AS $$
    SELECT format('the live permit %s, for ', p.id) || CASE
        WHEN p.cause IS NOT NULL THEN format('the proposal %s by %s', p.approval_id, p.principal)
        WHEN NOT EXISTS (SELECT FROM pgpermit._visible_permit v WHERE v.id = p.id)
            THEN 'a different request by ' || p.principal
        WHEN p.operation IS DISTINCT FROM r.operation
            THEN CASE p.operation WHEN 'change' THEN 'a change' WHEN 'remove' THEN 'its removal' ELSE 'its birth' END
        WHEN d.columns <> '{}' THEN 'other values in ' || array_to_string(d.columns, ', ')
        WHEN p.request_key IS DISTINCT FROM request.request_key THEN 'another key'
        ELSE 'another species or role' END
    FROM pgpermit._permit p, pgpermit._differences(layout, p.payload, r.payload) d (columns) WHERE p.id = permit_id
$$;

CREATE OR REPLACE FUNCTION pgpermit._stale_columns(r pgpermit._row, permit_id uuid) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT array_to_string(pgpermit.in_other_values(e, e || pgpermit._expected(r.old_values, r.implied)), ', ')
    FROM pgpermit._permit p, pgpermit._expected(p.old_values, p.implied) e
    WHERE p.id = permit_id AND EXISTS (SELECT FROM pgpermit._visible_permit v WHERE v.id = p.id)
$$;

-- The problems of the first 100 rows that have any.
CREATE OR REPLACE FUNCTION pgpermit._problems(
    c pgpermit._collection,
    layout pgpermit._layout,
    request pgpermit._request,
    rows pgpermit._row[],
    standings pgpermit._standing[],
    lines integer[]
)
RETURNS jsonb
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN to_jsonb(ARRAY(
        SELECT p || jsonb_strip_nulls(jsonb_build_object('line', x.line, 'code', left((x.r).code, 1000),
                   'permit_id', CASE WHEN (x.s).verdict >= 'retired' THEN (x.s).permit_id END))
        FROM (SELECT * FROM (SELECT unnest(rows), unnest(standings), unnest(lines)) y (r, s, line)
              WHERE (y.s).verdict >= 'invalid' LIMIT 100) x,
             coalesce((x.r).code, 'this row') subject,
             jsonb_array_elements(CASE (x.s).verdict
                 WHEN 'invalid' THEN pgpermit._row_problems(c, x.r)
                 WHEN 'repeated' THEN pgpermit._problem('repeated', '%s is also on %s', subject, coalesce(
                     'line ' || nullif(lines[array_position(ARRAY(SELECT o.slot FROM unnest(rows) o), (x.r).slot)],
                                       x.line),
                     'an earlier line'))
                 WHEN 'retired' THEN pgpermit._problem('retired',
                     'this request already admitted %s, which was deleted since', subject)
                 WHEN 'stale' THEN pgpermit._problem('stale',
                                                     'the permit for %s is stale: %s has changed since the request',
                     subject, coalesce(pgpermit._stale_columns(x.r, (x.s).permit_id), 'the row'))
                 ELSE pgpermit._problem('conflict', '%s has %s', subject,
                     pgpermit._conflict(layout, request, x.r, (x.s).permit_id))
             END) p));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._refuse_request(c pgpermit._collection, operation text, code text, problems jsonb,
    is_file boolean) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    checks constant text[] := ARRAY(SELECT DISTINCT p ->> 'check' FROM jsonb_array_elements(problems) p);
    reason constant text := CASE checks WHEN '{born}' THEN 'already_born' WHEN '{conflict}' THEN 'permit_conflict'
        WHEN '{retired}' THEN 'birth_retired' WHEN '{limit}' THEN 'limit_exceeded'
        WHEN '{stale}' THEN 'stale_permit' WHEN '{missing}' THEN 'no_such_row' ELSE 'invalid_request' END;
    permit_id constant text := problems -> 0 ->> 'permit_id';
BEGIN
    PERFORM pgpermit._refuse(reason,
        format('cannot ' || CASE operation WHEN 'change' THEN 'change %s in' WHEN 'remove' THEN 'remove %s from'
                                           ELSE 'admit %s into' END || ' %s: %s%s',
            CASE WHEN is_file THEN 'the rows' ELSE coalesce(pgpermit._shown(code), 'the row') END,
            pgpermit._shown(c.name),
            (SELECT string_agg(concat('line ' || (p ->> 'line') || ': ', p ->> 'message'), '; ')
             FROM (SELECT p FROM jsonb_array_elements(problems) p LIMIT CASE WHEN is_file THEN 3 END) x),
            CASE WHEN is_file AND jsonb_array_length(problems) > 3 THEN '; and more' END),
        CASE reason
            WHEN 'already_born' THEN format('Choose another code, or see its story with: pgpermit explain %s %s',
                pgpermit._shell_word(c.name), pgpermit._shell_word(coalesce(problems -> 0 ->> 'code', code, 'CODE')))
            WHEN 'permit_conflict'
                THEN 'Send that request as it was, wait until its permit ends, or have its requester run: '
                     'pgpermit permit cancel ' || permit_id
            WHEN 'birth_retired' THEN 'To create the row again, make it a new request with another --key.'
            WHEN 'stale_permit' THEN pgpermit._stale_hint(permit_id::uuid)
            WHEN 'no_such_row' THEN 'Check the code. To add a row, use: pgpermit admit'
            ELSE 'Correct the request and send it again.' END,
        pgpermit._about(c.name, left(code, 1000)) || jsonb_build_object('problems', problems, 'permit_id', permit_id));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._refuse_approval(c pgpermit._collection, code text, approval uuid) RETURNS void
LANGUAGE sql AS $$
    SELECT pgpermit._refuse('approval_mismatch',
        format('the approval %s does not cover this request for %s%s', approval,
            pgpermit._shown(code) || ' in ', pgpermit._shown(c.name)),
        'An approval covers one request, with the values shown to the approver, once. '
        'Leave --approval out to ask for a new one.',
        pgpermit._about(c.name, code) || jsonb_build_object('approval_id', approval))
$$;

CREATE OR REPLACE FUNCTION pgpermit.fn_pre_birth_check(collection text, code text DEFAULT NULL, actor text DEFAULT NULL,
    payload jsonb DEFAULT NULL, name text DEFAULT NULL, species text DEFAULT NULL, role text DEFAULT NULL)
RETURNS TABLE (check_name text, message text) LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET lock_timeout = '10s' AS $$
DECLARE
    c pgpermit._collection;
    request pgpermit._request;
    merged record;
BEGIN
    PERFORM pgpermit.in_readable();
    BEGIN
        c := pgpermit._find_collection(collection);
        merged := pgpermit._merge(pgpermit._sound_layout(c), payload, code, name);
    EXCEPTION WHEN SQLSTATE 'PP010' OR SQLSTATE 'PP005' THEN
        RETURN QUERY SELECT 'policy', SQLERRM;
        RETURN;
    END;
    request :=
        pgpermit._checked_request(c, pgpermit._require(NULL, c), 'admit', actor, NULL, species, role, NULL, NULL, NULL);
    RETURN QUERY SELECT p ->> 'check', p ->> 'message' FROM jsonb_array_elements(
        merged.problems || pgpermit._row_problems(c, (pgpermit._read(c, ARRAY[merged.given], true, NULL))[1])
        || request.problems) p;
END $$;
COMMENT ON FUNCTION pgpermit.fn_pre_birth_check IS
    'Every reason why a row could not be admitted, one a row. None: it is valid.';
