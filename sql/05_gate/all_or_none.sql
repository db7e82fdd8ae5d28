-- An approver who said yes to a debit and a credit did not say yes to the credit alone. So a transaction that uses some
-- permits of a file has to use them all before it commits.

-- Notes how many permits of each approval were just taken.
CREATE OR REPLACE FUNCTION pgpermit._require_all_rows(approval_ids uuid[], row_counts bigint[])
RETURNS void
LANGUAGE plpgsql
AS $$
BEGIN
    -- The other rows may come in later statements, whatever SET CONSTRAINTS has said.
    SET CONSTRAINTS pgpermit.all_or_none DEFERRED;
    INSERT INTO pgpermit._begun AS begun (approval_id, used)
    SELECT taken.approval_id, taken.row_count
    FROM unnest(approval_ids, row_counts) AS taken (approval_id, row_count)
    WHERE (SELECT approval.is_all_or_none FROM pgpermit._approval AS approval WHERE approval.id = taken.approval_id)
    ON CONFLICT (approval_id) DO UPDATE SET used = begun.used + excluded.used;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._check_all_rows()
RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off
SET jit = off
SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
    approval constant pgpermit._approval :=
        (SELECT stored FROM pgpermit._approval AS stored WHERE stored.id = NEW.approval_id);
    collection_name constant text := (pgpermit._collection(approval.collection_id)).name;
    used_count bigint;
BEGIN
    DELETE FROM pgpermit._begun AS begun
    WHERE begun.approval_id = approval.id
    RETURNING begun.used INTO used_count;

    -- Others may have come by plain statements, outside mode blocking.
    IF used_count < approval.row_count THEN
        SELECT count(*)
        INTO used_count
        FROM pgpermit._record AS record
        WHERE record.permit_id = ANY (ARRAY(
            SELECT permit.id FROM pgpermit._permit AS permit WHERE permit.approval_id = approval.id));
    END IF;

    IF used_count < approval.row_count THEN
        PERFORM pgpermit._refuse('not_finalized',
            format('the approval %s is for %s rows of %s together, and this would commit only %s of them',
                approval.id, approval.row_count, pgpermit._shown(collection_name), used_count),
            'Send the whole file, or write all of its rows in one transaction. The approval stays usable.',
            pgpermit._about(collection_name) || jsonb_build_object('approval_id', approval.id));
    END IF;
    RETURN NULL;
END $$;

DROP TRIGGER IF EXISTS all_or_none ON pgpermit._begun;
CREATE CONSTRAINT TRIGGER all_or_none
    AFTER INSERT ON pgpermit._begun
    DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION pgpermit._check_all_rows();
