-- The short way for a request for one new row. This half runs as the caller, and writes or tries the row.
-- The other, reserve_one.sql, makes its permit. Where that steps aside, this returns NULL too.
CREATE OR REPLACE FUNCTION pgpermit.{{admit_name}}(
    purpose pgpermit._purpose,
    code text,
    name text,
    payload jsonb,
    actor text,
    tool text,
    species text,
    key text,
    reason text
)
RETURNS pgpermit.permit
LANGUAGE plpgsql
AS $$
DECLARE
    permit constant pgpermit.permit :=
        pgpermit.in_reserve_{{id}}(purpose, code, name, payload, actor, tool, species, key, reason);
    offer pg_catalog.text := pg_catalog.encode(pg_catalog.uuid_send(permit.permit_id), 'hex');
BEGIN
    IF permit.permit_id IS NULL OR purpose <> 'admit' THEN
        RETURN permit;
    ELSIF permit.status = 'REQUESTED' THEN
        IF {{is_applied_by_worker}} THEN
            PERFORM pgpermit.in_try_permits(permit.collection_name, ARRAY[permit.permit_id]);
        END IF;
        RETURN permit;
    END IF;

    IF permit.payload ?| {{defaulted_columns}}
       OR pg_catalog.current_setting(pgpermit.in_offer_name({{id}}), true) <> ''  -- an outer statement's offer
    THEN
        PERFORM pgpermit.in_insert(
            ROW({{id}}, pgpermit.in_insert_sql({{layout}}, permit.payload), ARRAY[permit.payload], offer));
    ELSE
        -- Leaving out a column that has no default is the same as giving it NULL.
        -- So this one statement, whose plan is kept, serves most payloads.
        offer := pg_catalog.set_config(pgpermit.in_offer_name({{id}}), offer, true);
        {{insert_undefaulted}};
    END IF;
    RETURN pgpermit.in_admitted(permit);
END $$;
