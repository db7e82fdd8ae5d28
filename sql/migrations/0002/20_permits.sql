-- No column that is added here has a default that would rewrite its table.

-- How amounts of money are spelled in permits, whatever a session says.
ALTER TABLE pgpermit._installation ADD money_locale text NOT NULL DEFAULT current_setting('lc_monetary');

CREATE TYPE pgpermit._operation AS ENUM ('change', 'remove');

-- A row has one slot whatever the operation, so it has one live permit among births, changes and removals.
ALTER TABLE pgpermit._permit
    ADD operation  pgpermit._operation,  -- NULL: a birth
    ADD birth_id   bigint,               -- of the row that is to be changed or removed
    ADD old_values jsonb,                -- what that expects to find
    ADD implied    jsonb,                -- what it binds guarded columns to that it leaves out
    -- NULL: it is immediate. The call that made it is to use it, so it has no row in _live and ends with its
    -- transaction.
    ALTER expires_at DROP NOT NULL,
    ALTER actor DROP NOT NULL;  -- NULL: the principal
ALTER INDEX pgpermit._permit_pkey SET (fillfactor = 100);  -- new ids come last

-- That another principal sent the same request, or that a request in parts has come across the permit already.
CREATE TABLE pgpermit._claim (
    principal  text NOT NULL,
    permit_id  uuid NOT NULL,
    request_id uuid NOT NULL,
    PRIMARY KEY (principal, permit_id, request_id)
);
INSERT INTO pgpermit._claim (principal, permit_id, request_id)
SELECT l.claimed_by, l.permit_id, l.request_id
FROM pgpermit._live l JOIN pgpermit._permit p ON p.id = l.permit_id
WHERE l.claimed_by <> p.principal;

-- A permit that has an approval takes its status and its expiry from there.
ALTER TABLE pgpermit._live
    ADD approval_id uuid,
    ADD is_findable boolean NOT NULL DEFAULT false,  -- it names no code and does not wait, so the gate looks for it
    ALTER expires_at DROP NOT NULL;
UPDATE pgpermit._live l
SET approval_id = p.approval_id,
    expires_at = CASE WHEN p.approval_id IS NULL THEN l.expires_at END,
    is_findable = NOT l.names_code AND l.status = 'RESERVED'
FROM pgpermit._permit p
WHERE p.id = l.permit_id;
ALTER TABLE pgpermit._live DROP status, DROP request_id, DROP claimed_by;
DROP TYPE pgpermit._live_status;
CREATE INDEX _live_by_values ON pgpermit._live (slot) WHERE is_findable;

CREATE SEQUENCE pgpermit._approval_number;
ALTER TABLE pgpermit._approval
    ADD is_all_or_none boolean NOT NULL DEFAULT false,
    ADD number         bigint,
    ADD operation      pgpermit._operation,         -- of those of its rows that are not new
    ADD edit_count     integer NOT NULL DEFAULT 0,  -- how many those are
    ADD same_count     integer NOT NULL DEFAULT 0;  -- further rows of the request, which were as it wants them
ALTER TABLE pgpermit._approval ALTER number SET DEFAULT nextval('pgpermit._approval_number');
UPDATE pgpermit._approval SET number = DEFAULT WHERE status = 'PENDING';
CREATE INDEX _approval_waiting ON pgpermit._approval (collection_id, principal, number, expires_at)
    WHERE status = 'PENDING';

CREATE INDEX _vote_against ON pgpermit._vote (voted_at) WHERE NOT approves;

-- An all-or-none approval that this transaction has begun to use. Its deferred trigger checks it and deletes it.
CREATE TABLE pgpermit._begun (
    approval_id uuid PRIMARY KEY,
    used        bigint NOT NULL
);

-- It locked one row of _event_type for every request.
ALTER TABLE pgpermit._event DROP CONSTRAINT _event_type_fkey;

-- Format 1 let a duration such as '1000 years -360000 days' past its cap. An hour more is a change of the clocks.
WITH cut AS (
    UPDATE pgpermit._live l SET expires_at = p.requested_at + c.cap
    FROM pgpermit._permit p, pgpermit._policy v, make_interval(secs => (v.settings -> 'ttl_seconds')::float8) c (cap)
    WHERE p.id = l.permit_id AND (v.collection_id, v.version) = (p.collection_id, p.policy_version)
      AND l.expires_at > p.requested_at + c.cap + interval '2 hours'
    RETURNING l.permit_id, l.expires_at)
UPDATE pgpermit._permit p SET expires_at = cut.expires_at FROM cut WHERE p.id = cut.permit_id;
UPDATE pgpermit._approval a SET approved_ttl = c.cap, expires_at = coalesce(a.decided_at + c.cap, a.expires_at)
FROM (SELECT v.collection_id, make_interval(secs => max((v.settings -> 'approved_ttl_seconds')::float8)) AS cap
      FROM pgpermit._policy v GROUP BY 1) c
WHERE c.collection_id = a.collection_id AND a.kind = 'rows'
  AND extract(epoch FROM a.approved_ttl) > extract(epoch FROM c.cap);
UPDATE pgpermit._exception e SET ttl = c.cap, expires_at = coalesce(e.opened_at + c.cap, e.expires_at)
FROM (VALUES ('window', interval '168 hours'), ('break_glass', interval '24 hours')) c (kind, cap)
WHERE c.kind = e.kind::text AND e.closed_at IS NULL AND extract(epoch FROM e.ttl) > extract(epoch FROM c.cap);
UPDATE pgpermit._token t SET expires_at = t.created_at + interval '366 days'
WHERE t.expires_at > t.created_at + interval '367 days';
