-- The wording that the refusals of new rows and of edits share.
--
-- A refusal never names a permit's values, and names only such columns as the writer may see. Told which of them
-- differ, anyone could guess the values one by one.

-- Those of a permit's columns that the writer may be told of. NULL if there are none.
CREATE OR REPLACE FUNCTION pgpermit._nameable(table_id regclass, permit_id uuid, column_names text[])
RETURNS text[]
LANGUAGE sql STABLE
AS $$
    SELECT array_agg(column_name)
    FROM unnest(column_names) AS column_name
    WHERE pgpermit._may_select(pgpermit._acting_role(), table_id, column_name)
       OR EXISTS (SELECT FROM pgpermit._visible_permit AS visible WHERE visible.id = permit_id)
$$;

-- A refusal is about one row. This counts the others that were refused with it.
CREATE OR REPLACE FUNCTION pgpermit._and_more(others bigint)
RETURNS text
LANGUAGE sql STABLE
AS $$
    SELECT CASE others
        WHEN 0 THEN ''
        WHEN 1 THEN ' (and 1 more row)'
        ELSE format(' (and %s more rows)', others)
    END
$$;

CREATE OR REPLACE FUNCTION pgpermit._values_differ(
    permit_id uuid,
    message text,
    column_names text[],
    others bigint,
    facts jsonb
)
RETURNS pgpermit._refusal
LANGUAGE sql STABLE
AS $$
    SELECT pgpermit._refusal('values_differ',
        concat(
            message,
            CASE cardinality(column_names) WHEN 1 THEN ' in column ' ELSE ' in columns ' END
                || pgpermit._shown(array_to_string(column_names, ', ')),
            pgpermit._and_more(others)),
        'The permit stays usable. If the table would now store other values, cancel it and ask anew. '
            || 'Its requester or an approver can see its values with: pgpermit permit show ' || permit_id,
        facts)
$$;

CREATE OR REPLACE FUNCTION pgpermit._awaiting_approval(
    act text,
    others bigint,
    approval_id uuid,
    is_uncommitted boolean,
    facts jsonb
)
RETURNS pgpermit._refusal
LANGUAGE sql STABLE
AS $$
    SELECT pgpermit._refusal('awaiting_approval',
        format('no permit %s yet: it waits for approval%s', act, pgpermit._and_more(others)),
        CASE
            WHEN is_uncommitted
            THEN 'This error rolls the request back too. Commit the request first, and write once it is approved.'
            ELSE format('Another person can give it with: pgpermit approval approve %s', approval_id)
        END,
        facts)
$$;

-- What became of a permit that cannot be used. NULL if there is nothing to say.
CREATE OR REPLACE FUNCTION pgpermit._last_permit(permit_id uuid)
RETURNS text
LANGUAGE sql STABLE
AS $$
    SELECT CASE
        WHEN state.status IN ('EXPIRED', 'FAILED')
            THEN format('Its last permit %s at %s.', lower(state.status), moment.spelled)
        WHEN state.ended_at IS NOT NULL
            THEN format('Its last permit was %s at %s.', lower(state.status), moment.spelled)
        WHEN state.consumed_at IS NOT NULL
            THEN format('Its last permit was used at %s, and a permit admits one row once.', moment.spelled)
        WHEN permit.cause IS NOT NULL
            THEN format('Its permit is part of the proposal %s, which no plain statement can use.', state.approval_id)
        WHEN NOT pgpermit._suits_policy(pgpermit._collection(permit.collection_id), permit)
            THEN 'Its permit was asked for under an earlier policy, and does not meet this one.'
    END
    FROM pgpermit._permit_state AS state,
        pgpermit._permit AS permit,
        pgpermit.in_utc_text(date_trunc('second', coalesce(state.ended_at, state.consumed_at))) AS moment (spelled)
    WHERE state.permit_id = _last_permit.permit_id
      AND permit.id = _last_permit.permit_id
$$;
