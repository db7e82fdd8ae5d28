CREATE TYPE pgpermit._path AS ENUM ('permit', 'legacy', 'migration', 'break_glass', 'unchecked', 'violation');
CREATE TYPE pgpermit._concern AS ENUM ('violation', 'backfill_after_cutoff', 'unaudited_bypass');

-- Numbers births and all other events. It caches nothing, so numbers are handed out in order.
CREATE SEQUENCE pgpermit._event_id;

-- One row is the birth, its log entry and its handoff event.
CREATE TABLE pgpermit._birth (
    id             bigint PRIMARY KEY DEFAULT nextval('pgpermit._event_id'),
    recorded_at    timestamptz NOT NULL,
    collection_id  integer NOT NULL,
    policy_version integer NOT NULL,
    path           pgpermit._path NOT NULL,
    is_backfilled  boolean NOT NULL DEFAULT false,  -- registered after the fact, so no event
    code           text COLLATE "C" NOT NULL,
    principal      text NOT NULL,
    origin         text,
    permit_id      uuid,
    exception_id   uuid,
    concern        pgpermit._concern,  -- set while the birth counts toward an open finding
    retired_at     timestamptz,
    touched_in     xid8,               -- the transaction that used its permit
    moving_in      xid8,               -- the transaction that is moving its row between partitions
    adopted        jsonb,              -- date, species, level and role, from the registry that it came from
    CONSTRAINT one_live_birth_per_code UNIQUE NULLS NOT DISTINCT (collection_id, code, retired_at)
);
CREATE UNIQUE INDEX one_birth_per_permit ON pgpermit._birth (permit_id) WHERE permit_id IS NOT NULL;
CREATE INDEX _birth_by_concern ON pgpermit._birth (concern, collection_id, id) WHERE concern IS NOT NULL;

-- One row for each statement that used permits. Its deferred trigger confirms them and deletes it.
CREATE TABLE pgpermit._unconfirmed (
    id            uuid PRIMARY KEY,
    collection_id integer NOT NULL,
    must_exist    boolean NOT NULL,
    permit_ids    uuid[] NOT NULL,
    codes         text[] NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, vacuum_truncate = false);
ALTER TABLE pgpermit._unconfirmed ALTER permit_ids SET STORAGE EXTERNAL, ALTER codes SET STORAGE EXTERNAL;

CREATE TYPE pgpermit._backfill_phase AS ENUM ('seeding', 'reconciling', 'incremental', 'done');

CREATE TABLE pgpermit._backfill (
    collection_id integer PRIMARY KEY REFERENCES pgpermit._collection,
    phase         pgpermit._backfill_phase NOT NULL DEFAULT 'seeding',
    label         text NOT NULL,
    key_columns   text[],
    position      jsonb,  -- the last key seen in this phase
    scanned       bigint NOT NULL DEFAULT 0,
    registered    bigint NOT NULL DEFAULT 0,
    violations    bigint NOT NULL DEFAULT 0,
    retired       bigint NOT NULL DEFAULT 0,
    started_at    timestamptz NOT NULL DEFAULT clock_timestamp()
);

CREATE TABLE pgpermit._exception (
    id            uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    kind          pgpermit._approval_kind NOT NULL CONSTRAINT is_window_or_break_glass CHECK (kind <> 'rows'),
    collection_id integer NOT NULL REFERENCES pgpermit._collection,
    role_name     text NOT NULL,
    reason        text NOT NULL,
    ttl           interval NOT NULL,
    row_limit     bigint,
    rows_left     bigint CONSTRAINT row_limit_holds CHECK (rows_left >= 0),
    approval_id   uuid UNIQUE REFERENCES pgpermit._approval,
    principal     text NOT NULL,
    minted_by     text,
    requested_at  timestamptz NOT NULL DEFAULT clock_timestamp(),
    opened_at     timestamptz,
    expires_at    timestamptz NOT NULL,
    closed_at     timestamptz,
    closed_by     text,
    reviewed_at   timestamptz,
    reviewed_by   text,
    review_note   text,
    CONSTRAINT window_has_approval CHECK (kind <> 'window' OR approval_id IS NOT NULL)
);
CREATE INDEX _exception_unclosed ON pgpermit._exception (collection_id) WHERE closed_at IS NULL;

-- One row a statement, so that writers under one exception need not queue on a counter.
CREATE TABLE pgpermit._exception_use (
    exception_id uuid NOT NULL,
    first_birth  bigint NOT NULL,
    births       int8multirange NOT NULL,
    row_count    integer NOT NULL,
    PRIMARY KEY (exception_id, first_birth)
);
