-- Takes an approval's id, or that of a permit, window or grant that has one.
CREATE OR REPLACE FUNCTION pgpermit._find_approval(id uuid) RETURNS pgpermit._approval LANGUAGE plpgsql STABLE AS $$
DECLARE
    a pgpermit._approval;
BEGIN
    PERFORM pgpermit.in_readable();
    SELECT * INTO a FROM pgpermit._approval x WHERE x.id = coalesce(
        (SELECT p.approval_id FROM pgpermit._permit p WHERE p.id = _find_approval.id),
        (SELECT e.approval_id FROM pgpermit._exception e WHERE e.id = _find_approval.id), _find_approval.id);
    IF NOT FOUND THEN
        PERFORM pgpermit._refuse('not_found', format('there is no approval %s', id),
                                 'See what waits with: pgpermit approval list');
    END IF;
    RETURN a;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._has_voted(who pgpermit._caller, approval_id uuid) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT EXISTS (SELECT FROM pgpermit._vote v
                   WHERE v.approval_id = $2 AND pgpermit._is_same_person(who, v.principal, v.minted_by))
$$;

CREATE OR REPLACE FUNCTION pgpermit.in_can_decide(id uuid) RETURNS boolean
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    SELECT pgpermit._holds(who.role_name, 'approver', a.collection_id) AND a.status = 'PENDING'
        AND a.expires_at > clock_timestamp()
       AND NOT pgpermit._is_same_person(who, a.principal, a.minted_by) AND NOT pgpermit._has_voted(who, a.id)
    FROM pgpermit._approval a, pgpermit._caller() who WHERE a.id = $1
$$;

CREATE OR REPLACE FUNCTION pgpermit._decide(id uuid, approves boolean, reason text, digest text) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    a pgpermit._approval := pgpermit._find_approval(id);
    c constant pgpermit._collection := pgpermit._collection(a.collection_id);
    who constant pgpermit._caller := pgpermit._require('approver', c);
    outcome constant pgpermit._approval_status := CASE WHEN approves THEN 'APPROVED' ELSE 'DENIED' END;
    facts constant jsonb := pgpermit._about(c.name) || jsonb_build_object('approval_id', a.id);
BEGIN
    PERFORM pgpermit._check_text('reason', reason);
    IF pgpermit._is_same_person(who, a.principal, a.minted_by) THEN
        PERFORM pgpermit._refuse('self_approval',
            format('%s cannot decide %s in %s: %s', pgpermit._shown(who.principal), a.id, pgpermit._shown(c.name),
                   CASE WHEN who.principal = a.principal THEN 'it is their own request'
                       ELSE 'the same person is behind the request, through a token' END),
            'Another person has to, signed in as their own role or with a token that they made themselves.', facts);
    ELSIF digest <> a.digest THEN
        PERFORM pgpermit._refuse('approval_mismatch', format('the approval %s has the digest %s, not the one given',
                                                             a.id, a.digest),
            format('Look again with: pgpermit approval show %s', a.id), facts);
    END IF;
    -- An update, not only a lock: under REPEATABLE READ a second voter must fail rather than miss the first one's vote.
    UPDATE pgpermit._approval x SET status = x.status WHERE x.id = a.id RETURNING * INTO a;
    IF a.status = outcome AND (NOT approves OR a.expires_at > clock_timestamp()) THEN
        RETURN pgpermit.fn_approval_show(a.id);
    ELSIF a.status <> 'PENDING' OR a.expires_at <= clock_timestamp() THEN
        PERFORM pgpermit._refuse('wrong_state',
            format('the approval %s in %s %s', a.id, pgpermit._shown(c.name),
                   CASE WHEN a.status IN ('PENDING', outcome) THEN 'has expired' ELSE 'was already '
                       || lower(a.status::text) END),
            CASE WHEN a.status = 'APPROVED' AND NOT approves
                THEN format('An admin can withdraw it with: pgpermit permit revoke %s', a.id)
                 ELSE 'The requester can ask again.' END, facts);
    END IF;

    IF NOT approves OR NOT pgpermit._has_voted(who, a.id) THEN
        INSERT INTO pgpermit._vote (approval_id, principal, minted_by, actor, approves, reason)
        VALUES (a.id, who.principal, who.minted_by, pgpermit._actor(who), approves, reason);
    END IF;
    IF approves AND (SELECT count(*) FROM pgpermit._vote v WHERE v.approval_id = a.id) < greatest(a.needed, c.approvals)
        THEN
        RETURN pgpermit.fn_approval_show(a.id);
    END IF;

    UPDATE pgpermit._approval x SET status = outcome, decided_at = clock_timestamp(),
        expires_at = CASE WHEN approves THEN clock_timestamp() + pgpermit._exact(x.approved_ttl) ELSE x.expires_at END
    WHERE x.id = a.id RETURNING * INTO a;
    IF a.kind <> 'rows' THEN
        PERFORM pgpermit._settle_exception(a);
    ELSIF approves THEN
        -- Its permits are usable as of now. Those without a code also have to be findable, which no writer waits for.
        UPDATE pgpermit._live l SET is_findable = true
        WHERE l.slot = ANY (ARRAY(SELECT p.slot FROM pgpermit._permit p
                                  WHERE p.approval_id = a.id AND NOT p.names_code))
          AND l.approval_id = a.id;
        INSERT INTO pgpermit._application (approval_id) SELECT a.id WHERE c.applies AND a.asked_as IS NOT NULL;
    ELSE
        PERFORM pgpermit._end_permits(array_agg(p.id), 'REVOKED', coalesce('Denied: ' || reason, 'Denied.'))
        FROM pgpermit._permit p WHERE p.approval_id = a.id;
    END IF;
    PERFORM pgpermit._announce_approval('approval.decided', a);
    RETURN pgpermit.fn_approval_show(a.id);
EXCEPTION WHEN lock_not_available THEN
    PERFORM pgpermit._refuse_busy('the decision', c.name);
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_approval_approve(id uuid, reason text DEFAULT NULL, digest text DEFAULT NULL)
RETURNS jsonb
LANGUAGE sql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan
SET lock_timeout = '10s' AS $$
    SELECT pgpermit._decide(id, true, reason, digest)
$$;
COMMENT ON FUNCTION pgpermit.fn_approval_approve IS
    'Votes for a request of another principal. With enough votes its permits become usable.';

CREATE OR REPLACE FUNCTION pgpermit.fn_approval_deny(id uuid, reason text DEFAULT NULL) RETURNS jsonb
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
SET lock_timeout = '10s' AS $$ SELECT pgpermit._decide(id, false, reason, NULL) $$;
COMMENT ON FUNCTION pgpermit.fn_approval_deny IS 'Denies a request of another principal, and revokes its permits.';
