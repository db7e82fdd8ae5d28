-- "guards" has each guarded column's key, under which its marks are kept: 0 until it has one, and false for a column
-- that guard_all leaves free. A key is never given twice, so what was allowed under an earlier guard does not count.
ALTER TABLE pgpermit._collection
    ADD guards             jsonb NOT NULL DEFAULT '{}',
    ADD guard_numbers      jsonb,  -- each one's column number, which counts where the code's do
    ADD known_columns      text[],  -- all that the table had then
    ADD last_guard_key     integer NOT NULL DEFAULT 0,
    ADD guard_all          boolean NOT NULL DEFAULT false,
    ADD guard_delete       boolean NOT NULL DEFAULT false,
    ADD guard_delete_since timestamptz;  -- NULL in mode off

-- An edit is a change or a removal. Like a birth, one row is the record, its log entries and its event. Its id comes
-- from the same sequence, so _exception_use and _open_concern can list either.
CREATE TABLE pgpermit._edit (
    id             bigint PRIMARY KEY DEFAULT nextval('pgpermit._event_id'),
    recorded_at    timestamptz NOT NULL DEFAULT clock_timestamp(),
    birth_id       bigint,  -- NULL: the row was an orphan
    touched_in     xid8,
    collection_id  integer NOT NULL,
    policy_version integer NOT NULL,
    operation      pgpermit._operation NOT NULL,
    path           pgpermit._path NOT NULL,
    permit_id      uuid,
    exception_id   uuid,
    code           text COLLATE "C",
    principal      text NOT NULL,
    origin         text,
    columns        text[],  -- the guarded ones that changed
    marks          jsonb    -- of their new values
);
CREATE UNIQUE INDEX one_edit_per_permit ON pgpermit._edit (permit_id) WHERE permit_id IS NOT NULL;
CREATE INDEX _edit_by_birth ON pgpermit._edit (birth_id);
CREATE INDEX _edit_by_exception ON pgpermit._edit (exception_id, id) WHERE exception_id IS NOT NULL;

-- The marks of a row's guarded values at its birth, at its baseline, or when its drift was accepted. Later edits count
-- on top, and do not update this, so that no writer waits for a baseline.
CREATE TABLE pgpermit._allowed (
    birth_id bigint PRIMARY KEY,
    as_of    bigint NOT NULL DEFAULT 0,  -- the last edit that is already counted
    marks    jsonb NOT NULL
);

-- A row that was found to differ from what was last allowed, or to have gone without leave.
CREATE TABLE pgpermit._drift (
    birth_id      bigint NOT NULL,
    found_at      timestamptz NOT NULL DEFAULT clock_timestamp(),
    collection_id integer NOT NULL,
    columns       text[] NOT NULL,  -- none: the row is gone
    accepted_at   timestamptz,
    accepted_by   text,
    reason        text,
    PRIMARY KEY (birth_id, found_at),
    CONSTRAINT one_open_drift_per_birth UNIQUE NULLS NOT DISTINCT (birth_id, accepted_at)
);
CREATE INDEX _drift_open ON pgpermit._drift (collection_id) WHERE accepted_at IS NULL;
