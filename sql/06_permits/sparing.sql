-- How a collection's rule spares a request its approval. It is asked only about values that the permits bind.

-- For a change, the requester also reads those of the rule's columns that it does not name. This moves them from
-- old_values to implied. A spared permit expects to find them as they were.
CREATE OR REPLACE FUNCTION pgpermit._with_unnamed_apart(rows pgpermit._row[])
RETURNS pgpermit._row[]
LANGUAGE plpgsql
AS $$
BEGIN
    RETURN ARRAY(
        SELECT ROW(
            requested.code,
            requested.slot,
            requested.payload,
            requested.problems,
            requested.operation,
            requested.old_values - ARRAY(SELECT jsonb_object_keys(unnamed.old_values)),
            coalesce(nullif(unnamed.old_values, '{}'), requested.implied),
            requested.cause
        )::pgpermit._row
        FROM unnest(rows) AS requested,
            LATERAL (
                SELECT CASE
                    WHEN requested.operation = 'change' AND requested.payload IS NOT NULL
                    THEN requested.old_values - ARRAY(SELECT jsonb_object_keys(requested.payload))
                END
                -- Works it out once for its two uses.
                OFFSET 0
            ) AS unnamed (old_values));
END $$;

-- The request as it is to make its new permits. Rows that are done, or have their permits, do not count.
CREATE OR REPLACE FUNCTION pgpermit._under_rule(
    policy pgpermit._collection,
    layout pgpermit._layout,
    INOUT request pgpermit._request,
    rows pgpermit._row[],
    standings pgpermit._standing[]
)
LANGUAGE plpgsql
AS $$
DECLARE
    may_all_be_spared boolean;
    new_rows jsonb[];
    old_rows jsonb[];
BEGIN
    IF request.approval_id IS NULL THEN
        RETURN;
    END IF;

    -- A removal is never spared, and a change only if the requester could read all of the rule's columns.
    SELECT
        bool_and(
            (requested).operation IS NULL
            OR ((requested).operation = 'change' AND bound.new_row ?& policy.rule_columns)),
        array_agg(bound.new_row),
        array_agg(coalesce(bound.new_row || (requested).old_values, '{}'))
    INTO may_all_be_spared, new_rows, old_rows
    FROM pgpermit._new_rows(rows, standings),
        LATERAL (SELECT coalesce((requested).implied, '{}') || (requested).payload) AS bound (new_row);
    IF NOT may_all_be_spared OR pgpermit._rule_problem(policy, layout) IS NOT NULL THEN
        RETURN;
    END IF;

    IF pgpermit._rule_holds(policy, layout, new_rows, old_rows) THEN
        request.is_spared := true;
        request.approval_id := NULL;
        request.is_immediate := request.purpose = 'admit';
        request.expires_at := request.asked_at + least(pgpermit._exact(request.ttl), pgpermit._exact(policy.ttl));
    END IF;
END $$;

-- A request for many rows is spared as a whole, and its earlier parts may have been written already.
CREATE OR REPLACE FUNCTION pgpermit._refuse_if_partly_spared(policy pgpermit._collection, tally pgpermit._tally)
RETURNS void
LANGUAGE plpgsql
AS $$
BEGIN
    IF tally.new_approval = ANY (tally.approvals) AND tally.covered < tally.created + tally.found THEN
        PERFORM pgpermit._refuse(
            'needs_approval',
            format(
                'some of these rows for %s need approval, and others were spared it before that was known',
                pgpermit._shown(policy.name)),
            'Send the request again with the role governed, which asks for one approval of all. '
                || 'First cancel any permits that its rows already have.',
            pgpermit._about(policy.name));
    END IF;
END $$;
