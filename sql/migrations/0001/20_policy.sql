CREATE TYPE pgpermit._mode AS ENUM ('off', 'warning', 'blocking');

-- From weakest to strictest, so that roles compare.
CREATE TYPE pgpermit._governance_role AS ENUM ('excluded', 'observed', 'governed');

-- A collection outlives its protection, because its history does. Its table is found through the gate's triggers,
-- which follow renames and restores; the names kept here are the last ones known.
CREATE TABLE pgpermit._collection (
    id                integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name              text NOT NULL CONSTRAINT one_collection_per_name UNIQUE,
    is_protected      boolean NOT NULL DEFAULT true,
    table_schema      text NOT NULL,
    table_name        text NOT NULL,
    code_columns      text[] NOT NULL,
    name_column       text,
    -- Column numbers follow renames, but a restore renumbers them: they count only in the place named here.
    code_numbers      smallint[],
    name_number       smallint,
    numbered_in       text,
    pattern           text,
    species           text[] NOT NULL DEFAULT '{}',
    composition_level text,
    governance_role   pgpermit._governance_role NOT NULL DEFAULT 'governed',
    approvals         integer NOT NULL DEFAULT 1 CONSTRAINT quorum_is_positive CHECK (approvals > 0),
    ttl               interval NOT NULL DEFAULT '15 minutes',
    approved_ttl      interval NOT NULL DEFAULT '24 hours',
    request_ttl       interval NOT NULL DEFAULT '7 days',
    require_coverage  boolean NOT NULL DEFAULT false,
    mode              pgpermit._mode NOT NULL DEFAULT 'off',
    cutoff            timestamptz,
    cutoff_reason     text,
    cutoff_by         text,
    policy_version    integer NOT NULL DEFAULT 0,
    generated_for     text,  -- a digest of the table as it was when its gate was generated
    CONSTRAINT cutoff_is_set_unless_off CHECK ((mode = 'off') = (cutoff IS NULL))
);

-- Permits and births name a version here instead of repeating it.
CREATE TABLE pgpermit._policy (
    collection_id   integer NOT NULL REFERENCES pgpermit._collection,
    version         integer NOT NULL,
    collection_name text NOT NULL,
    settings        jsonb NOT NULL,
    PRIMARY KEY (collection_id, version)
);

ALTER TABLE pgpermit._grant ADD FOREIGN KEY (collection_id) REFERENCES pgpermit._collection;

-- What a generated gate knows without reading a table.
CREATE TYPE pgpermit._gate AS (
    collection_id  integer,
    policy_version integer,
    mode           pgpermit._mode,
    needs_approval boolean,
    pattern        text,
    loose_columns  text[]  -- columns whose equal values can be spelled differently
);
