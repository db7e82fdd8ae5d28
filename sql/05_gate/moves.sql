-- A row that moves to another partition is deleted and inserted, and the gate sees those as two events.
--
-- At the DELETE, the row is already in its new place. So a DELETE passes for a move if a row still has the code.
-- That row may also be another with the same code. Where removals are guarded, the INSERT is therefore owed, and a
-- DELETE that has not had it by the commit is judged then, as a removal.

CREATE OR REPLACE FUNCTION pgpermit._move_digest(collection_id integer, code text)
RETURNS text
LANGUAGE sql STABLE
AS $$
    SELECT pgpermit._mark(collection_id::text || ' ' || code)
$$;

-- "is_judged" says that the DELETE has been judged as a removal already.
CREATE OR REPLACE FUNCTION pgpermit._depart_by_move(policy pgpermit._collection, code text, is_judged boolean)
RETURNS void
LANGUAGE plpgsql
AS $$
BEGIN
    UPDATE pgpermit._birth AS birth
    SET moving_in = pg_current_xact_id()
    WHERE birth.id = (SELECT live.id FROM pgpermit._live_birth(policy.id, _depart_by_move.code) AS live);

    IF policy.guard_delete AND policy.mode <> 'off' AND is_judged IS NOT TRUE THEN
        -- The INSERT comes later, whatever SET CONSTRAINTS has said.
        SET CONSTRAINTS pgpermit.finish_move DEFERRED;
        INSERT INTO pgpermit._unfinished_move (code_digest, collection_id, code)
        VALUES (pgpermit._move_digest(policy.id, code), policy.id, code);
    END IF;
END $$;

-- Whether the new row is the second half of a move, and so keeps its birth.
CREATE OR REPLACE FUNCTION pgpermit._arrives_by_move(policy pgpermit._collection, code text)
RETURNS boolean
LANGUAGE plpgsql
AS $$
DECLARE
    birth_id bigint;
BEGIN
    SELECT live.id
    INTO birth_id
    FROM pgpermit._live_birth(policy.id, code) AS live
    WHERE live.moving_in = pg_current_xact_id();
    IF NOT FOUND OR pgpermit._count_rows(policy.id, ARRAY[code]) <> '{1}' THEN
        RETURN false;
    END IF;

    UPDATE pgpermit._birth SET moving_in = NULL WHERE id = birth_id;
    -- One INSERT pays for one DELETE.
    DELETE FROM pgpermit._unfinished_move AS move
    WHERE move.ctid = (
        SELECT owed.ctid
        FROM pgpermit._unfinished_move AS owed
        WHERE owed.code_digest = pgpermit._move_digest(policy.id, _arrives_by_move.code)
        LIMIT 1);
    RETURN true;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._finish_move()
RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off
SET jit = off
AS $$
DECLARE
    removal pgpermit._seen_edit;
BEGIN
    DELETE FROM pgpermit._unfinished_move WHERE code_digest = NEW.code_digest AND id = NEW.id;
    IF FOUND THEN
        removal.operation := 'remove';
        removal.code := NEW.code;
        removal.birth_id := (SELECT live.id FROM pgpermit._live_birth(NEW.collection_id, NEW.code) AS live);
        PERFORM pgpermit._edit_without_permit(pgpermit._built_in_policy(NEW.collection_id), ARRAY[removal]);
    END IF;
    RETURN NULL;
END $$;

DROP TRIGGER IF EXISTS finish_move ON pgpermit._unfinished_move;
CREATE CONSTRAINT TRIGGER finish_move
    AFTER INSERT ON pgpermit._unfinished_move
    DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION pgpermit._finish_move();
