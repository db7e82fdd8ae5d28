ALTER TABLE pgpermit._collection
    -- The keys of guards that have come off. A guard that goes on again finds its marks, and so what changed meanwhile.
    ADD former_guards jsonb NOT NULL DEFAULT '{}',
    -- The gate or one of its guards has been off since the rows were last compared with their marks.
    ADD has_been_off  boolean NOT NULL DEFAULT false;

-- The marks of the values that an edit overwrote or removed. If those were not the allowed ones, the row had drifted.
ALTER TABLE pgpermit._edit ADD old_marks jsonb;

ALTER TABLE pgpermit._drift ADD while_off boolean NOT NULL DEFAULT false;

-- A DELETE that has passed for the first half of a move between partitions. The INSERT of the second half deletes this
-- row. If none does, a deferred trigger judges the DELETE as the removal that it was.
CREATE TABLE pgpermit._unfinished_move (
    code_digest   text COLLATE "C" NOT NULL,
    id            uuid NOT NULL DEFAULT gen_random_uuid(),
    collection_id integer NOT NULL,
    code          text NOT NULL,
    PRIMARY KEY (code_digest, id)
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, vacuum_truncate = false);
