-- What the steps of the gate and of a request pass to each other. None of these is stored.
DROP TYPE pgpermit._gate, pgpermit._request;

-- How some rows came to be, or were edited: columns of _birth and _edit.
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

-- How rows pass that have no permit.
CREATE TYPE pgpermit._detour AS (path pgpermit._path, exception_id uuid, origin text, concern pgpermit._concern);

-- A permit that fits a row.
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

-- A changed or removed row as the gate sees it, with the permit for that, and how the two differ.
CREATE TYPE pgpermit._seen_edit AS (
    operation  pgpermit._operation,
    code       text,
    birth_id   bigint,
    columns    text[],  -- the guarded ones that changed
    marks      jsonb,
    permit_id  uuid,
    live_slot  text,
    unexpected jsonb,   -- the old values, unless they are the permit's
    unmatched  jsonb,   -- those of the permit's new values that the row did not get
    unnamed    text[]   -- changed columns that the permit does not name
);

-- What the requester, with its own privileges, has read of the rows that it wants changed or removed.
CREATE TYPE pgpermit._sighting AS (
    operation  text,        -- change, remove, or or_change: a birth where there is no row
    old_values jsonb[],     -- for each requested row; NULL if the table has none, and [] if it has several
    snapshot   pg_snapshot  -- from just before
);

-- reserve: for a plain statement. prepare: for fn_birth_permit_use. admit: this call writes the rows.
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
    role_name       text,         -- that the principal acts as
    reason          text,
    may_be_spared   boolean,      -- its approval, by the collection's rule
    is_spared       boolean,
    seen_in         pg_snapshot,  -- of its sighting
    -- Only in a request for many rows:
    id              uuid,
    started_at      timestamptz,  -- when its first part came
    earlier_rows    integer,      -- in the parts before this one
    has_turn        boolean       -- one of those has locked permits, and so kept every other such request out
);

-- A requested row, read by its columns' types.
CREATE TYPE pgpermit._row AS (
    code       text,
    slot       text,
    payload    jsonb,
    problems   jsonb[],  -- lists of them; none if it is valid
    operation  pgpermit._operation,
    old_values jsonb,
    implied    jsonb
);

CREATE TYPE pgpermit._verdict AS ENUM (
    'new', 'expired', 'void', 'outdated',                  -- on the way
    'created', 'found', 'replayed',                        -- it has its permit, or needs none
    'invalid', 'repeated', 'retired', 'stale', 'conflict'  -- the request is refused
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
    born_code   text,     -- of the live birth that the verdict rests on
    birth_id    bigint    -- of the row that is to be edited
);

-- One INSERT, UPDATE or DELETE, for the caller to run.
CREATE TYPE pgpermit._insertion AS (
    collection_id integer,
    statement     text,
    payloads      jsonb[],
    offer         text  -- of their permits
);

-- What is to change in a policy. NULL keeps a setting, and an empty text removes it.
CREATE TYPE pgpermit._policy_change AS (
    code_columns      text[],
    name_column       text,
    pattern           text,
    species           text[],
    composition_level text,
    role              text,
    approvals         integer,
    ttl               interval,
    approved_ttl      interval,
    request_ttl       interval,
    max_waiting       integer,
    require_coverage  boolean,
    guard             text[],
    unguard           text[],
    guard_all         boolean,
    guard_delete      boolean,
    on_approval       text,
    code_from         text,
    no_approval_if    text
);

-- A row that is not as it was last allowed to be, with what would make its present values the allowed ones.
CREATE TYPE pgpermit._deviation AS (birth_id bigint, code text, columns text[], marks jsonb, as_of bigint);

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
