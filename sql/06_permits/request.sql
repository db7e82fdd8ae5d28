-- The first steps of every request: its collection, who asks, and what its rows have in common.

CREATE OR REPLACE FUNCTION pgpermit._resolve(collection text, purpose pgpermit._purpose,
    OUT c pgpermit._collection, OUT who pgpermit._caller, OUT layout jsonb) LANGUAGE plpgsql AS $$
DECLARE
    has_changed boolean;
BEGIN
    c := pgpermit._find_collection(collection);
    who := pgpermit._require('registrar', c);
    layout := pgpermit._generated_layout(c);
    has_changed := layout IS NULL;
    layout := coalesce(layout, pgpermit._sound_layout(c));
    IF layout ->> 'natural_name' <> c.name AND collection = c.name AND pgpermit._has_usurper(c, pgpermit._table_of(c)) THEN
        PERFORM pgpermit._refuse('unknown_collection',
            format('the table %s is not protected: the collection of that name has moved to %s with a rename',
                   pgpermit._shown(collection), pgpermit._shown(layout ->> 'natural_name')),
            format('An admin can protect the new table with: pgpermit protect %s --mode %s',
                   pgpermit._shell_word(collection), c.mode),
            pgpermit._about(collection));
    ELSIF has_changed THEN
        PERFORM pgpermit._follow_table(c);
    END IF;
    -- The INSERT would say so too, but only after an approver had spent time on the request.
    IF purpose <> 'reserve' AND NOT has_any_column_privilege(who.role_name::name, layout ->> 'table', 'INSERT') THEN
        PERFORM pgpermit._refuse('not_allowed',
            format('%s may not insert into %s', pgpermit._shown(who.role_name), pgpermit._shown(c.name)),
            format('A permit grants no table access. The table''s owner can: GRANT INSERT ON %s TO %I',
                   layout ->> 'table', who.role_name),
            pgpermit._about(c.name) || '{"step": "insert"}');
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._new_request(c pgpermit._collection, who pgpermit._caller, purpose pgpermit._purpose,
    actor text, tool text, species text, role text, key text, ttl interval) RETURNS pgpermit._request LANGUAGE plpgsql AS $$
DECLARE
    -- Version 7 UUIDs that count up in their last three bytes, so that a request's permits sort in its rows' order and
    -- go to the end of their indexes.
    id_prefix constant text :=
        overlay(lpad(to_hex((date_part('epoch', clock_timestamp()) * 4096000)::bigint), 15, '0') PLACING '7' FROM 13 FOR 0)
        || substr(encode(uuid_send(gen_random_uuid()), 'hex'), 17, 10);
    r pgpermit._request := ROW(purpose, who.principal, who.minted_by, coalesce(actor, pgpermit._actor(who)), tool,
        coalesce(species, CASE WHEN cardinality(c.species) = 1 THEN c.species[1] END), species IS NOT NULL,
        c.governance_role, role IS NOT NULL, key, pgpermit._exact(ttl), clock_timestamp(), NULL, id_prefix, NULL, '[]'::jsonb,
        NULL, NULL, NULL);
BEGIN
    IF greatest(length(actor), length(tool), length(species), length(key)) > 2000 OR r.ttl <= '0' THEN
        PERFORM pgpermit._check_text('actor', actor), pgpermit._check_text('tool', tool),
                pgpermit._check_text('species', species), pgpermit._check_text('key', key),
                pgpermit._check_ttl('TTL', ttl, c.ttl);
    END IF;
    IF species = '' OR (c.species <> '{}' AND species <> ALL (c.species)) THEN
        r.problems := pgpermit._problem('species', 'the species %s is not allowed'
            || CASE WHEN c.species <> '{}' THEN ': use %s' ELSE '' END, species, array_to_string(c.species, ' or '));
    END IF;
    IF role IS NULL THEN
        NULL;
    ELSIF role <> ALL ('{governed,observed,excluded}'::text[]) THEN
        r.problems := r.problems || pgpermit._problem('role', 'there is no role %s: use governed, observed or excluded', role);
    ELSIF role::pgpermit._governance_role < c.governance_role THEN
        r.problems := r.problems
            || pgpermit._problem('role', 'the role %s is weaker than the collection''s, %s', role, c.governance_role::text);
    ELSE
        r.governance_role := role;
    END IF;
    IF btrim(r.actor) = '' THEN
        r.problems := r.problems || pgpermit._problem('actor', 'no actor is named');
    END IF;
    IF r.governance_role = 'governed' THEN
        r.approval_id := gen_random_uuid();
        r.expires_at := r.asked_at + pgpermit._exact(c.request_ttl);
    ELSE
        r.expires_at := r.asked_at + least(r.ttl, pgpermit._exact(c.ttl));
    END IF;
    RETURN r;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._permit_id(request pgpermit._request, ordinal bigint) RETURNS uuid
LANGUAGE sql IMMUTABLE AS $$ SELECT (request.id_prefix || lpad(to_hex(ordinal), 6, '0'))::uuid $$;

CREATE OR REPLACE FUNCTION pgpermit._is_immediate(request pgpermit._request) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT request.purpose = 'admit' AND request.approval_id IS NULL $$;

-- A code as the values of its columns, or NULL if a composite code is not spelled as one.
CREATE OR REPLACE FUNCTION pgpermit._code_values(layout jsonb, code text) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF layout -> 'code_columns' -> 1 IS NULL THEN
        RETURN jsonb_build_object(layout -> 'code_columns' ->> 0, code);
    END IF;
    BEGIN
        RETURN jsonb_object(pgpermit._texts(layout -> 'code_columns'), pgpermit._texts(code::jsonb));
    EXCEPTION WHEN data_exception THEN
        RETURN NULL;
    END;
END $$;

-- Folds a request's code and name into its payload.
CREATE OR REPLACE FUNCTION pgpermit._merge(layout jsonb, payload jsonb, code text, name text,
    OUT given jsonb, OUT problems jsonb) LANGUAGE plpgsql STABLE AS $$
BEGIN
    problems := '[]';
    given := CASE WHEN code IS NULL THEN '{}' ELSE pgpermit._code_values(layout, code) END;
    IF given IS NULL THEN
        given := '{}';
        problems := pgpermit._problem('code', 'the code must be a JSON array with a value for each of %s', layout ->> 'code_columns');
    END IF;
    IF name IS NOT NULL AND layout ? 'name_column' THEN
        given := jsonb_build_object(layout ->> 'name_column', name) || given;
    ELSIF name IS NOT NULL THEN
        problems := problems || pgpermit._problem('payload', 'the collection has no name column: put the value in the payload');
    END IF;
    IF nullif(payload, 'null') IS NULL THEN
        RETURN;
    ELSIF jsonb_typeof(payload) <> 'object' THEN
        given := payload;
    ELSE
        IF payload || given <> given || payload THEN
            problems := problems || coalesce((
                SELECT pgpermit._problem('payload', 'the payload gives %s another value than the code or name does',
                                         string_agg(e.key, ', '))
                FROM jsonb_each_text(given) e WHERE payload ->> e.key <> e.value HAVING count(*) > 0), '[]');
        END IF;
        given := payload || given;
    END IF;
END $$;
