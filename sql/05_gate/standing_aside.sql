-- When the gate cannot judge a write: the table has lost its code, or handling its values would run a stranger's code.
-- A blocking gate then refuses the write. Any other stands aside, and lets it pass unrecorded.

-- Whether the gate may spell and compare the table's values.
CREATE OR REPLACE FUNCTION pgpermit._can_trust_types(policy pgpermit._collection, table_id regclass)
RETURNS boolean
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    IF (pgpermit._danger_in_types(table_id)).problem IS NULL THEN
        RETURN true;
    ELSIF policy.mode = 'blocking' THEN
        PERFORM pgpermit._require_owners_types(table_id);
    END IF;
    RETURN false;
END $$;

-- Whether the gate can judge this write to a changed table.
CREATE OR REPLACE FUNCTION pgpermit._can_judge(policy pgpermit._collection, layout pgpermit._layout, operation text)
RETURNS boolean
LANGUAGE plpgsql
AS $$
BEGIN
    IF layout.problem IS NULL AND layout.has_type_code THEN
        RETURN pgpermit._can_trust_types(policy, layout.table_name::regclass);
    ELSIF layout.problem IS NULL THEN
        RETURN true;
    ELSIF policy.mode <> 'blocking' THEN
        RETURN false;
    END IF;

    IF (pgpermit._collection(policy.id)).policy_version IS DISTINCT FROM policy.policy_version THEN
        RAISE serialization_failure
            USING MESSAGE = 'the table and its policy have changed since this transaction began', HINT = 'Try again.';
    ELSIF operation = 'INSERT' OR pgpermit._is_guarded(policy) OR (operation = 'UPDATE' AND layout.has_guards) THEN
        PERFORM pgpermit._require_sound_code(policy, layout);
    END IF;
    RETURN false;
END $$;
