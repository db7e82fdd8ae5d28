-- An approver who said yes to a debit and a credit did not say yes to the credit alone.

CREATE OR REPLACE FUNCTION pgpermit._require_all_rows(approval_ids uuid[], counts bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    -- The other rows may come in later statements, whatever SET CONSTRAINTS has said.
    SET CONSTRAINTS pgpermit.all_or_none DEFERRED;
    INSERT INTO pgpermit._begun AS b (approval_id, used)
    SELECT x.id, x.count FROM unnest(approval_ids, counts) x (id, count)
    WHERE (SELECT a.is_all_or_none FROM pgpermit._approval a WHERE a.id = x.id)
    ON CONFLICT (approval_id) DO UPDATE SET used = b.used + excluded.used;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._check_all_rows() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    a constant pgpermit._approval := (SELECT x FROM pgpermit._approval x WHERE x.id = NEW.approval_id);
    name constant text := (pgpermit._collection(a.collection_id)).name;
    used bigint;
BEGIN
    DELETE FROM pgpermit._begun b WHERE b.approval_id = a.id RETURNING b.used INTO used;
    IF used < a.row_count THEN  -- others may have come by plain statements, outside mode blocking
        SELECT count(*) INTO used FROM pgpermit._record r
        WHERE r.permit_id = ANY (ARRAY(SELECT p.id FROM pgpermit._permit p WHERE p.approval_id = a.id));
    END IF;
    IF used < a.row_count THEN
        PERFORM pgpermit._refuse('not_finalized',
            format('the approval %s is for %s rows of %s together, and this would commit only %s of them',
                   a.id, a.row_count, pgpermit._shown(name), used),
            'Send the whole file, or write all of its rows in one transaction. The approval stays usable.',
            pgpermit._about(name) || jsonb_build_object('approval_id', a.id));
    END IF;
    RETURN NULL;
END $$;

DROP TRIGGER IF EXISTS all_or_none ON pgpermit._begun;
CREATE CONSTRAINT TRIGGER all_or_none AFTER INSERT ON pgpermit._begun DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION pgpermit._check_all_rows();
