-- Finding the permit that may have been meant for a refused row. templates/near_permits.sql compares the row with each
-- candidate.

-- Whether that comparison is worth planning.
CREATE OR REPLACE FUNCTION pgpermit._may_have_near_permits(collection_id integer, code text)
RETURNS boolean
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN EXISTS (
            SELECT
            FROM pgpermit._permit AS permit
            WHERE permit.collection_id = _may_have_near_permits.collection_id
              AND permit.names_code
              AND permit.slot = code)
        OR EXISTS (
            SELECT
            FROM pgpermit._permit AS permit
            WHERE permit.collection_id = _may_have_near_permits.collection_id
              AND NOT permit.names_code);
END $$;

-- The candidates. "ordinal" is the row's place in its statement, and "value_paths" are where its values would be filed.
CREATE OR REPLACE FUNCTION pgpermit._near_permits(collection_id integer, code text, ordinal bigint, value_paths text[])
RETURNS SETOF uuid
LANGUAGE sql STABLE
AS $$
    -- The latest permit for its code.
    (
        SELECT permit.id
        FROM pgpermit._permit AS permit
        WHERE permit.collection_id = _near_permits.collection_id
          AND permit.names_code
          AND permit.slot = code COLLATE "C"
        ORDER BY permit.attempt DESC
        LIMIT 1
    )

    UNION
    -- The live one for its code.
    SELECT live.permit_id
    FROM pgpermit._live AS live
    WHERE live.slot = code COLLATE "C"
      AND live.collection_id = _near_permits.collection_id

    UNION
    -- The latest ones for its values.
    SELECT alike.id
    FROM unnest(value_paths) AS path,
        LATERAL (
            SELECT permit.id
            FROM pgpermit._permit AS permit
            WHERE permit.collection_id = _near_permits.collection_id
              AND NOT permit.names_code
              AND permit.slot > path COLLATE "C"
              AND permit.slot < pgpermit._past(path)
            ORDER BY permit.slot DESC, permit.attempt DESC
            LIMIT 20
        ) AS alike

    UNION
    -- The one that was offered for it.
    SELECT permit.id
    FROM pgpermit._permit AS permit
    WHERE permit.id = pgpermit._offered_at(decode(pgpermit._offer(_near_permits.collection_id), 'hex'), ordinal)
      AND permit.collection_id = _near_permits.collection_id
      AND NOT permit.names_code

    UNION
    -- For a plain statement, some live ones without a code.
    (
        SELECT live.permit_id
        FROM pgpermit._live AS live
        WHERE live.slot > _near_permits.collection_id::text || ':'
          AND live.slot < pgpermit._past(_near_permits.collection_id::text || ':')
          AND NOT live.names_code
          AND pgpermit._offer(_near_permits.collection_id) = ''
        LIMIT 50
    )
$$;

-- The candidate to speak of. "differences" has the columns in which the row differs from each.
CREATE OR REPLACE FUNCTION pgpermit._nearest_permit(table_id regclass, differences jsonb)
RETURNS uuid
LANGUAGE plpgsql STRICT
AS $$
BEGIN
    RETURN (
        WITH candidate AS (
            SELECT
                state.permit_id,
                state.names_code,
                state.requested_at,
                state.status IN ('REQUESTED', 'RESERVED') AS is_live,
                difference.columns <> '[]' AS differs,
                -- Only what the writer may see counts, so the choice tells nothing of the other columns.
                cardinality(pgpermit._nameable(table_id, state.permit_id, pgpermit._texts(difference.columns)))
                    AS distance
            FROM jsonb_each(differences) AS difference (permit_id, columns),
                LATERAL (
                    SELECT *
                    FROM pgpermit._permit_state AS stored
                    WHERE stored.permit_id = difference.permit_id::uuid
                    LIMIT 1
                ) AS state
        )
        SELECT candidate.permit_id
        FROM candidate
        WHERE candidate.names_code
           OR candidate.is_live
           OR NOT candidate.differs
        ORDER BY
            -- The live permit for its code, then those without a code, and last an old one for its code.
            candidate.names_code AND candidate.is_live DESC,
            candidate.names_code,
            -- One with its very values, or else the closest.
            candidate.differs,
            candidate.distance,
            candidate.is_live DESC,
            candidate.requested_at DESC
        LIMIT 1);
END $$;
