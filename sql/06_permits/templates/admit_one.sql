-- The short way's INSERT, which runs as the caller. It takes the arguments of in_reserve_N.
CREATE OR REPLACE FUNCTION pgpermit.{{admit_name}}(pgpermit._purpose, text, text, jsonb, text, text, text, text)
RETURNS pgpermit.permit LANGUAGE plpgsql AS $$
DECLARE
    permit constant pgpermit.permit := pgpermit.in_reserve_{{id}}($1, $2, $3, $4, $5, $6, $7, $8);
    offer pg_catalog.text := pg_catalog.encode(pg_catalog.uuid_send(permit.permit_id), 'hex');
BEGIN
    IF ($1 = 'admit' AND permit.status = 'RESERVED') IS NOT TRUE THEN
        RETURN permit;
    -- Leaving out a column that has no default is the same as giving it NULL, so one statement serves most payloads.
    ELSIF permit.payload ?| {{defaulted_columns}}
       OR pg_catalog.current_setting(pgpermit.in_offer_name({{id}}), true) <> '' THEN
        PERFORM pgpermit.in_insert(
            ROW({{id}}, pgpermit.in_insert_sql({{layout}}, permit.payload), ARRAY[permit.payload], offer));
    ELSE
        offer := pg_catalog.set_config(pgpermit.in_offer_name({{id}}), offer, true);
        {{insert_undefaulted}};
    END IF;
    RETURN pgpermit.in_admitted(permit);
END $$;
