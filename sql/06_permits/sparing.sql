-- How a collection's rule spares a request its approval. It is asked only about values that the permits bind.

-- For a change, the requester also reads the rule's columns that it does not name. A spared permit expects to find them
-- as they were.
CREATE OR REPLACE FUNCTION pgpermit._with_unnamed_apart(rows pgpermit._row[]) RETURNS pgpermit._row[]
LANGUAGE plpgsql AS $$
BEGIN
    RETURN ARRAY(
        SELECT ROW(r.code, r.slot, r.payload, r.problems, r.operation,
                   coalesce(r.old_values - pgpermit._keys(u.unnamed), r.old_values),
                   coalesce(nullif(u.unnamed, '{}'), r.implied), r.cause)::pgpermit._row
        FROM unnest(rows) r,
             LATERAL (SELECT CASE r.operation WHEN 'change'
                      THEN r.old_values - pgpermit._keys(r.payload) END) u (unnamed));
END $$;

-- The request as it is to make its new permits. Rows that are done, or have their permits, do not count.
CREATE OR REPLACE FUNCTION pgpermit._under_rule(
    c pgpermit._collection,
    layout pgpermit._layout,
    INOUT request pgpermit._request,
    rows pgpermit._row[],
    standings pgpermit._standing[]
)
LANGUAGE plpgsql
AS $$
DECLARE
    bound record;
BEGIN
    SELECT bool_and((x.r).operation IS NULL OR ((x.r).operation = 'change' AND b.new_row ?& c.rule_columns))
               AS may_be_spared,
           array_agg(b.new_row) AS new_rows, array_agg(coalesce(b.new_row || (x.r).old_values, '{}')) AS old_rows
    INTO bound
    FROM pgpermit._new_rows(rows, standings) x,
        LATERAL (SELECT coalesce((x.r).implied, '{}') || (x.r).payload) b (new_row);
    IF request.approval_id IS NULL OR NOT bound.may_be_spared OR pgpermit._rule_problem(c, layout) IS NOT NULL THEN
        RETURN;
    ELSIF pgpermit._rule_holds(c, layout, bound.new_rows, bound.old_rows) THEN
        request.is_spared := true;
        request.approval_id := NULL;
        request.is_immediate := request.purpose = 'admit';
        request.expires_at := request.asked_at + least(pgpermit._exact(request.ttl), pgpermit._exact(c.ttl));
    END IF;
END $$;

-- A request for many rows is spared as a whole, and its earlier parts may have been written already.
CREATE OR REPLACE FUNCTION pgpermit._refuse_if_partly_spared(c pgpermit._collection, request pgpermit._request,
    tally jsonb) RETURNS void LANGUAGE sql AS $$
    SELECT pgpermit._refuse('needs_approval',
        format('some of these rows for %s need approval, and others were spared it before that was known',
               pgpermit._shown(c.name)),
        'Send the request again with the role governed, which asks for one approval of all. '
        'First cancel any permits that its rows already have.', pgpermit._about(c.name))
    WHERE tally -> 'approvals' ? request.approval_id::text
      AND (tally -> 'covered')::integer < (tally -> 'created')::integer + (tally -> 'found')::integer
$$;
