-- Retiring the births of rows that are gone. A retired birth stays as history, and its code is free again.

CREATE OR REPLACE FUNCTION pgpermit._retire(policy pgpermit._collection, birth_ids bigint[], OUT retired_count bigint)
LANGUAGE plpgsql
AS $$
DECLARE
    own_permits uuid[];
    own_codes text[];
    has_violation boolean;
BEGIN
    WITH retired AS (
        UPDATE pgpermit._birth AS birth
        SET retired_at = clock_timestamp()
        WHERE birth.id = ANY (birth_ids)
          -- IS TRUE keeps the planner off the other index.
          AND (birth.retired_at IS NULL) IS TRUE
        RETURNING
            birth.code,
            birth.permit_id,
            birth.path,
            pgpermit.in_is_this_transaction(birth.touched_in, birth.recorded_at) AS is_own
    )
    SELECT
        count(*),
        array_agg(retired.permit_id) FILTER (WHERE retired.is_own),
        array_agg(retired.code)      FILTER (WHERE retired.is_own),
        bool_or(retired.path = 'violation')
    INTO retired_count, own_permits, own_codes, has_violation
    FROM retired;

    -- This transaction has used these permits, and would now commit them without their rows.
    IF own_permits IS NOT NULL THEN
        PERFORM pgpermit._confirm_at_commit(policy, own_permits, own_codes);
    END IF;
    IF has_violation THEN
        PERFORM pgpermit._drop_closed_concerns(birth_ids);
    END IF;
END $$;

-- Retires the births of those codes that are not known to have a row, and says how many those were.
CREATE OR REPLACE FUNCTION pgpermit._retire_codes(policy pgpermit._collection, codes text[], row_counts integer[])
RETURNS bigint
LANGUAGE plpgsql
AS $$
BEGIN
    RETURN pgpermit._retire(policy, ARRAY(
        SELECT birth.id
        FROM (SELECT unnest(codes), unnest(row_counts)) AS departure (code, row_count),
            pgpermit._live_birth(policy.id, departure.code) AS birth
        WHERE coalesce(departure.row_count, 0) = 0));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._retire_all(policy pgpermit._collection)
RETURNS void
LANGUAGE plpgsql
AS $$
BEGIN
    PERFORM pgpermit._retire(policy, array_agg(birth.id))
    FROM pgpermit._birth AS birth
    WHERE birth.collection_id = policy.id
      AND birth.retired_at IS NULL
    -- In parts of bounded size.
    GROUP BY birth.id / 100000;
END $$;
