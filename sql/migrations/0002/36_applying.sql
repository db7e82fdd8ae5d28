ALTER TABLE pgpermit._collection
    ADD applies          boolean NOT NULL DEFAULT false,  -- the worker carries out what is approved
    ADD code_from_client boolean NOT NULL DEFAULT false;

ALTER TABLE pgpermit._approval
    ADD reason   text,
    ADD asked_as text;  -- the role that was to write the rows; NULL if it only asked for permits
ALTER TABLE pgpermit._permit ADD request_reason text;  -- unless its approval has it

-- An approved request that the worker is to carry out, and then what came of it.
CREATE TABLE pgpermit._application (
    approval_id uuid PRIMARY KEY REFERENCES pgpermit._approval,
    due_at      timestamptz NOT NULL DEFAULT clock_timestamp(),
    attempts    integer NOT NULL DEFAULT 0,
    error       text,  -- of the last attempt
    worker      text,
    ended_at    timestamptz
);
CREATE INDEX _application_open ON pgpermit._application (attempts, due_at) WHERE ended_at IS NULL;

ALTER TABLE pgpermit._heartbeat ADD applies boolean NOT NULL DEFAULT false;  -- a worker of release 1.0.0 does not
