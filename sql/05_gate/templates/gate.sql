-- The one function of a table's triggers. Only it can read new_rows and old_rows, so it opens a query on them for each
-- step, and hands that to _take_step.
-- The settings keep a plan that was made for an empty table on its indexes when the table has grown.
-- In a query that has the row n in scope, every name is qualified (p.*, not p): a bare one may be the user's column.
CREATE OR REPLACE FUNCTION pgpermit._gate_{{id}}()
RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off
SET jit = off
SET plan_cache_mode = force_generic_plan
AS $$
#variable_conflict use_column
DECLARE
    -- Whether the queries that are written out here still suit the table.
    is_unchanged constant boolean :=
        {{table_if_unchanged}} = {{written_table}};
BEGIN{{type_check}}
    -- Most updates are of one row, and leave its code and its guarded columns alone.
    IF is_unchanged AND TG_OP = 'UPDATE' AND pgpermit._offer({{id}}) = '' AND NOT pgpermit._may_be_drafting() THEN
        {{> free_update}}
    END IF;

    <<gate>>
    DECLARE
        policy constant pgpermit._collection := {{built_in_policy}};
        changed pgpermit._changed_table;
        has_many_rows boolean;
        step text;
        step_rows refcursor;
        progress pgpermit._progress;
    BEGIN
        IF is_unchanged IS NOT TRUE THEN
            -- The table has changed since this function was generated, or is another table.
            {{> changed_table}}
        ELSIF TG_OP = 'INSERT' AND NOT pgpermit._may_be_drafting() THEN
            -- The short way for one row. Where it cannot finish, it has written nothing, and the steps below follow.
            {{> on_insert_one}}
            has_many_rows := EXISTS (SELECT FROM {{new_rows}} n OFFSET 1000);
        END IF;

        FOREACH step IN ARRAY pgpermit._steps(policy, changed, TG_OP, TG_LEVEL, has_many_rows) LOOP
            IF is_unchanged IS NOT TRUE THEN
                OPEN step_rows NO SCROLL FOR
                    EXECUTE pgpermit._query(step, changed.query_parts) USING {{new_and_old}}, policy;

            -- The new rows, each with the permits that fit it.
            ELSIF step = 'new_rows' THEN
                OPEN step_rows NO SCROLL FOR
                    {{> new_rows}};

            -- The same where the collection has no permit at all.
            ELSIF step = 'new_rows_alone' THEN
                OPEN step_rows NO SCROLL FOR
                    {{> new_rows_alone}};

            -- The codes that a DELETE took away.
            ELSIF step = 'old_rows' THEN
                OPEN step_rows NO SCROLL FOR
                    {{> old_rows}};

            -- The codes that an UPDATE took away, and those that it gave, each with the permit that fits it.
            ELSIF step = 'old_codes' THEN
                OPEN step_rows NO SCROLL FOR
                    {{> old_codes}};
            ELSIF step = 'new_codes' THEN
                OPEN step_rows NO SCROLL FOR
                    {{> new_codes}};

            -- In a draft: each written row, whole.
            ELSIF step = 'note_insert' THEN
                OPEN step_rows NO SCROLL FOR
                    {{> note_insert}};
            ELSIF step = 'note_update' THEN
                OPEN step_rows NO SCROLL FOR
                    {{> note_update}};
            ELSIF step = 'note_delete' THEN
                OPEN step_rows NO SCROLL FOR
                    {{> note_delete}};
{{guard_steps}}
            END IF;
            progress := pgpermit._take_step(policy, step, step_rows, TG_RELID, TG_LEVEL, progress);
            EXIT WHEN progress.is_done;
        END LOOP;

        IF progress.refused_count > 0 THEN
            -- Only here can the refused row be read again, to say how it differs from its permits.
            {{> refuse}}
        ELSIF TG_OP = 'TRUNCATE' THEN
            PERFORM pgpermit._retire_truncated(policy);
        END IF;
    END;
    RETURN NULL;
END $$;
