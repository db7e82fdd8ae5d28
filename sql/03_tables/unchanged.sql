-- How generated functions notice that their table has changed, without an event trigger.
--
-- There is one check, _is_unchanged. While it holds, a generated function runs the queries that are written out in it.
-- Otherwise it takes the one fallback: it fills the same templates for the table as it is now, and runs those.
--
-- The check and the fallback's templates cost a write nothing, because both end up as constants in a cached plan.
-- The functions that give them are declared IMMUTABLE on purpose, so that the planner calls them only once.
-- PostgreSQL discards a plan that holds a regclass constant whenever that table is altered, and so they are called
-- again after each migration. For that, the constant has to stay in the plan: assign it, or compare it with a
-- variable. IS NOT NULL, say, would be folded away with the call. (A literal in a query's text is noted before that.)
--
--     the check:     _table_if_unchanged (IMMUTABLE) -> _look_if_unchanged -> _hold_table, _is_unchanged
--     the fallback:  _table_for_plan (IMMUTABLE) -> _hold_table
--                    _changed_table_for_plan (IMMUTABLE) -> _changed_table

-- A digest of all that generated SQL assumes of a table. It holds no OID, and so survives a restore.
-- Every new session works it out before its first write, so it is kept much cheaper than a layout.
CREATE OR REPLACE FUNCTION pgpermit._shape(collection pgpermit._collection, table_id regclass)
RETURNS text
LANGUAGE plpgsql STABLE
SET quote_all_identifiers = off
AS $$
DECLARE
    shape text;
BEGIN
    shape := concat(
        ARRAY(
            SELECT ROW(
                attname,
                format_type(atttypid, atttypmod),
                attcollation::regcollation,
                attgenerated,
                attnotnull,
                atthasdef,
                attidentity)
            FROM pg_attribute
            WHERE attrelid = table_id
              AND attnum > 0
              AND NOT attisdropped
            ORDER BY attnum),
        -- The triggers that run for each row before an insert.
        ARRAY(
            SELECT (SELECT prosrc FROM pg_proc WHERE oid = tgfoid)
            FROM pg_trigger
            WHERE tgrelid = table_id
              AND tgtype & 7 = 7
            ORDER BY tgname),
        pgpermit._is_indexed(table_id, collection.code_columns),
        pgpermit._refers_to_itself(table_id),
        pgpermit._has_type_code(table_id),
        pgpermit._can_see_rows(table_id));
    IF pgpermit._is_guarded(collection) THEN
        shape := concat(shape, ARRAY(
            SELECT ROW(stored.name, stored.expression, stored.is_constant)
            FROM pgpermit._defaults(table_id) AS stored
            ORDER BY stored.name));
    END IF;
    RETURN encode(sha256(convert_to(shape, getdatabaseencoding())), 'hex');
END $$;

-- Whether the table is as it was when the collection's functions were generated.
CREATE OR REPLACE FUNCTION pgpermit._is_unchanged(collection pgpermit._collection, table_id regclass)
RETURNS boolean
LANGUAGE plpgsql STABLE
AS $$
BEGIN
    RETURN (
        NOT pgpermit._has_moved(collection, table_id)
        AND pgpermit._has_noted_columns(collection, table_id)
        AND pgpermit._shape(collection, table_id) = collection.generated_for
    ) IS TRUE;
END $$;

-- The collection's table, if what the catalog says of it now may be kept in a plan. Otherwise NULL.
CREATE OR REPLACE FUNCTION pgpermit._hold_table(policy pgpermit._collection)
RETURNS regclass
LANGUAGE plpgsql
AS $$
DECLARE
    table_id constant regclass := pgpermit._table_of(pgpermit._with_notes(policy));
    stored pgpermit._collection;
BEGIN
    IF table_id IS NULL
       OR NOT has_table_privilege(table_id, 'SELECT')
       OR NOT has_schema_privilege((pgpermit._address(table_id))[1], 'USAGE')
    THEN
        RETURN NULL;
    END IF;
    -- No migration may commit between a look at the table and the plan that keeps the answer.
    EXECUTE format('LOCK TABLE ONLY %s IN ACCESS SHARE MODE', table_id);

    -- A plan outlives its transaction, so it must not keep what an old snapshot has shown.
    IF current_setting('transaction_isolation') <> 'read committed' THEN
        stored := pgpermit._collection(policy.id);
        IF pgpermit._sees_old_catalog(table_id) OR stored.notes_version IS DISTINCT FROM policy.notes_version THEN
            RETURN NULL;
        END IF;
    END IF;
    RETURN table_id;
END $$;

-- VOLATILE, so that it sees a migration that has committed while it waited for the table.
CREATE OR REPLACE FUNCTION pgpermit._look_if_unchanged(collection_id integer, shape text)
RETURNS regclass
LANGUAGE plpgsql
AS $$
DECLARE
    policy constant pgpermit._collection := pgpermit._built_in_policy(collection_id);
    table_id constant regclass := pgpermit._hold_table(policy);
BEGIN
    -- The shape comes from the calling function, which may just have been replaced.
    IF policy.generated_for = shape
       AND EXISTS (SELECT FROM pg_trigger WHERE tgrelid = table_id AND tgfoid = pgpermit._gate_function(collection_id))
       AND pgpermit._is_unchanged(pgpermit._with_notes(policy), table_id)
    THEN
        RETURN table_id;
    END IF;
    RETURN NULL;
END $$;

-- The check, as a constant: the collection's table if it is unchanged, or else NULL.
CREATE OR REPLACE FUNCTION pgpermit._table_if_unchanged(collection_id integer, shape text)
RETURNS regclass
LANGUAGE plpgsql IMMUTABLE
AS $$
BEGIN
    RETURN pgpermit._look_if_unchanged(collection_id, shape);
END $$;

-- What the fallback needs. "written_table" is the one that the gate has fired on, or NULL outside a gate.
CREATE OR REPLACE FUNCTION pgpermit._changed_table(
    policy pgpermit._collection,
    written_table regclass,
    OUT changed pgpermit._changed_table
)
LANGUAGE plpgsql
AS $$
DECLARE
    table_id constant regclass :=
        CASE WHEN written_table IS NOT NULL THEN pgpermit._own_table(policy, written_table) END;
    layout pgpermit._layout;
BEGIN
    changed.is_stray := written_table IS NOT NULL AND table_id IS NULL;
    IF changed.is_stray THEN
        RETURN;
    END IF;
    layout := pgpermit._layout(pgpermit._with_notes(policy), table_id);
    changed.layout := layout;
    IF layout.problem IS NULL THEN
        changed.query_parts := pgpermit._parts_for_execute(policy.id, layout);
        -- A domain may not take NULL, so its columns are left out.
        changed.free_columns := (
            SELECT coalesce(jsonb_object_agg(col.name, NULL), '{}')
            FROM unnest(layout.columns) AS col
            WHERE NOT col.is_code
              AND NOT col.is_domain
              AND (NOT layout.guard_keys ? col.name OR policy.mode = 'off'));
    END IF;
END $$;

-- These two are the fallback as constants. The first ties the plan to the table, so use them in one expression.
CREATE OR REPLACE FUNCTION pgpermit._table_for_plan(collection_id integer)
RETURNS regclass
LANGUAGE plpgsql IMMUTABLE
AS $$
BEGIN
    RETURN pgpermit._hold_table(pgpermit._built_in_policy(collection_id));
END $$;

CREATE OR REPLACE FUNCTION pgpermit._changed_table_for_plan(collection_id integer)
RETURNS pgpermit._changed_table
LANGUAGE plpgsql IMMUTABLE
AS $$
BEGIN
    RETURN pgpermit._changed_table(pgpermit._built_in_policy(collection_id), written_table => NULL);
END $$;
