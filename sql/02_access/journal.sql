-- Who did what: the log of acts, and the events that are no births or edits.

CREATE OR REPLACE FUNCTION pgpermit._log(command text, collection_id integer, key text, before jsonb, after jsonb,
    phase text DEFAULT 'admin', status text DEFAULT 'done', actor text DEFAULT NULL) RETURNS void
LANGUAGE sql AS $$
    INSERT INTO pgpermit._log (command, phase, status, collection_id, key, before, after, actor, principal)
    SELECT command, phase, status, collection_id, key, before, after,
           coalesce(actor, pgpermit._actor(who)), who.principal
    FROM pgpermit._caller() who
$$;

CREATE OR REPLACE FUNCTION pgpermit._emit(type text, collection_id integer, subject text, data jsonb) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO pgpermit._event (type, collection_id, subject, data) VALUES (type, collection_id, subject, data);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._announce_approval(type text, a pgpermit._approval) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pgpermit._emit(type, a.collection_id, a.id::text, jsonb_build_object('approval_id', a.id, 'kind', a.kind,
        'status', a.status, 'principal', a.principal, 'actor', a.actor, 'row_count', a.row_count,
        'operation', CASE a.kind WHEN 'rows' THEN coalesce(a.operation::text, 'birth') END,
        'expires_at', pgpermit.in_utc_text(a.expires_at),
        'decided_by', CASE WHEN type = 'approval.decided' THEN (pgpermit._caller()).principal END));
END $$;
