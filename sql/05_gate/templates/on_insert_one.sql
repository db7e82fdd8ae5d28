-- The short way for a statement of one row. It does what on_insert would, without a cursor or arrays, which for one
-- row cost several times the work. It refuses nothing: where it cannot finish, it has written nothing and goes on.
IF has_its_columns IS NOT NULL AND NOT pgpermit._must_recount({{policy}}) THEN
    DECLARE
        only_row pgpermit._arrival;
    BEGIN
        IF {{policy}}.mode = 'off' AND pgpermit._offered({{id}}) IS NULL THEN
            WITH newborn AS (
                SELECT {{policy}}, 'unchecked'::pgpermit._path, {{code}}, NULL::uuid, NULL::uuid, NULL::text, false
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

        SELECT 1, {{code}}, p.id, p.live_slot, NULL INTO only_row
        FROM {{new_rows}} n, (SELECT (pgpermit._offered({{id}}))[1]) offer (permit_id), LATERAL (
            {{> fitting_permit}}) p
        WHERE NOT EXISTS (SELECT FROM {{new_rows}} n OFFSET 1);
        IF only_row.live_slot IS NOT NULL THEN
            only_row.permit_id := CASE WHEN NOT pgpermit._must_catch_conflicts({{policy}})
                                       THEN (pgpermit._take({{policy}}, ARRAY[only_row]))[1] END;
        END IF;
        IF only_row.permit_id IS NOT NULL THEN
            WITH newborn AS (
                SELECT {{policy}}, 'permit'::pgpermit._path, only_row.code, only_row.permit_id, NULL::uuid, NULL::text, false)
            {{> insert_births}}
            ON CONFLICT ON CONSTRAINT one_live_birth_per_code DO NOTHING;
            IF FOUND THEN
                PERFORM pgpermit._after_use({{policy}}, TG_RELID, ARRAY[only_row.code], ARRAY[only_row.permit_id]);
            ELSE
                PERFORM pgpermit._admit_by_permit({{policy}}, TG_RELID, ARRAY[only_row.code], ARRAY[only_row.permit_id]);
            END IF;
            RETURN NULL;
        END IF;
    END;
END IF;
