-- Finds a row's permits with one key, however many others the row has. A code and a key together can be too long for
-- an index, so this has their hash. See _permits_with_key.
CREATE INDEX _permit_by_key ON pgpermit._permit (
    hashtextextended(slot, hashtextextended(request_key COLLATE "C", collection_id)),
    attempt
) WHERE (request_key IS NOT NULL AND names_code) IS TRUE;

-- What the steps of a request pass to each other. None of these is stored.

-- The live permit in a requested row's slot, and how it relates to the request.
CREATE TYPE pgpermit._slot_permit AS (
    id            uuid,
    approval_id   uuid,
    birth_id      bigint,
    payload       jsonb,
    expected      jsonb,    -- all that it expects to find in its row
    expires_at    timestamptz,
    is_waiting    boolean,
    is_outdated   boolean,  -- the policy has come to ask for more
    is_others     boolean,  -- another principal asked for it
    is_same       boolean,  -- it is for what the request asks
    is_of_request boolean   -- an earlier part of the request has made it, or come across it
);

-- The live birth of a requested row's code.
CREATE TYPE pgpermit._code_birth AS (
    id            bigint,
    is_of_request boolean,  -- an earlier part of the request has made it
    is_unseen     boolean   -- it has been committed since the requester read the row
);

-- A permit that has been used, and may have carried out what a request asks.
CREATE TYPE pgpermit._earlier_use AS (
    permit_id     uuid,     -- NULL: the request is no replay of it
    approval_id   uuid,
    born_code     text,     -- of the row that it admitted, if that still has its birth
    is_retired    boolean,  -- that row has been deleted since
    is_of_request boolean   -- an earlier part of the request has used it
);

-- What is left to do for the rows of a request.
CREATE TYPE pgpermit._outlook AS (
    is_refused   boolean,
    has_new      boolean,
    has_found    boolean,
    has_usable   boolean,  -- found permits that this call is to use, and has to lock first
    expired_ids  uuid[],   -- these three are permits in the way, which can never be used
    void_ids     uuid[],
    outdated_ids uuid[],
    born_codes   text[]    -- of the live births that verdicts rest on
);

-- How far a request for many rows has come. Its caller holds this between parts, as JSON with these keys.
CREATE TYPE pgpermit._tally AS (
    request_id         uuid,
    collection_name    text,
    started_at         timestamptz,
    new_approval       uuid,     -- for the permits that it makes, if they need one
    rows               integer,
    created            integer,
    found              integer,
    replayed           integer,
    edited             integer,  -- these three count among the created and the found
    waiting            integer,
    covered            integer,  -- by an approval
    generates_codes    boolean,
    expires_at         timestamptz,
    approvals          uuid[],
    replayed_approvals uuid[],
    problems           jsonb,
    warnings           jsonb
);
