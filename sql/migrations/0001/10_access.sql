-- Roles are kept by name: an OID would point at another role after a restore into a new cluster.

CREATE TYPE pgpermit._capability AS ENUM ('registrar', 'approver', 'auditor', 'admin');

CREATE TABLE pgpermit._grant (
    id            integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    role_name     text NOT NULL,
    capability    pgpermit._capability NOT NULL,
    collection_id integer,  -- NULL: every collection
    granted_by    text NOT NULL,
    granted_at    timestamptz NOT NULL DEFAULT clock_timestamp(),
    CONSTRAINT one_grant_per_scope UNIQUE NULLS NOT DISTINCT (role_name, capability, collection_id)
);

CREATE TABLE pgpermit._token (
    id          uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    secret_hash bytea NOT NULL UNIQUE,
    role_name   text NOT NULL,
    minted_by   text NOT NULL,
    label       text,
    created_at  timestamptz NOT NULL DEFAULT clock_timestamp(),
    expires_at  timestamptz NOT NULL,
    revoked_at  timestamptz
);

CREATE TYPE pgpermit._refusal AS (state text, reason text, message text, hint text, facts text, detail text);

CREATE TYPE pgpermit._caller AS (
    principal text,  -- the login role, or the role that a token stands for
    minted_by text,  -- who made that token; counts as the same person wherever two are needed
    role_name text   -- whose capabilities apply: the principal, or the target of SET ROLE
);
