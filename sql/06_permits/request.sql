-- The first steps of every request: its collection, who asks, and what its rows have in common.

-- The operation is NULL for a birth.
CREATE OR REPLACE FUNCTION pgpermit._resolve(collection text, purpose pgpermit._purpose, operation text,
    OUT c pgpermit._collection, OUT who pgpermit._caller, OUT layout pgpermit._layout) LANGUAGE plpgsql AS $$
BEGIN
    c := pgpermit._find_collection(collection);
    who := pgpermit._require('registrar', c);
    layout := coalesce(pgpermit._generated_layout(c), pgpermit._sound_layout(c));
    IF layout.has_type_code THEN
        PERFORM pgpermit._require_owners_types(pgpermit._table_of(pgpermit._with_notes(c)));
    END IF;
    PERFORM pgpermit._refuse_foreign_code_of_request(c, who, purpose, operation) WHERE who.minted_by IS NOT NULL;
    IF layout.natural_name <> collection AND collection = c.name THEN
        PERFORM pgpermit._refuse('unknown_collection',
            format('the collection %s has moved to %s with a rename, and another table has taken its place',
                   pgpermit._shown(collection), pgpermit._shown(layout.natural_name)),
            'An admin can repair it with: ' || p.repair, pgpermit._about(collection))
        FROM pgpermit._gate_problems(c) p WHERE pgpermit._usurper(c, pgpermit._table_of(c)) IS NOT NULL;
    END IF;
    IF operation IS NOT NULL THEN
        PERFORM pgpermit._require_guard(c, layout, operation);
    END IF;
    IF purpose <> 'reserve' THEN
        PERFORM pgpermit._require_privilege(c, who, layout, operation);
    END IF;
END $$;

-- With a token, a request's row is read and written in the server's session.
CREATE OR REPLACE FUNCTION pgpermit._refuse_foreign_code_of_request(
    collection pgpermit._collection,
    caller pgpermit._caller,
    purpose pgpermit._purpose,
    operation text
)
RETURNS void
LANGUAGE plpgsql
AS $$
BEGIN
    IF caller.principal <> session_user AND (purpose <> 'reserve' OR operation IS NOT NULL) THEN
        PERFORM pgpermit._keep_foreign_code_out(collection, CASE
            WHEN purpose = 'reserve' THEN 'read'
            WHEN operation IS NULL THEN 'insert'
            ELSE 'write'
        END::pgpermit._access);
    END IF;
END $$;

-- The statement would say so too, but only after an approver had spent time on the request.
CREATE OR REPLACE FUNCTION pgpermit._require_privilege(
    c pgpermit._collection,
    who pgpermit._caller,
    layout pgpermit._layout,
    operation text
)
RETURNS void
LANGUAGE plpgsql
AS $$
DECLARE
    privilege text;
BEGIN
    FOREACH privilege IN ARRAY CASE operation WHEN 'change' THEN '{UPDATE}' WHEN 'remove' THEN '{DELETE}'
                                              WHEN 'or_change' THEN '{INSERT,UPDATE}' ELSE '{INSERT}'::text[] END LOOP
        CONTINUE WHEN has_table_privilege(who.role_name::name, layout.table_name, privilege)
            OR (privilege <> 'DELETE' AND has_any_column_privilege(who.role_name::name, layout.table_name, privilege));
        PERFORM pgpermit._refuse('not_allowed',
            format('%s may not %s %s', pgpermit._shown(who.role_name),
                   CASE privilege WHEN 'INSERT' THEN 'insert into' WHEN 'DELETE' THEN 'delete from' ELSE 'update' END,
                   pgpermit._shown(c.name)),
            format('A permit grants no table access. The table''s owner can: GRANT %s ON %s TO %I',
                   privilege, layout.table_name, who.role_name),
            pgpermit._about(c.name) || '{"step": "insert"}');
    END LOOP;
END $$;

-- One expression, which the short way has folded into its plan. Its labels are still to be checked.
CREATE OR REPLACE FUNCTION pgpermit._new_request(c pgpermit._collection, who pgpermit._caller,
    purpose pgpermit._purpose, actor text, tool text, species text, role pgpermit._governance_role, key text,
    ttl interval, moment timestamptz) RETURNS pgpermit._request LANGUAGE sql AS $$
    SELECT ROW(c.id, c.policy_version, purpose, who.principal, who.minted_by,
        coalesce(actor, pgpermit._actor(who)), tool,
        coalesce(species, CASE WHEN cardinality(c.species) = 1 THEN c.species[1] END), species IS NOT NULL,
        coalesce(role, c.governance_role), role IS NOT NULL, key, ttl, moment,
        moment + CASE coalesce(role, c.governance_role) WHEN 'governed' THEN pgpermit._exact(c.request_ttl)
                      ELSE least(pgpermit._exact(ttl), pgpermit._exact(c.ttl)) END,
        CASE coalesce(role, c.governance_role) WHEN 'governed' THEN gen_random_uuid() END,
        purpose = 'admit' AND coalesce(role, c.governance_role) <> 'governed',
        '[]', who.role_name, NULL, c.rule IS NOT NULL AND role IS NULL, NULL, NULL, NULL, NULL, NULL,
            false, NULL, false)::pgpermit._request
$$;

-- Whether a request's labels leave nothing to check.
CREATE OR REPLACE FUNCTION pgpermit._is_plain(c pgpermit._collection, r pgpermit._request) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT (NOT r.species_stated OR r.species = ANY (c.species)) AND r.ttl IS NULL AND btrim(r.actor) <> ''
       AND length(concat(r.actor, r.tool, r.request_key)) <= 2000
$$;

CREATE OR REPLACE FUNCTION pgpermit._checked_request(c pgpermit._collection, who pgpermit._caller,
    purpose pgpermit._purpose, actor text, tool text, species text, role text, key text, ttl interval, reason text,
    OUT r pgpermit._request) LANGUAGE plpgsql AS $$
DECLARE
    stated constant pgpermit._governance_role := CASE WHEN role IN ('governed', 'observed', 'excluded') THEN role END;
BEGIN
    r := pgpermit._new_request(c, who, purpose, actor, tool, species,
        CASE WHEN stated >= c.governance_role THEN stated END, key, ttl, clock_timestamp());
    r.reason := nullif(btrim(reason), '');
    IF role IS NULL AND reason IS NULL AND pgpermit._is_plain(c, r) THEN
        RETURN;
    END IF;
    PERFORM pgpermit._check_text('actor', actor), pgpermit._check_text('tool', tool), pgpermit._check_text('key', key),
            pgpermit._check_text('species', species), pgpermit._check_text('reason', reason),
            pgpermit._check_ttl('TTL', least(pgpermit._exact(ttl), pgpermit._exact(c.ttl)), c.ttl);
    SELECT coalesce(jsonb_agg(p -> 0), '[]') INTO r.problems FROM unnest(ARRAY[
        CASE WHEN species = '' OR (c.species <> '{}' AND species <> ALL (c.species))
             THEN pgpermit._problem('species',
                      'the species %s is not allowed' || CASE WHEN c.species = '{}' THEN '' ELSE ': use %s' END,
                      species, array_to_string(c.species, ' or ')) END,
        CASE WHEN stated IS NULL AND role IS NOT NULL
             THEN pgpermit._problem('role', 'there is no role %s: use governed, observed or excluded', role)
             WHEN stated < c.governance_role
             THEN pgpermit._problem('role', 'the role %s is weaker than the collection''s, %s',
                      role, c.governance_role::text) END,
        CASE WHEN btrim(r.actor) = '' THEN pgpermit._problem('actor', 'no actor is named') END]) p
    WHERE p IS NOT NULL;
END $$;

-- A code as the values of its columns, or NULL if a composite code is not spelled as one.
CREATE OR REPLACE FUNCTION pgpermit._code_values(layout pgpermit._layout, code text)
RETURNS jsonb
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    IF cardinality(layout.code_columns) = 1 THEN
        RETURN jsonb_build_object(layout.code_columns[1], code);
    END IF;
    BEGIN
        RETURN jsonb_object(layout.code_columns, pgpermit._texts(code::jsonb));
    EXCEPTION WHEN data_exception THEN
        RETURN NULL;
    END;
END $$;

-- What _merge gives, where each of them has a column to itself. Otherwise NULL.
CREATE OR REPLACE FUNCTION pgpermit._merge_plainly(code_column text, name_column text, payload jsonb, code text,
    name text) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN (code IS NULL OR code_column <> '' AND (payload ? code_column) IS NOT TRUE)
                 AND (name IS NULL OR name_column NOT IN ('', code_column) AND (payload ? name_column) IS NOT TRUE)
                THEN jsonb_strip_nulls(jsonb_build_object(code_column, code, name_column, name))
                     || coalesce(payload, '{}') END
$$;

-- Folds a request's code and name into its payload.
CREATE OR REPLACE FUNCTION pgpermit._merge(layout pgpermit._layout, payload jsonb, code text, name text,
    OUT given jsonb, OUT problems jsonb) LANGUAGE plpgsql STABLE AS $$
BEGIN
    problems := '[]';
    given := CASE WHEN code IS NULL THEN '{}' ELSE pgpermit._code_values(layout, code) END;
    IF given IS NULL THEN
        given := '{}';
        problems := pgpermit._problem('code', 'the code must be a JSON array with a value for each of %s',
            to_jsonb(layout.code_columns)::text);
    END IF;
    IF name IS NOT NULL AND layout.name_column IS NOT NULL THEN
        given := jsonb_build_object(layout.name_column, name) || given;
    ELSIF name IS NOT NULL THEN
        problems := problems || pgpermit._problem('payload',
            'the collection has no name column: put the value in the payload');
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
