-- Ending doubt about a table's columns, which only a person can.

-- Stores that the policy's names mean what "followed" says. Returns how many permits that has ended.
CREATE OR REPLACE FUNCTION pgpermit._end_doubt(stored pgpermit._collection, followed pgpermit._collection, table_id regclass)
RETURNS integer
LANGUAGE plpgsql
AS $$
DECLARE
    revoked_count integer;
BEGIN
    revoked_count := pgpermit._revoke_requests(
        pgpermit._doubtful_permits(stored.id, pgpermit._doubt(stored, table_id)),
        'A migration left a column that it names in doubt.');
    RETURN revoked_count + pgpermit._note_table(followed, table_id);
END $$;

-- A person has now seen the table's columns. So none of them is a candidate for a bound column that goes later.
CREATE OR REPLACE FUNCTION pgpermit._acknowledge_columns(collection_id integer)
RETURNS void
LANGUAGE sql
AS $$
    UPDATE pgpermit._collection AS collection
    SET noted_columns = ARRAY(
        SELECT ROW(noted.name, noted.number, false)::pgpermit._noted_column
        FROM unnest(collection.noted_columns) AS noted)
    WHERE collection.id = collection_id
      AND collection.doubts IS NULL
      AND EXISTS (SELECT FROM unnest(collection.noted_columns) AS noted WHERE noted.is_new)
$$;

-- The settings that name columns.
CREATE OR REPLACE FUNCTION pgpermit._column_settings(collection pgpermit._collection)
RETURNS jsonb
LANGUAGE sql STABLE
AS $$
    SELECT jsonb_object_agg(setting.key, setting.value)
    FROM jsonb_each(pgpermit._settings(collection)) AS setting
    WHERE setting.key IN ('code_columns', 'name_column', 'guard', 'guard_all', 'guard_except', 'computed', 'no_approval_if')
$$;

-- What protect does about doubt, on its way from the policy "was" to "wanted". Both are in the table's present names.
-- Naming the code's columns, and taking a guard off, each settle that part. If that leaves nothing in doubt, it ends.
-- Otherwise the policy keeps the names that it has, so no setting that names a column can change.
CREATE OR REPLACE FUNCTION pgpermit._past_doubt(
    INOUT was pgpermit._collection,
    INOUT wanted pgpermit._collection,
    table_id regclass,
    names_code boolean
)
LANGUAGE plpgsql
AS $$
DECLARE
    stored constant pgpermit._collection := pgpermit._collection(was.id);
    doubt constant pgpermit._doubt := pgpermit._doubt(stored, table_id);
    noted_fields jsonb;
BEGIN
    IF NOT was.is_protected OR NOT pgpermit._is_in_doubt(stored.id, doubt) THEN
        RETURN;
    END IF;

    IF doubt.bound_names <> '{}' AND NOT EXISTS (
        SELECT
        FROM unnest(doubt.bound_names) AS name
        WHERE CASE
            WHEN name = ANY (stored.code_columns) THEN NOT names_code AND wanted.code_columns = was.code_columns
            WHEN wanted.guard_all THEN wanted.guards -> name IS DISTINCT FROM 'false'
            ELSE wanted.guards ? name
        END)
    THEN
        PERFORM pgpermit._end_doubt(stored, was, table_id);
        PERFORM pgpermit._log('protect', stored.id, NULL, doubt.candidates, pgpermit._column_settings(wanted), 'rebind');
        RETURN;
    ELSIF pgpermit._column_settings(wanted) <> pgpermit._column_settings(was) THEN
        PERFORM pgpermit._raise(pgpermit._doubt_refusal(stored, doubt));
    END IF;

    SELECT jsonb_object_agg(field.key, field.value)
    INTO noted_fields
    FROM jsonb_each(to_jsonb(stored)) AS field
    WHERE field.key IN (
        'code_columns', 'name_column', 'guards', 'former_guards', 'computed_columns', 'rule_targets', 'noted_columns',
        'doubts');
    was := jsonb_populate_record(was, noted_fields);
    wanted := jsonb_populate_record(wanted, noted_fields);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._check_pairs(collection pgpermit._collection, table_id regclass, pairs jsonb)
RETURNS void
LANGUAGE plpgsql STABLE
AS $$
DECLARE
    noted_names constant text[] := ARRAY(SELECT noted.name FROM unnest(collection.noted_columns) AS noted);
    present_names constant text[] := ARRAY(SELECT present.name FROM pgpermit._attributes(table_id) AS present);
    pair record;
BEGIN
    IF jsonb_typeof(pairs) <> 'object' OR pairs @? 'strict $.* ? (@.type() != "string")' THEN
        PERFORM pgpermit._refuse(
            'invalid_argument',
            'the columns must be a JSON object of old names and new ones',
            'Write them as {"iban": "account"}.',
            pgpermit._about(collection.name));
    END IF;
    FOR pair IN
        SELECT given.key AS old_name, given.value AS new_name, count(*) OVER (PARTITION BY given.value) AS uses
        FROM jsonb_each_text(pairs) AS given
    LOOP
        IF pair.old_name <> ALL (noted_names) THEN
            PERFORM pgpermit._refuse(
                'invalid_argument',
                format('%s had no column %s', pgpermit._shown(collection.name), pgpermit._shown(pair.old_name)),
                format('Write OLD=NEW. When it was last noted it had: %s.', pgpermit._column_list(noted_names)),
                pgpermit._about(collection.name));
        ELSIF pair.new_name <> ALL (present_names) THEN
            PERFORM pgpermit._refuse(
                'invalid_argument',
                format('%s has no column %s', pgpermit._shown(collection.name), pgpermit._shown(pair.new_name)),
                format('Write OLD=NEW. It has: %s.', pgpermit._column_list(present_names)),
                pgpermit._about(collection.name));
        ELSIF pair.uses > 1 THEN
            PERFORM pgpermit._refuse(
                'invalid_argument',
                format('several old names are to mean %s', pgpermit._shown(pair.new_name)),
                'Give each a column of its own.',
                pgpermit._about(collection.name));
        END IF;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_rebind(table_name text, columns jsonb DEFAULT NULL, reason text DEFAULT NULL)
RETURNS jsonb
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET jit = off
SET lock_timeout = '2s'
AS $$
DECLARE
    stored pgpermit._collection := pgpermit._find_collection(table_name);
    table_id regclass;
    doubt pgpermit._doubt;
    pairs constant jsonb := coalesce(columns, '{}');
    renames jsonb;
    followed pgpermit._collection;
    revoked_count integer;
BEGIN
    PERFORM pgpermit._require('admin', stored);
    PERFORM pgpermit._check_text('reason', reason, is_required => true);
    PERFORM pgpermit._require_read_committed('rebind');
    SELECT * INTO stored FROM pgpermit._collection WHERE id = stored.id FOR NO KEY UPDATE;
    table_id := pgpermit._table_of(stored);
    IF table_id IS NULL OR pgpermit._is_replaced(stored, table_id) THEN
        PERFORM pgpermit._refuse_broken(stored, gate.problem, gate.repair) FROM pgpermit._gate_problems(stored) AS gate;
    END IF;
    PERFORM pgpermit._owned_table(table_id::text);
    -- Held until commit: no transaction that wrote under the old meanings is left, and the next sees the new gate.
    EXECUTE format('LOCK TABLE %s IN SHARE MODE', table_id);

    PERFORM pgpermit._check_pairs(stored, table_id, pairs);
    doubt := pgpermit._doubt(stored, table_id);
    IF pairs = '{}' AND NOT pgpermit._is_in_doubt(stored.id, doubt) THEN
        RETURN pgpermit._policy_outcome(stored.id, false) || '{"revoked_permits": 0}';
    END IF;

    -- What is certain is followed. A name in doubt means the column that has it, unless a pair says otherwise.
    renames := (pgpermit._renames(pgpermit._readings(stored, table_id)) - pgpermit._keys(doubt.candidates)) || pairs;
    followed := pgpermit._with_renames(stored, table_id, renames);
    PERFORM pgpermit._check_policy(followed, table_id);
    PERFORM pgpermit._require_select(table_id, followed.code_columns, 'every capability can read codes')
    WHERE doubt.is_about_code OR pairs ?| stored.code_columns;

    -- A guard keeps its key. So its new column has to hold the values that were allowed, or else they are drift.
    PERFORM pgpermit._note_drift(stored);
    revoked_count := pgpermit._revoke_requests(
        ARRAY(
            SELECT permit.id
            FROM pgpermit._permits_in_play(stored.id) AS permit
            WHERE pairs ?| (stored.code_columns || pgpermit._named_columns(permit.payload, permit.old_values, permit.implied))),
        'A column that it names was rebound.');
    revoked_count := revoked_count + pgpermit._end_doubt(stored, followed, table_id);
    PERFORM pgpermit._acknowledge_columns(stored.id);
    PERFORM pgpermit._renew_gate(stored.id, table_id);

    PERFORM pgpermit._log(
        'rebind',
        stored.id,
        NULL,
        pgpermit._column_settings(stored) || jsonb_build_object('doubts', doubt.candidates),
        pgpermit._column_settings(followed) || jsonb_build_object('columns', pairs, 'reason', reason));
    -- An admin can move a guard to another column this way, so others have to be able to hear of it.
    PERFORM pgpermit._announce_relaxed(stored, followed, reason) WHERE stored.mode <> 'off';
    -- Births go by their codes' spelling, so a row keeps its story wherever its code reads the same.
    PERFORM pgpermit._observe_briefly(pgpermit._collection(stored.id), 'unverified');
    RETURN pgpermit._policy_outcome(stored.id, true) || jsonb_build_object('revoked_permits', revoked_count);
EXCEPTION WHEN lock_not_available THEN
    PERFORM pgpermit._refuse_busy('rebind', table_name, ARRAY(SELECT pgpermit._tree(table_id)));
    RETURN NULL;
END $$;
COMMENT ON FUNCTION pgpermit.fn_rebind IS
    'Says which column each of a policy''s names means after a migration, and revokes the permits that this affects.';
