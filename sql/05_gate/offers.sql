-- An INSERT takes no arguments, so pgpermit's own offer their permits in a setting: an array of ids, in the order of
-- the rows. The gate strikes out those that it uses. An offer only chooses among permits that fit, and needs no trust.

CREATE OR REPLACE FUNCTION pgpermit.in_offer_name(collection_id integer) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT 'pgpermit.offered_' OPERATOR(pg_catalog.||) collection_id::pg_catalog.text
$$;

CREATE OR REPLACE FUNCTION pgpermit._offered(collection_id integer) RETURNS uuid[] LANGUAGE sql STABLE AS $$
    SELECT nullif(current_setting(pgpermit.in_offer_name(collection_id), true), '')::uuid[]
$$;

-- What follows the births of permitted rows.
CREATE OR REPLACE FUNCTION pgpermit._after_use(c pgpermit._collection, written regclass, codes text[], permit_ids uuid[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    offered constant uuid[] := pgpermit._offered(c.id);
    rest text := '';
BEGIN
    IF offered <> permit_ids THEN
        SELECT coalesce(array_agg(o.id)::text, '') INTO rest
        FROM unnest(offered) o (id) WHERE o.id NOT IN (SELECT unnest(permit_ids));
    END IF;
    rest := set_config(pgpermit.in_offer_name(c.id), rest, true);
    IF pgpermit._may_lose_rows(written) THEN
        PERFORM pgpermit._confirm_at_commit(c, permit_ids, codes);
    END IF;
END $$;
