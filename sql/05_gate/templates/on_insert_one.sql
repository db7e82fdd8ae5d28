-- The short way for a statement of one row. It does what the step new_rows would, without a cursor, which for one row
-- costs several times the work. It refuses nothing: where it cannot finish, it has written nothing and goes on.
IF {{is_off}} AND pgpermit._offer({{id}}) = '' AND NOT pgpermit._must_recount({{policy}}) THEN
    -- With no permit in sight.
    WITH way AS (SELECT (pgpermit._way({{policy}}, 'unchecked', NULL, NULL, false)).*), newborn AS (
        SELECT {{code}}, NULL::uuid
        FROM {{new_rows}} n
        WHERE NOT EXISTS (SELECT FROM {{new_rows}} n OFFSET 1)
          AND (SELECT true FROM pgpermit._live l WHERE l.slot = {{code}} AND l.collection_id = {{id}} LIMIT 1) IS NULL
          AND NOT ({{generates_code}} AND EXISTS (
              SELECT FROM pgpermit._live l
              WHERE l.is_findable AND l.slot > '{{id}}:' AND l.slot < pgpermit._past('{{id}}:'))))
    {{> insert_births}}
    ON CONFLICT ON CONSTRAINT one_live_birth_per_code DO NOTHING;
    IF FOUND THEN
        RETURN NULL;
    END IF;
END IF;
IF NOT {{keeps_marks}} AND NOT pgpermit._must_recount({{policy}}) THEN
    <<one>>
    DECLARE
        offer text := pgpermit._offer({{id}});
        permit_id uuid := nullif(left(offer, 32), '');
        code text;
        live_slot text;
    BEGIN
        IF permit_id IS NULL THEN
            permit_id := (SELECT l.permit_id FROM pgpermit._live l
                          WHERE l.slot = (SELECT {{code}} FROM {{new_rows}} n LIMIT 1)
                            AND l.collection_id = {{id}} AND l.names_code);
        END IF;
        SELECT {{code}}, (pgpermit._match({{policy}}, p.*)).live_slot INTO code, live_slot
        FROM {{new_rows}} n, pgpermit._permit p
        WHERE p.id = one.permit_id AND NOT EXISTS (SELECT FROM {{new_rows}} n OFFSET 1) AND (
            {{> fits}}) IS TRUE;
        IF FOUND AND (live_slot IS NULL
            OR (NOT pgpermit._must_catch_conflicts({{policy}})
                AND pgpermit._take({{policy}}, ARRAY[live_slot], ARRAY[permit_id]) <> '{}'))
        THEN
            WITH way AS (SELECT (pgpermit._way({{policy}}, 'permit', NULL, NULL, false)).*),
            newborn AS (SELECT one.code, one.permit_id)
            {{> insert_births}}
            ON CONFLICT ON CONSTRAINT one_live_birth_per_code DO NOTHING;
            IF NOT FOUND THEN
                PERFORM pgpermit._admit_by_permit({{policy}}, TG_RELID, ARRAY[code], ARRAY[permit_id]);
            ELSIF pgpermit._may_lose_rows(TG_RELID) THEN
                PERFORM pgpermit._confirm_at_commit({{policy}}, ARRAY[permit_id], ARRAY[code]);
            END IF;
            offer := set_config(pgpermit.in_offer_name({{id}}), substr(offer, 33), true);
            RETURN NULL;
        END IF;
    END;
END IF;
