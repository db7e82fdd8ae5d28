-- What a scan or the gate has seen of a table. Writers only append; a scan replaces its collection's rows.
CREATE TABLE pgpermit._observation (
    collection_id integer NOT NULL,
    id            bigint GENERATED ALWAYS AS IDENTITY,
    kind          text NOT NULL,
    count         bigint NOT NULL,
    samples       text[] NOT NULL,
    observed_at   timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (collection_id, id)
);

CREATE TABLE pgpermit._scan (
    collection_id integer PRIMARY KEY REFERENCES pgpermit._collection,
    finished_at   timestamptz NOT NULL,
    took          interval NOT NULL
);

-- Whether a problem exists is worked out on reading. This keeps when it opened and closed, and who accepted it.
CREATE TABLE pgpermit._finding (
    id                  bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    collection_id       integer REFERENCES pgpermit._collection,
    kind                text NOT NULL,
    count               bigint NOT NULL,
    samples             text[] NOT NULL,
    opened_at           timestamptz NOT NULL,
    closed_at           timestamptz,
    acknowledged_at     timestamptz,
    acknowledged_by     text,
    acknowledged_reason text
);
CREATE UNIQUE INDEX one_open_finding_per_kind ON pgpermit._finding (kind, collection_id) NULLS NOT DISTINCT
    WHERE closed_at IS NULL;

-- Acts that leave no other row. command_log derives the rest from permits, votes and births.
CREATE TABLE pgpermit._log (
    id            bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    logged_at     timestamptz NOT NULL DEFAULT clock_timestamp(),
    command       text NOT NULL,
    phase         text NOT NULL,
    status        text NOT NULL,
    collection_id integer,
    key           text,
    before        jsonb,
    after         jsonb,
    actor         text NOT NULL,
    principal     text NOT NULL
);

-- Functions and views as they were installed or generated, for verify to compare with.
CREATE TABLE pgpermit._fingerprint (
    signature     text PRIMARY KEY,
    collection_id integer,
    digest        text NOT NULL
);
