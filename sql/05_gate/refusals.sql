-- Why the gate turns a row away. It never names a permit's values, and only such columns as the writer may see: told
-- which of them differ, anyone could guess the values one by one.

CREATE OR REPLACE FUNCTION pgpermit._may_have_near_permits(collection_id integer, code text) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (SELECT FROM pgpermit._permit p WHERE p.collection_id = $1 AND p.names_code AND p.slot = $2)
        OR EXISTS (SELECT FROM pgpermit._permit p WHERE p.collection_id = $1 AND NOT p.names_code);
END $$;

-- The latest permits for a row's code and for its values, the one offered for it, and some live ones without a code.
CREATE OR REPLACE FUNCTION pgpermit._near_permits(collection_id integer, code text, ordinal bigint, value_paths text[])
RETURNS SETOF uuid LANGUAGE sql STABLE AS $$
    (SELECT p.id FROM pgpermit._permit p
     WHERE p.collection_id = $1 AND p.names_code AND p.slot = $2 COLLATE "C" ORDER BY p.attempt DESC LIMIT 1)
    UNION
    SELECT l.permit_id FROM pgpermit._live l WHERE l.slot = $2 COLLATE "C" AND l.collection_id = $1
    UNION
    SELECT p.id FROM unnest(value_paths) path, LATERAL (
        SELECT x.id FROM pgpermit._permit x
        WHERE x.collection_id = $1 AND NOT x.names_code AND x.slot > path COLLATE "C" AND x.slot < pgpermit._past(path)
        ORDER BY x.slot DESC, x.attempt DESC LIMIT 20) p
    UNION
    SELECT p.id FROM pgpermit._permit p
    WHERE p.id = pgpermit._offered_at(decode(pgpermit._offer($1), 'hex'), ordinal)
      AND p.collection_id = $1 AND NOT p.names_code
    UNION
    (SELECT l.permit_id FROM pgpermit._live l
     WHERE l.slot > $1::text || ':' AND l.slot < pgpermit._past($1::text || ':') AND NOT l.names_code
       AND pgpermit._offer($1) = ''
     LIMIT 50)
$$;

CREATE OR REPLACE FUNCTION pgpermit._and_more(others bigint) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE others WHEN 0 THEN '' WHEN 1 THEN ' (and 1 more row)' ELSE format(' (and %s more rows)', others) END
$$;

-- Those of a permit's columns that the writer may be told of. NULL if none.
CREATE OR REPLACE FUNCTION pgpermit._nameable(rel regclass, permit_id uuid, columns text[]) RETURNS text[]
LANGUAGE sql STABLE AS $$
    SELECT array_agg(k) FROM unnest(columns) k
    WHERE pgpermit._may_select(pgpermit._acting_role(), rel, k)
       OR EXISTS (SELECT FROM pgpermit._visible_permit v WHERE v.id = permit_id)
$$;

CREATE OR REPLACE FUNCTION pgpermit._values_differ(permit_id uuid, message text, columns text[], more text, facts jsonb)
RETURNS pgpermit._refusal LANGUAGE sql STABLE AS $$
    SELECT pgpermit._refusal('values_differ',
        concat(message, CASE cardinality(columns) WHEN 1 THEN ' in column ' ELSE ' in columns ' END
                        || pgpermit._shown(array_to_string(columns, ', ')), more),
        'The permit stays usable. If the table would now store other values, cancel it and ask anew. '
        'Its requester or an approver can see its values with: pgpermit permit show ' || permit_id, facts)
$$;

CREATE OR REPLACE FUNCTION pgpermit._awaiting_approval(act text, more text, approval_id uuid, is_uncommitted boolean,
    facts jsonb) RETURNS pgpermit._refusal LANGUAGE sql STABLE AS $$
    SELECT pgpermit._refusal('awaiting_approval', format('no permit %s yet: it waits for approval%s', act, more),
        CASE WHEN is_uncommitted
             THEN 'This error rolls the request back too. Commit the request first, and write once it is approved.'
             ELSE format('Another person can give it with: pgpermit approval approve %s', approval_id) END, facts)
$$;

-- What became of a permit that can no longer be used.
CREATE OR REPLACE FUNCTION pgpermit._last_permit(id uuid) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format(CASE WHEN s.status IN ('EXPIRED', 'FAILED') THEN 'Its last permit %s at %s.'
                       WHEN s.ended_at IS NOT NULL THEN 'Its last permit was %s at %s.'
                       WHEN s.consumed_at IS NOT NULL
                            THEN 'Its last permit was used at %2$s, and a permit admits one row once.'
                       WHEN (SELECT p.cause IS NOT NULL FROM pgpermit._permit p WHERE p.id = s.permit_id)
                            THEN 'Its permit is part of the proposal ' || s.approval_id
                                 || ', which no plain statement can use.'
                       WHEN (SELECT NOT pgpermit._suits_policy(pgpermit._collection(p.collection_id), p)
                             FROM pgpermit._permit p WHERE p.id = s.permit_id)
                            THEN 'Its permit was asked for under an earlier policy, and does not meet this one.' END,
                  lower(s.status), pgpermit.in_utc_text(date_trunc('second', coalesce(s.ended_at, s.consumed_at))))
    FROM pgpermit._permit_state s WHERE s.permit_id = id
$$;

-- "differences" has the columns in which the row differs from each permit that is near it.
CREATE OR REPLACE FUNCTION pgpermit._row_refusal(c pgpermit._collection, code text, others bigint,
    differences jsonb) RETURNS pgpermit._refusal LANGUAGE plpgsql
SET enable_nestloop = on SET enable_hashjoin = off SET enable_mergejoin = off AS $$
DECLARE
    row_name constant text := format('%s in %s', pgpermit._shown(code), pgpermit._shown(c.name));
    more constant text := pgpermit._and_more(others);
    facts jsonb := pgpermit._about(c.name, left(code, 1000));
    rel constant regclass := pgpermit._table_of(pgpermit._with_notes(c));
    doubt constant pgpermit._doubt := pgpermit._doubt(pgpermit._with_notes(c), rel);
    near record;
BEGIN
    PERFORM pgpermit._require_records();
    IF doubt.bound_names <> '{}' THEN
        RETURN pgpermit._doubt_refusal(c, doubt, facts);
    ELSIF NOT pgpermit._is_usable(code) THEN
        RETURN pgpermit._refusal('unusable_code',
            format('a row for %s has no usable code%s', pgpermit._shown(c.name), more),
            format('Give %s a value of 1 to 1000 bytes.',
                pgpermit._shown(array_to_string(c.code_columns, ', '))), facts);
    ELSIF EXISTS (SELECT FROM pgpermit._live_birth(c.id, code)) THEN
        RETURN pgpermit._refusal('already_born', format('%s is already born%s', row_name, more),
            'Choose another code. If its row is gone, an admin can retire the birth with: pgpermit backfill '
                || pgpermit._shell_word(c.name), facts);
    END IF;

    -- The live permit for its code, then any with its very values, then the closest that is live.
    SELECT s.*, s.status IN ('REQUESTED', 'RESERVED') AS is_live, d.value <> '[]' AS differs, v.columns INTO near
    FROM jsonb_each(differences) d,
         LATERAL (SELECT * FROM pgpermit._permit_state x WHERE x.permit_id = d.key::uuid LIMIT 1) s,
         pgpermit._nameable(rel, s.permit_id, pgpermit._texts(d.value)) v (columns)
    WHERE s.names_code OR d.value = '[]' OR s.status IN ('REQUESTED', 'RESERVED')
    ORDER BY s.names_code AND s.status IN ('REQUESTED', 'RESERVED') DESC, s.names_code, d.value <> '[]',
             cardinality(v.columns), s.status IN ('REQUESTED', 'RESERVED') DESC, s.requested_at DESC
    LIMIT 1;
    IF near.is_live THEN
        facts := facts || jsonb_build_object('permit_id', near.permit_id, 'approval_id', near.approval_id);
        IF pgpermit._is_permit_doubtful(near.permit_id, doubt) THEN
            RETURN pgpermit._doubt_refusal(c, doubt, facts);
        ELSIF near.differs THEN
            RETURN pgpermit._values_differ(near.permit_id, format('%s differs from %s permit', row_name,
                    CASE WHEN near.names_code THEN 'its' WHEN near.columns IS NULL THEN 'every' ELSE 'the closest' END),
                near.columns, more, facts);
        ELSIF near.status = 'REQUESTED' THEN
            RETURN pgpermit._awaiting_approval('for ' || row_name, more, near.approval_id, near.is_uncommitted, facts);
        ELSIF NOT near.names_code AND NOT pgpermit._is_valid_code(code, (pgpermit._layout(c, rel)).pattern) THEN
            RETURN pgpermit._refusal('unusable_code',
                format('the code %s does not match the pattern %s%s', row_name, c.pattern, more),
                'Let the table generate codes that match, or have an admin change the pattern.', facts);
        ELSIF strpos(pgpermit._offer(c.id), pgpermit._as_offer(ARRAY[near.permit_id])) > 0
              AND (SELECT pgpermit._suits_policy(c, p) FROM pgpermit._permit p WHERE p.id = near.permit_id) THEN
            RETURN pgpermit._refusal('not_inserted', format('%s did not come where its permit was offered', row_name),
                'A trigger or rule of the table dropped an earlier row. Leave that row out.', facts);
        END IF;
    END IF;
    RETURN pgpermit._no_permit(c, code, format('no permit for %s%s', row_name, more), near.permit_id);
END $$;

-- Says what became of the row's last permit, if it had one.
CREATE OR REPLACE FUNCTION pgpermit._no_permit(c pgpermit._collection, code text, message text, last_id uuid)
RETURNS pgpermit._refusal LANGUAGE plpgsql AS $$
DECLARE
    last record;
    request constant text := format('pgpermit permit request --collection %s %s', pgpermit._shell_word(c.name),
        CASE WHEN (pgpermit._column(pgpermit._layout(c), c.code_columns[1])).has_default
             THEN '--payload JSON'
             ELSE '--code ' || pgpermit._shell_word(code) END);
BEGIN
    SELECT * INTO last FROM pgpermit._permit_state s WHERE s.permit_id = last_id;
    IF NOT last.names_code AND last.ended_at IS NULL AND last.consumed_at IS NOT NULL THEN
        RETURN pgpermit._refusal('no_permit', message,
            format('To add the same values again, make it a new request with another key: %s --key TEXT', request),
            pgpermit._about(c.name, left(code, 1000)),
            'A permit for these values has admitted its row already. '
            'Asking for them again is a replay, and reserves nothing.');
    END IF;
    RETURN pgpermit._refusal('no_permit', message, 'Request one with: ' || request,
        pgpermit._about(c.name, left(code, 1000)), pgpermit._last_permit(last_id));
END $$;
