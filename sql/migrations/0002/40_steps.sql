-- What the steps of the gate and of a request pass to each other. None of these is stored.
DROP TYPE pgpermit._gate, pgpermit._request;

-- How some rows came to be: columns of _birth.
CREATE TYPE pgpermit._way AS (
    collection_id  integer,
    policy_version integer,
    path           pgpermit._path,
    exception_id   uuid,
    is_backfilled  boolean,
    principal      text,
    origin         text,
    touched_in     xid8
);

-- A permit that fits a new row.
CREATE TYPE pgpermit._match AS (
    permit_id uuid,
    live_slot text  -- where _live has it; NULL if it is in hand
);

-- Some new rows, as the gate sees them: arrays with an element for each.
CREATE TYPE pgpermit._arrivals AS (
    codes       text[],
    permit_ids  uuid[],
    live_slots  text[],
    look_alikes jsonb[]  -- lists of permits without a code
);

-- reserve: for a plain INSERT. prepare: for fn_birth_permit_use. admit: this call inserts the rows.
CREATE TYPE pgpermit._purpose AS ENUM ('reserve', 'prepare', 'admit');

-- What all rows of one request have in common.
CREATE TYPE pgpermit._request AS (
    collection_id   integer,
    policy_version  integer,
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
    approval_id     uuid,         -- for them, if they need one
    is_immediate    boolean,      -- they need none, and this call uses them
    problems        jsonb,
    -- Only in a request for many rows:
    id              uuid,
    started_at      timestamptz,  -- when its first part came
    earlier_rows    integer,      -- in the parts before this one
    has_turn        boolean       -- one of those has locked permits, and so kept every other such request out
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
    payload     jsonb,    -- the permit's, if it spells the values differently
    born_code   text      -- of the live birth that the verdict rests on
);

-- One INSERT, for the caller to run.
CREATE TYPE pgpermit._insertion AS (
    collection_id integer,
    statement     text,
    payloads      jsonb[],
    offer         text  -- of their permits
);

-- One thing that the catalog shows to be wrong.
CREATE TYPE pgpermit._fault AS (collection_id integer, kind text, problem text, repair text);

-- One kind of problem in one collection, as it is now.
CREATE TYPE pgpermit._condition AS (
    collection_id integer,
    kind          text,
    count         bigint,
    samples       text[],
    since         timestamptz,
    latest        timestamptz,
    repair        text  -- NULL: that of its kind
);
