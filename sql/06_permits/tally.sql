-- A large request comes in parts, in one transaction. Between them its caller keeps the tally, as JSON.
-- It only carries counts and ids. No permit or approval rests on it, so it needs no trust.

CREATE OR REPLACE FUNCTION pgpermit._first_tally(
    policy pgpermit._collection,
    request pgpermit._request,
    OUT tally pgpermit._tally
)
LANGUAGE plpgsql
AS $$
BEGIN
    tally.request_id := gen_random_uuid();
    tally.collection_name := policy.name;
    tally.started_at := request.asked_at;
    tally.new_approval := request.approval_id;
    tally.rows := 0;
    tally.created := 0;
    tally.found := 0;
    tally.replayed := 0;
    tally.edited := 0;
    tally.waiting := 0;
    tally.covered := 0;
    tally.generates_codes := false;
    tally.approvals := '{}';
    tally.replayed_approvals := '{}';
    tally.problems := '[]';
END $$;

CREATE OR REPLACE FUNCTION pgpermit._tally_from_json(
    policy pgpermit._collection,
    previous jsonb,
    OUT tally pgpermit._tally
)
LANGUAGE plpgsql
AS $$
BEGIN
    BEGIN
        tally := jsonb_populate_record(NULL::pgpermit._tally, previous);
    EXCEPTION WHEN data_exception THEN
        NULL;
    END;
    IF tally.request_id IS NULL OR tally.started_at IS NULL THEN
        PERFORM pgpermit._refuse(
            'invalid_argument',
            'previous is not the result of an earlier part of a request',
            'Pass the "request" of the last call with more => true, unchanged. Leave it out for the first part.',
            pgpermit._about(policy.name));
    END IF;
END $$;

-- For the next part's call.
CREATE OR REPLACE FUNCTION pgpermit._tally_as_json(tally pgpermit._tally)
RETURNS jsonb
LANGUAGE sql STABLE
AS $$
    SELECT
        (to_jsonb(tally) - CASE WHEN tally.warnings IS NULL THEN ARRAY['warnings'] ELSE '{}' END)
        || jsonb_build_object(
            'started_at', pgpermit.in_utc_text(tally.started_at),
            'expires_at', pgpermit.in_utc_text(tally.expires_at))
$$;

-- What the last part answers.
CREATE OR REPLACE FUNCTION pgpermit._tally_as_answer(
    tally pgpermit._tally,
    purpose pgpermit._purpose,
    OUT answer jsonb
)
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    only_for_parts constant text[] :=
        '{started_at, new_approval, waiting, covered, approvals, replayed_approvals, problems}';
    has_live_permits constant boolean := tally.created + tally.found > 0;
    status constant text := CASE
        WHEN tally.waiting > 0 THEN 'REQUESTED'
        WHEN NOT has_live_permits THEN 'FINALIZED'
        WHEN purpose = 'admit' THEN 'CONSUMED'
        ELSE 'RESERVED'
    END;
    approval_id constant uuid :=
        coalesce(tally.approvals[1], CASE WHEN NOT has_live_permits THEN tally.replayed_approvals[1] END);
BEGIN
    answer := (pgpermit._tally_as_json(tally) - only_for_parts)
        || jsonb_build_object('status', status, 'approval_id', approval_id);
    IF status IN ('CONSUMED', 'FINALIZED') THEN
        answer := answer - 'expires_at';
    END IF;
END $$;

-- A request is refused if its live permits have more than one approval, so a hundred are plenty to keep.
CREATE OR REPLACE FUNCTION pgpermit._first_distinct(ids uuid[])
RETURNS uuid[]
LANGUAGE sql IMMUTABLE
AS $$
    SELECT ARRAY(SELECT DISTINCT id FROM unnest(ids) AS id WHERE id IS NOT NULL ORDER BY id LIMIT 100)
$$;

CREATE OR REPLACE FUNCTION pgpermit._add_to_tally(INOUT tally pgpermit._tally, standings pgpermit._standing[])
LANGUAGE plpgsql
AS $$
DECLARE
    alike record;
BEGIN
    -- The rows of a part fall into very few groups, each with one approval unless it is replayed.
    FOR alike IN
        WITH by_approval AS (
            SELECT
                verdict,
                is_waiting,
                birth_id IS NOT NULL AS is_edit,
                approval_id,
                count(*) AS row_count,
                min(expires_at) AS expires_at
            FROM unnest(standings)
            GROUP BY verdict, is_waiting, is_edit, approval_id
        )
        SELECT
            verdict,
            is_waiting,
            is_edit,
            approval_id IS NOT NULL AS is_covered,
            sum(row_count) AS row_count,
            min(expires_at) AS expires_at,
            array_agg(approval_id) AS approvals
        FROM by_approval
        GROUP BY verdict, is_waiting, is_edit, is_covered
    LOOP
        tally.rows := tally.rows + alike.row_count;
        CASE alike.verdict
            WHEN 'created' THEN tally.created := tally.created + alike.row_count;
            WHEN 'found' THEN tally.found := tally.found + alike.row_count;
            WHEN 'replayed' THEN tally.replayed := tally.replayed + alike.row_count;
            ELSE NULL;
        END CASE;

        IF alike.verdict IN ('created', 'found') THEN
            tally.edited := tally.edited + CASE WHEN alike.is_edit THEN alike.row_count ELSE 0 END;
            tally.waiting := tally.waiting + CASE WHEN alike.is_waiting THEN alike.row_count ELSE 0 END;
            tally.covered := tally.covered + CASE WHEN alike.is_covered THEN alike.row_count ELSE 0 END;
            tally.expires_at := least(tally.expires_at, alike.expires_at);
        END IF;

        IF alike.is_covered AND alike.verdict = 'replayed' THEN
            tally.replayed_approvals := pgpermit._first_distinct(tally.replayed_approvals || alike.approvals);
        ELSIF alike.is_covered THEN
            tally.approvals := pgpermit._first_distinct(tally.approvals || alike.approvals);
        END IF;
    END LOOP;
END $$;
