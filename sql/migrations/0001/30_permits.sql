-- Tables on the write path have no foreign keys: one to _collection would lock a row that all writers share.
-- Statuses are enums, not CHECK constraints, which PostgreSQL parses anew for every statement.

CREATE TYPE pgpermit._live_status AS ENUM ('REQUESTED', 'RESERVED');
CREATE TYPE pgpermit._end_status AS ENUM ('FAILED', 'EXPIRED', 'CANCELLED', 'REVOKED');

-- Written once, and again only if it ends unused. It is live while _live has it, and used once a birth names it.
CREATE TABLE pgpermit._permit (
    id              uuid PRIMARY KEY,
    requested_at    timestamptz NOT NULL,
    expires_at      timestamptz NOT NULL,  -- an approval's expiry takes its place
    collection_id   integer NOT NULL,
    policy_version  integer NOT NULL,
    attempt         integer NOT NULL,      -- counts the permits for one slot
    governance_role pgpermit._governance_role NOT NULL,
    role_stated     boolean NOT NULL,      -- or else taken from the policy, like the species
    species_stated  boolean NOT NULL,
    names_code      boolean NOT NULL,
    slot            text COLLATE "C" NOT NULL,  -- the code or, without one, a digest of the values: see _value_slot
    payload         jsonb NOT NULL,
    principal       text NOT NULL,
    actor           text NOT NULL,
    tool            text,
    species         text,
    request_key     text,
    approval_id     uuid,
    ended           pgpermit._end_status,
    ended_at        timestamptz,
    ended_by        text,
    ended_in        text,  -- the step that failed
    end_reason      text,
    -- One request always has one slot, so racing copies of it meet here.
    CONSTRAINT one_permit_per_attempt UNIQUE (collection_id, names_code, slot, attempt)
);
CREATE INDEX _permit_by_approval ON pgpermit._permit (approval_id, id) WHERE approval_id IS NOT NULL;
CREATE INDEX _permit_by_end ON pgpermit._permit (ended_at) WHERE ended_at IS NOT NULL;

-- Using a permit and ending it both delete its row here, so exactly one of them wins at every isolation level.
CREATE TABLE pgpermit._live (
    permit_id     uuid NOT NULL,
    request_id    uuid NOT NULL,  -- the latest request that asked for it
    expires_at    timestamptz NOT NULL,
    collection_id integer NOT NULL,
    status        pgpermit._live_status NOT NULL,
    names_code    boolean NOT NULL,
    slot          text COLLATE "C" NOT NULL,
    claimed_by    text,           -- that request's principal, if it found the permit instead of making it
    -- slot leads, so that no plan made for an empty table can scan by collection and filter by slot.
    CONSTRAINT one_live_permit_per_code PRIMARY KEY (slot, collection_id, names_code)
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, vacuum_truncate = false);

-- Stands in for many rows of _live, within one transaction: see permits/held.sql.
CREATE TABLE pgpermit._held (
    request_id    uuid PRIMARY KEY,
    collection_id integer NOT NULL,
    permit_ids    uuid[] NOT NULL
);
ALTER TABLE pgpermit._held ALTER permit_ids SET STORAGE EXTERNAL;

CREATE TYPE pgpermit._approval_kind AS ENUM ('rows', 'window', 'break_glass');
CREATE TYPE pgpermit._approval_status AS ENUM ('PENDING', 'APPROVED', 'DENIED', 'CANCELLED', 'REVOKED');

CREATE TABLE pgpermit._approval (
    id            uuid PRIMARY KEY,
    collection_id integer NOT NULL,
    kind          pgpermit._approval_kind NOT NULL,
    status        pgpermit._approval_status NOT NULL DEFAULT 'PENDING',
    needed        integer NOT NULL,
    principal     text NOT NULL,
    minted_by     text,
    actor         text NOT NULL,
    requested_at  timestamptz NOT NULL DEFAULT clock_timestamp(),
    expires_at    timestamptz NOT NULL,  -- of the wait, then of what was approved
    approved_ttl  interval NOT NULL,
    decided_at    timestamptz,
    row_count     integer,
    bound_columns text[],  -- those that every row names
    digest        text  -- NULL only inside the requesting transaction, while rows may still be added
);
CREATE INDEX _approval_pending ON pgpermit._approval (expires_at) WHERE status = 'PENDING';

CREATE TABLE pgpermit._vote (
    approval_id uuid NOT NULL REFERENCES pgpermit._approval,
    principal   text NOT NULL,
    minted_by   text,
    actor       text NOT NULL,
    approves    boolean NOT NULL,
    reason      text,
    voted_at    timestamptz NOT NULL DEFAULT clock_timestamp(),
    CONSTRAINT one_vote_per_principal PRIMARY KEY (approval_id, principal, approves)
);

-- What all rows of one request have in common.
CREATE TYPE pgpermit._request AS (
    id              uuid,
    started_at      timestamptz,
    principal       text,
    minted_by       text,
    actor           text,
    tool            text,
    species         text,
    species_stated  boolean,
    governance_role pgpermit._governance_role,
    role_stated     boolean,
    request_key     text,
    ttl             interval,
    will_insert     boolean,  -- pgpermit writes the row, so the payload must cover the required columns
    problems        jsonb
);

CREATE TYPE pgpermit.permit AS (
    permit_id           uuid,
    collection_name     text,
    entity_code         text,
    status              text,
    idempotency_key     text,
    requested_by_actor  text,
    requested_by_dot    text,
    requested_at        timestamptz,
    expires_at          timestamptz,
    approval_id         uuid,
    species_code        text,
    composition_level   text,
    governance_role     text,
    policy_snapshot_ref text,
    consumed_at         timestamptz,
    finalized_birth_id  bigint,
    failure_reason      text,
    principal           text,
    payload             jsonb,
    birth_id            bigint,
    generates_code      boolean,
    created             boolean,
    replayed            boolean,
    warnings            text[]
);

-- Which request a client's own idempotency key was first sent with.
CREATE TABLE pgpermit._client_key (
    principal  text NOT NULL,
    key        text NOT NULL,
    digest     text NOT NULL,
    claimed_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (principal, key)
);
CREATE INDEX _client_key_by_age ON pgpermit._client_key (claimed_at);
