-- Whoever deletes a row updates its birth. So what admins say of a birth is kept beside it, where no writer waits.

-- A birth or an edit that counts toward an open finding. Acknowledging the finding deletes the row.
CREATE TABLE pgpermit._open_concern (
    collection_id integer NOT NULL,
    concern       pgpermit._concern NOT NULL,
    record_id     bigint PRIMARY KEY
);
INSERT INTO pgpermit._open_concern (collection_id, concern, record_id)
SELECT b.collection_id, b.concern, b.id FROM pgpermit._birth b WHERE b.concern IS NOT NULL;
CREATE INDEX _open_concern_by_collection ON pgpermit._open_concern (collection_id, concern, record_id);

-- What an adopted registry said of a birth.
CREATE TABLE pgpermit._adoption (
    birth_id bigint PRIMARY KEY,
    origin   text,
    facts    jsonb NOT NULL  -- date, species, level and role
);
INSERT INTO pgpermit._adoption (birth_id, facts)
SELECT b.id, b.adopted FROM pgpermit._birth b WHERE b.adopted IS NOT NULL;

ALTER TABLE pgpermit._birth DROP concern, DROP adopted, ALTER recorded_at SET DEFAULT clock_timestamp();

-- The ids of later events also hold their time, because a restore or a failover draws numbers again.
ALTER TABLE pgpermit._installation ADD last_undated_event bigint NOT NULL DEFAULT 0;
UPDATE pgpermit._installation SET last_undated_event = greatest(
    0, (SELECT max(b.id) FROM pgpermit._birth b), (SELECT max(e.id) FROM pgpermit._event e));

-- When its receiver said that it is gone for good, which paused it.
ALTER TABLE pgpermit._subscriber ADD gone_at timestamptz;

CREATE INDEX _log_of_recodings ON pgpermit._log (id) WHERE command = 'recode';
