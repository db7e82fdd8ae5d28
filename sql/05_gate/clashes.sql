-- New rows that did not get a birth at the first try, because their code is unusable or has a live birth already.

-- Objects to those that cannot be born, makes way for the others, and returns these. "birth_ids" are of the first try.
CREATE OR REPLACE FUNCTION pgpermit._settle_clashes(
    policy pgpermit._collection,
    codes text[],
    permit_ids uuid[],
    birth_ids bigint[],
    OUT reborn pgpermit._arrivals
)
LANGUAGE plpgsql
AS $$
DECLARE
    unusable_codes text[];
    clashing_codes text[];
    clashing_permits uuid[];
    duplicate_codes text[];
BEGIN
    WITH arrival AS (
        SELECT
            given.code,
            given.permit_id,
            pgpermit._is_usable(given.code) AS is_usable,
            row_number() OVER (PARTITION BY given.code COLLATE "C") AS copy
        FROM unnest(codes, permit_ids) AS given (code, permit_id)
    )
    SELECT
        array_agg(arrival.code)      FILTER (WHERE NOT arrival.is_usable),
        array_agg(arrival.code)      FILTER (WHERE arrival.is_usable),
        array_agg(arrival.permit_id) FILTER (WHERE arrival.is_usable)
    INTO unusable_codes, clashing_codes, clashing_permits
    FROM arrival
    WHERE NOT arrival.is_usable
       OR arrival.copy > 1
       -- Its code's birth is not one of the new ones.
       OR ((SELECT birth.id FROM pgpermit._live_birth(policy.id, arrival.code) AS birth)
            IN (SELECT unnest(birth_ids))) IS NOT TRUE;
    PERFORM pgpermit._object_to(policy, 'missing_code', unusable_codes);

    -- Each of these codes already has a live birth. If the table holds the code only once,
    -- that birth belongs to a row that is gone, and the new row may take its place.
    SELECT
        array_agg(clash.code)      FILTER (WHERE clash.row_count = 1),
        array_agg(clash.permit_id) FILTER (WHERE clash.row_count = 1),
        array_agg(clash.code)      FILTER (WHERE clash.row_count IS NULL OR clash.row_count > 1)
    INTO reborn.codes, reborn.permit_ids, duplicate_codes
    FROM unnest(clashing_codes, clashing_permits, pgpermit._count_rows(policy.id, clashing_codes))
        AS clash (code, permit_id, row_count);
    PERFORM pgpermit._object_to(policy, 'duplicate_code', duplicate_codes);
    PERFORM pgpermit._retire_codes(policy, reborn.codes, row_counts => NULL);
END $$;

-- Rows that cannot be born are refused by a blocking gate, and noted by any other. Without codes it does nothing.
CREATE OR REPLACE FUNCTION pgpermit._object_to(policy pgpermit._collection, kind text, codes text[])
RETURNS void
LANGUAGE plpgsql STRICT
AS $$
BEGIN
    IF policy.mode = 'blocking' THEN
        PERFORM pgpermit._raise(
            pgpermit._row_refusal(policy, codes[1], others => cardinality(codes) - 1, differences => NULL));
    END IF;
    INSERT INTO pgpermit._observation (collection_id, kind, count, samples)
    VALUES (policy.id, kind, cardinality(codes), CASE kind WHEN 'missing_code' THEN '{}' ELSE codes[:5] END);
END $$;
