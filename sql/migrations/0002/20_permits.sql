-- No column that is added here has a default that would rewrite its table.

-- How amounts of money are spelled in permits, whatever a session says.
ALTER TABLE pgpermit._installation ADD money_locale text NOT NULL DEFAULT current_setting('lc_monetary');

CREATE TYPE pgpermit._operation AS ENUM ('birth', 'change', 'remove');

-- A row has one slot whatever the operation, so it has one live permit among all three.
ALTER TABLE pgpermit._permit
    ADD made_in      xid8,
    ADD operation    pgpermit._operation NOT NULL DEFAULT 'birth',
    ADD is_immediate boolean NOT NULL DEFAULT false,  -- for the call that made it, so it has no row in _live
    ADD old_values   jsonb;                           -- what a change or a removal expects to find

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

ALTER TABLE pgpermit._approval ADD is_all_or_none boolean NOT NULL DEFAULT false;

-- An all-or-none approval that this transaction has begun to use. Its deferred trigger checks it and deletes it.
CREATE TABLE pgpermit._begun (
    approval_id uuid PRIMARY KEY
);

-- It locked one row of _event_type for every request.
ALTER TABLE pgpermit._event DROP CONSTRAINT _event_type_fkey;
