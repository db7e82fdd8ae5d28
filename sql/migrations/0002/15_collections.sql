-- OIDs and column numbers follow renames, but a restore hands out new ones. They count only where they were noted.
ALTER TABLE pgpermit._collection RENAME numbered_in TO noted_in;
ALTER TABLE pgpermit._collection
    ADD table_oid      oid,
    ADD notes_version  integer NOT NULL DEFAULT 0,  -- counts the migrations that changed its columns' names or numbers
    ADD max_waiting    integer NOT NULL DEFAULT 100000,  -- requests of one principal
    ADD forgets_before timestamptz;  -- a request whose row was born before this, and is gone, counts as never made
UPDATE pgpermit._collection c
SET table_oid = split_part(c.noted_in, '/', 2)::oid,
    noted_in = (SELECT concat_ws('/', s.system_identifier, c.tableoid)
                FROM pg_control_system() s, pg_trigger t
                WHERE c.noted_in = concat_ws('/', s.system_identifier, t.tgrelid)
                  AND t.tgfoid = to_regprocedure(format('pgpermit._gate_%s()', c.id))
                LIMIT 1);

-- How to make an index or a constraint again.
ALTER TABLE pgpermit._fingerprint ADD definition text;

-- Rows to lock. Any role can take an advisory lock, and could so keep scans from running without a word.
CREATE TABLE pgpermit._mutex (name text PRIMARY KEY);
