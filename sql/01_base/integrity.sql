CREATE OR REPLACE FUNCTION pgpermit._grantee(role oid)
RETURNS text
LANGUAGE sql STABLE
AS $$
    SELECT CASE role WHEN 0 THEN 'PUBLIC' ELSE role::regrole::text END
$$;

-- Names tell who may use an object. fn_* functions and views without an underscore are the contract. in_* functions
-- are internal, but views and invoker functions need them. Both kinds check their caller. The rest is the owner's.
CREATE OR REPLACE FUNCTION pgpermit._privileges()
RETURNS TABLE (object text, relation oid, grantee oid, privilege text, is_held boolean, is_wanted boolean)
LANGUAGE sql STABLE AS $$
    WITH objects (object, relation, owner, acl, public_privilege) AS (
        SELECT 'SCHEMA pgpermit', NULL::oid, n.nspowner, coalesce(n.nspacl, acldefault('n', n.nspowner)), 'USAGE'
        FROM pg_namespace n WHERE n.nspname = 'pgpermit'
        UNION ALL
        SELECT format('FUNCTION %s', p.oid::regprocedure), NULL, p.proowner,
               coalesce(p.proacl, acldefault('f', p.proowner)),
               CASE WHEN p.proname ~ '^(fn|in)_' THEN 'EXECUTE' END
        FROM pg_proc p WHERE p.pronamespace = 'pgpermit'::regnamespace
        UNION ALL
        SELECT format('%s %s', CASE c.relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END, c.oid::regclass),
               c.oid, c.relowner, c.relacl,
               CASE WHEN c.relkind = 'v' AND c.relname !~ '^_' THEN 'SELECT' END
        FROM pg_class c WHERE c.relnamespace = 'pgpermit'::regnamespace AND c.relkind IN ('r', 'v', 'S')
    )
    -- Reading may be granted to a backup role, and what PUBLIC has may be granted again by name.
    SELECT o.object, o.relation, a.grantee, a.privilege_type, true,
           a.privilege_type = o.public_privilege IS TRUE OR (a.grantee <> 0 AND a.privilege_type = 'SELECT')
    FROM objects o, aclexplode(o.acl) a WHERE a.grantee <> o.owner
    UNION ALL
    SELECT o.object, NULL, a.grantee, format('%s (%I)', a.privilege_type, c.attname), true,
           a.privilege_type = 'SELECT' AND (a.grantee <> 0 OR o.public_privilege IS NOT NULL)
    FROM objects o JOIN pg_attribute c ON c.attrelid = o.relation AND NOT c.attisdropped, aclexplode(c.attacl) a
    WHERE a.grantee <> o.owner
    UNION ALL
    SELECT o.object, o.relation, 0, o.public_privilege, false, true
    FROM objects o WHERE o.public_privilege IS NOT NULL
      AND NOT EXISTS (SELECT FROM aclexplode(o.acl) a WHERE a.grantee = 0 AND a.privilege_type = o.public_privilege)
$$;

-- Made of parts that a dump and a restore into another major version leave as they are.
CREATE OR REPLACE FUNCTION pgpermit._function_digest(p pg_proc) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT encode(sha256(convert_to(concat(p.prosrc, p.prosecdef, p.provolatile, p.proconfig), 'UTF8')), 'hex')
$$;

CREATE OR REPLACE FUNCTION pgpermit._fingerprints() RETURNS TABLE (signature text, digest text)
LANGUAGE sql STABLE SET quote_all_identifiers = off AS $$
    SELECT p.oid::regprocedure::text, pgpermit._function_digest(p)
    FROM pg_proc p WHERE p.pronamespace = 'pgpermit'::regnamespace
    UNION ALL
    SELECT c.oid::regclass::text, c.relkind::text
    FROM pg_class c WHERE c.relnamespace = 'pgpermit'::regnamespace AND c.relkind IN ('v', 'i')
    UNION ALL
    SELECT format('trigger %s on %s', t.tgname, t.tgrelid::regclass),
           concat(t.tgenabled, t.tgtype, t.tgfoid::regproc, t.tgqual IS NULL)
    FROM pg_trigger t JOIN pg_class c ON c.oid = t.tgrelid
    WHERE c.relnamespace = 'pgpermit'::regnamespace AND NOT t.tgisinternal
$$;

CREATE OR REPLACE FUNCTION pgpermit._altered_objects() RETURNS TABLE (collection_id integer, problem text)
LANGUAGE sql STABLE SET enable_nestloop = off AS $$
    SELECT f.collection_id,
           format('%s %s', f.signature, CASE WHEN n.digest IS NULL THEN 'is missing' ELSE 'was altered or disabled' END)
    FROM pgpermit._fingerprint f LEFT JOIN pgpermit._fingerprints() n ON n.signature = f.signature
    WHERE n.digest IS DISTINCT FROM f.digest
$$;

-- The numbers of the gates whose collection is not on record, as after loading a schema without its data.
CREATE OR REPLACE FUNCTION pgpermit._lost_gates() RETURNS SETOF integer LANGUAGE sql STABLE AS $$
    SELECT split_part(p.proname, '_', 3)::integer FROM pg_proc p
    WHERE p.pronamespace = 'pgpermit'::regnamespace AND p.proname ~ '^_(gate|declared)_[0-9]{1,9}$'
    EXCEPT
    SELECT c.id FROM pgpermit._collection c WHERE c.is_protected
$$;

CREATE OR REPLACE FUNCTION pgpermit._require_records() RETURNS void LANGUAGE sql STABLE AS $$
    SELECT pgpermit._refuse('gate_broken', 'pgpermit has lost its records, as when a schema is loaded without its data',
        'The owner of the schema pgpermit can repair it with: pgpermit install')
    WHERE NOT EXISTS (SELECT FROM pgpermit._installation)
$$;

-- What install repairs.
CREATE OR REPLACE FUNCTION pgpermit._schema_problems() RETURNS SETOF text LANGUAGE sql STABLE AS $$
    SELECT 'pgpermit has lost its records, as when a schema is loaded without its data'
    WHERE NOT EXISTS (SELECT FROM pgpermit._installation)
    UNION ALL
    SELECT format('the gate pgpermit._gate_%s() has no collection', id) FROM pgpermit._lost_gates() id
    UNION ALL
    SELECT a.problem FROM pgpermit._altered_objects() a WHERE a.collection_id IS NULL
    UNION ALL
    SELECT format('%s %s %s on %s', pgpermit._grantee(p.grantee),
                  CASE WHEN p.is_held THEN 'holds' ELSE 'lacks' END, p.privilege, p.object)
    FROM pgpermit._privileges() p WHERE p.is_held <> p.is_wanted
$$;
