CREATE TABLE pgpermit._event_type (
    name        text PRIMARY KEY,
    description text NOT NULL,
    is_active   boolean NOT NULL DEFAULT true
);

INSERT INTO pgpermit._event_type (name, description) VALUES
    ('handoff.object_born', 'A row came to exist.'),
    ('approval.requested', 'Something waits for approval.'),
    ('approval.decided', 'An approval was given or denied.'),
    ('break_glass.opened', 'A break-glass grant was opened.'),
    ('policy.relaxed', 'A collection past its cutoff now asks for less.'),
    ('finding.opened', 'A new problem was found.');

-- Every event but a birth, which is its own event.
CREATE TABLE pgpermit._event (
    id            bigint PRIMARY KEY DEFAULT nextval('pgpermit._event_id'),
    type          text NOT NULL REFERENCES pgpermit._event_type,
    collection_id integer,
    subject       text,
    data          jsonb NOT NULL,
    occurred_at   timestamptz NOT NULL DEFAULT clock_timestamp()
);

-- Where a reader stands. A single number would skip a birth that commits late, and a transaction id means nothing
-- after a restore. So a position is the set of ids dealt with, and its gaps are looked at again until they are settled.
CREATE TYPE pgpermit._position AS (
    passed     int8multirange,
    settled    bigint,  -- no event with an id up to here is still to commit
    settling   bigint,  -- the same will hold up to here once these transactions have ended
    waiting_on text[]
);

CREATE TABLE pgpermit._subscriber (
    id             integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name           text NOT NULL CONSTRAINT one_subscriber_per_name UNIQUE,
    url            text,
    secret_digest  text,  -- only to tell whether a worker has the right signing secret
    reader         text,  -- the role that may read and acknowledge, besides admins
    types          text[],
    collection_ids integer[],
    is_governance  boolean NOT NULL,
    is_paused      boolean NOT NULL DEFAULT false,
    timeout        interval NOT NULL,
    max_attempts   integer NOT NULL,
    retry_delay    interval NOT NULL,
    position       pgpermit._position NOT NULL,
    failures       integer NOT NULL DEFAULT 0,  -- in a row
    resting_until  timestamptz,
    leased_by      uuid,
    leased_until   timestamptz,
    last_error     text,
    delivered_at   timestamptz,
    created_at     timestamptz NOT NULL DEFAULT clock_timestamp(),
    CONSTRAINT webhook_is_signed CHECK ((url IS NULL) = (secret_digest IS NULL))
);
CREATE UNIQUE INDEX one_governance_subscriber ON pgpermit._subscriber (is_governance) WHERE is_governance;

-- Events that a subscriber's position has passed, but that have not arrived. Dead when retry_at is NULL.
CREATE TABLE pgpermit._retry (
    subscriber_id integer NOT NULL REFERENCES pgpermit._subscriber ON DELETE CASCADE,
    event_id      bigint NOT NULL,
    attempts      integer NOT NULL,
    retry_at      timestamptz,
    last_error    text NOT NULL,
    failed_at     timestamptz NOT NULL,
    PRIMARY KEY (subscriber_id, event_id)
);
CREATE INDEX _retry_not_dead ON pgpermit._retry (subscriber_id, event_id) WHERE retry_at IS NOT NULL;

CREATE TABLE pgpermit._heartbeat (
    worker       text PRIMARY KEY,
    principal    text NOT NULL,
    started_at   timestamptz NOT NULL DEFAULT clock_timestamp(),
    beat_at      timestamptz NOT NULL,
    silent_after interval NOT NULL
);

CREATE TYPE pgpermit.event AS (
    event_id        bigint,
    type            text,
    collection_name text,
    subject         text,
    occurred_at     timestamptz,
    data            json  -- made only to be sent on, which costs half of what jsonb does
);
