-- An INSERT takes no arguments, so pgpermit's own statements offer their permits in a setting. It holds the ids in the
-- order of the rows, 32 hexadecimal digits each, which for a file is far cheaper to write and read than an array.
-- The gate strikes out those that it uses. An offer only chooses among permits that fit, and so needs no trust.

CREATE OR REPLACE FUNCTION pgpermit.in_offer_name(collection_id integer)
RETURNS text
LANGUAGE sql IMMUTABLE
AS $$
    SELECT 'pgpermit.offered_' OPERATOR(pg_catalog.||) collection_id::pg_catalog.text
$$;

CREATE OR REPLACE FUNCTION pgpermit._as_offer(permit_ids uuid[])
RETURNS text
LANGUAGE plpgsql IMMUTABLE
AS $$
BEGIN
    RETURN encode(coalesce(string_agg(uuid_send(permit.id), ''), ''), 'hex')
    FROM (SELECT unnest(permit_ids)) AS permit (id);
END $$;

-- Empty if nothing is offered.
CREATE OR REPLACE FUNCTION pgpermit._offer(collection_id integer)
RETURNS text
LANGUAGE sql STABLE
AS $$
    SELECT coalesce(current_setting(pgpermit.in_offer_name(collection_id), true), '')
$$;

-- The offer comes decoded, so that this takes the same time at any place.
CREATE OR REPLACE FUNCTION pgpermit._offered_at(offer bytea, place bigint)
RETURNS uuid
LANGUAGE sql IMMUTABLE
AS $$
    SELECT nullif(encode(substr(offer, place::integer * 16 - 15, 16), 'hex'), '')::uuid
$$;

CREATE OR REPLACE FUNCTION pgpermit._strike_out(collection_id integer, used uuid[])
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    offer constant bytea := decode(pgpermit._offer(collection_id), 'hex');
    unused uuid[];
BEGIN
    -- Mostly all were used, and in their order.
    IF offer <> '' AND encode(offer, 'hex') <> pgpermit._as_offer(used) THEN
        unused := ARRAY(
            SELECT offered.id
            FROM generate_series(1, length(offer) / 16) AS place,
                pgpermit._offered_at(offer, place) AS offered (id)
            WHERE offered.id NOT IN (SELECT unnest(used)));
    END IF;
    PERFORM set_config(pgpermit.in_offer_name(collection_id), pgpermit._as_offer(unused), true);
END $$;
