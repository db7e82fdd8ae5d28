-- An INSERT takes no arguments, so pgpermit's own offer their permits in a setting: an array of ids, in the order of
-- the rows. The gate strikes out those that it uses. An offer only chooses among permits that fit, and needs no trust.

CREATE OR REPLACE FUNCTION pgpermit.in_offer_name(collection_id integer) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT 'pgpermit.offered_' OPERATOR(pg_catalog.||) collection_id::pg_catalog.text
$$;

CREATE OR REPLACE FUNCTION pgpermit._is_offering(collection_id integer) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT (current_setting(pgpermit.in_offer_name(collection_id), true) <> '') IS TRUE
$$;

CREATE OR REPLACE FUNCTION pgpermit._offered(collection_id integer) RETURNS uuid[] LANGUAGE sql STABLE AS $$
    SELECT nullif(current_setting(pgpermit.in_offer_name(collection_id), true), '')::uuid[]
$$;

CREATE OR REPLACE FUNCTION pgpermit._leave_offered(collection_id integer, unused uuid[]) RETURNS text LANGUAGE sql AS $$
    SELECT set_config(pgpermit.in_offer_name(collection_id), coalesce(nullif(unused::text, '{}'), ''), true)
$$;
