-- What the steps of the gate and of a request pass to each other. None of these is stored.
DROP TYPE pgpermit._gate, pgpermit._request;

-- A new row, as the gate sees it.
CREATE TYPE pgpermit._arrival AS (
    ordinal     bigint,  -- in its statement
    code        text,
    permit_id   uuid,    -- a permit that fits it, and was offered for it or names its code
    live_slot   text,    -- where _live has that permit; NULL if it is immediate
    look_alikes uuid[]   -- permits without a code that fit it: one for each set of columns, the largest set first
);

-- reserve: for a plain INSERT. prepare: for fn_birth_permit_use. admit: this call inserts the rows.
CREATE TYPE pgpermit._purpose AS ENUM ('reserve', 'prepare', 'admit');

-- What all rows of one request have in common.
CREATE TYPE pgpermit._request AS (
    purpose         pgpermit._purpose,
    principal       text,
    minted_by       text,
    actor           text,
    tool            text,
    species         text,
    species_stated  boolean,
    governance_role pgpermit._governance_role,
    role_stated     boolean,
    request_key     text,
    ttl             interval,     -- as asked for
    asked_at        timestamptz,
    expires_at      timestamptz,  -- of the permits that this call makes, or of their wait
    id_prefix       text,         -- of those permits' ids
    approval_id     uuid,         -- for those permits, if they need one
    problems        jsonb,
    -- Only in a request for many rows:
    id              uuid,
    started_at      timestamptz,  -- when its first part came
    earlier_rows    integer       -- in the parts before this one
);

-- A requested row, read by its columns' types.
CREATE TYPE pgpermit._row AS (
    code     text,
    slot     text,
    payload  jsonb,
    problems jsonb[]  -- lists of them; none if it is valid
);

CREATE TYPE pgpermit._verdict AS ENUM (
    'new', 'expired',                             -- on the way
    'created', 'found', 'replayed',               -- it has its permit
    'invalid', 'repeated', 'retired', 'conflict'  -- the request is refused
);

-- Where a requested row stands.
CREATE TYPE pgpermit._standing AS (
    verdict     pgpermit._verdict,
    attempt     integer,  -- of the permit to make
    permit_id   uuid,
    approval_id uuid,
    is_waiting  boolean,
    expires_at  timestamptz,
    is_others   boolean,  -- another principal asked for the permit
    payload     jsonb     -- the permit's, if it spells the values differently
);

-- One INSERT, for the caller to run.
CREATE TYPE pgpermit._insertion AS (
    collection_id integer,
    statement     text,
    payloads      jsonb[],
    permit_ids    uuid[]
);
