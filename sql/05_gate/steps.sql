-- The steps in which the gate judges a statement. Each is named for the template of its query.

-- Whether the gate may spell and compare the table's values. If it may not, a blocking one refuses.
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
-- If it cannot, a blocking one refuses, and others let it pass.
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

-- "changed" is NULL for a table that has not changed.
CREATE OR REPLACE FUNCTION pgpermit._steps(
    policy pgpermit._collection,
    changed pgpermit._changed_table,
    operation text,
    level text,
    has_many_rows boolean
)
RETURNS text[]
LANGUAGE plpgsql
AS $$
DECLARE
    has_changed constant boolean := changed IS DISTINCT FROM NULL;
    judges_edits boolean := pgpermit._is_guarded(policy);
    steps text[];
BEGIN
    IF operation = 'TRUNCATE' THEN
        RETURN '{}';
    ELSIF has_changed THEN
        IF NOT pgpermit._can_judge(policy, changed.layout, operation) THEN
            RETURN '{}';
        END IF;
        judges_edits := (changed.layout).has_guards;
    END IF;
    -- In mode off only pgpermit's own statements, which offer permits, are looked at for edits.
    judges_edits := judges_edits AND (policy.mode <> 'off' OR pgpermit._offer(policy.id) <> '');

    IF operation = 'DELETE' THEN
        -- In a partitioned table a DELETE may be half of an UPDATE that moves the row.
        steps := CASE
            WHEN judges_edits AND (policy.guard_delete OR level = 'ROW') THEN '{deleted_rows,old_rows}'
            ELSE '{old_rows}'
        END::text[];
    ELSIF operation = 'UPDATE' THEN
        -- Changing a code is the end of one birth and the start of another.
        steps := CASE
            WHEN judges_edits THEN '{updated_rows,old_codes,new_codes}'
            ELSE '{old_codes,new_codes}'
        END::text[];
    ELSIF (has_many_rows OR has_changed) AND NOT pgpermit._has_permits(policy.id) THEN
        -- Asking that is worth it for many rows, and where the query has to be planned.
        steps := '{new_rows_alone}';
    ELSE
        steps := '{new_rows}';
    END IF;
    IF operation <> 'DELETE' AND pgpermit._keeps_marks(policy) THEN
        steps := steps || '{first_marks}';
    END IF;
    RETURN CASE WHEN pgpermit._may_be_drafting() THEN pgpermit._steps_in_draft(policy, operation, steps) ELSE steps END;
END $$;

-- Acts on the rows of one step, and closes their cursor.
CREATE OR REPLACE FUNCTION pgpermit._take_step(
    policy pgpermit._collection,
    step text,
    step_rows refcursor,
    written_table regclass,
    level text,
    INOUT progress pgpermit._progress
)
LANGUAGE plpgsql
AS $$
DECLARE
    judged record;
BEGIN
    IF step IN ('new_rows', 'new_rows_alone', 'new_codes') THEN
        judged := pgpermit._judge(
            policy,
            written_table,
            step_rows,
            may_be_move => level = 'ROW' AND step <> 'new_codes');
        progress.refused_code := judged.refused_code;
        progress.refused_count := judged.refused_count;
        progress.is_done := judged.refused_count > 0;
    ELSIF step IN ('updated_rows', 'deleted_rows') THEN
        progress.has_seen_removal := pgpermit._judge_edits(policy, step_rows);
    ELSIF step = 'old_codes' THEN
        -- If no code has gone, none has come.
        progress.is_done := NOT pgpermit._retire_from(policy, step_rows, may_be_move => false, is_judged => true);
    ELSIF step = 'old_rows' THEN
        PERFORM pgpermit._retire_from(policy, step_rows, level = 'ROW', is_judged => progress.has_seen_removal);
    ELSE
        -- The queries of first_marks and of a draft's notes do their own writing, and only have to run.
        MOVE step_rows;
        CLOSE step_rows;
    END IF;
END $$;
