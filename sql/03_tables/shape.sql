-- How generated functions notice that their table has changed.

-- A digest of what generated SQL assumes of a table. Sessions that are new, or were reset by a pool, work it out before
-- their first write, so it is kept much cheaper than a layout. It holds no OID, and so survives a restore.
-- With a count, it covers only the names and types of that many columns from the first. Guards rely on defaults too.
CREATE OR REPLACE FUNCTION pgpermit._shape(rel regclass, column_count integer, with_defaults boolean) RETURNS text
LANGUAGE plpgsql STABLE SET quote_all_identifiers = off AS $$
DECLARE
    shape text;
BEGIN
    shape := ARRAY(SELECT concat_ws(' ', quote_ident(a.attname), format_type(a.atttypid, a.atttypmod),
                                    a.attcollation::regcollation, a.attgenerated,
                                    CASE WHEN column_count IS NULL
                                         THEN (a.attnotnull, a.atthasdef, a.attidentity)::text END)
                   FROM pg_attribute a WHERE a.attrelid = rel AND a.attnum > 0 AND NOT a.attisdropped
                   ORDER BY a.attnum LIMIT column_count)::text;
    IF column_count IS NULL THEN
        shape := concat(shape,
            ARRAY(SELECT (SELECT a.attname FROM pg_attribute a WHERE a.attrelid = rel AND a.attnum = i.indkey[0])
                  FROM pg_index i WHERE i.indrelid = rel AND i.indisvalid AND i.indpred IS NULL ORDER BY 1),
            -- BEFORE INSERT triggers, and those of a foreign key to the table itself.
            ARRAY(SELECT t.tgfoid::regproc::text FROM pg_trigger t
                  WHERE t.tgrelid = rel AND (t.tgtype & 7 = 7 OR t.tgconstrrelid = rel) ORDER BY 1));
        IF row_security_active(rel) THEN
            shape := shape || pgpermit._hides_rows(rel);
        END IF;
    END IF;
    IF with_defaults THEN
        shape := shape || ARRAY(SELECT (d.name, d.expression)::text FROM pgpermit._defaults(rel) d
                                ORDER BY d.name)::text;
    END IF;
    RETURN encode(sha256(convert_to(shape, 'UTF8')), 'hex');
END $$;

-- Whether a name that was noted has passed to another column. The table can have kept its shape through that.
CREATE OR REPLACE FUNCTION pgpermit._is_renumbered(c pgpermit._collection, rel regclass) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM pg_attribute a
        WHERE a.attrelid = rel AND a.attnum <> coalesce(
            c.code_numbers[array_position(c.code_columns, a.attname::text)], (c.guard_numbers -> a.attname)::smallint,
            CASE WHEN a.attname = c.name_column THEN c.name_number END))
       AND pgpermit._is_noted_table(c, rel);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._check_shape(collection_id integer, table_name text, column_count integer,
    with_defaults boolean, shape text) RETURNS regclass LANGUAGE plpgsql AS $$
DECLARE
    rel constant regclass := pgpermit._table_named(table_name);
BEGIN
    IF has_table_privilege(rel, 'SELECT') IS NOT TRUE THEN
        RETURN NULL;
    END IF;
    -- No change may commit between this look and the plan that keeps its answer.
    EXECUTE format('LOCK TABLE ONLY %s IN ACCESS SHARE MODE', rel);
    IF current_setting('transaction_isolation') <> 'read committed' THEN
        IF pgpermit._sees_old_catalog(rel) THEN
            RETURN NULL;
        END IF;
    END IF;
    -- Another table may have taken the name, and may even have a copy of the triggers.
    PERFORM FROM pg_trigger t
    WHERE t.tgrelid = rel AND t.tgfoid = pgpermit._gate_function(collection_id) AND NOT EXISTS (
        SELECT FROM pgpermit._collection c
        WHERE c.id = collection_id AND CASE WHEN c.table_oid = rel THEN pgpermit._is_renumbered(c, rel)
                                            ELSE c.table_oid <> rel AND pgpermit._table_of(c) IS DISTINCT FROM rel END);
    RETURN CASE WHEN FOUND AND pgpermit._shape(rel, column_count, with_defaults) = shape THEN rel END;
END $$;

-- The table, if it still has this name and shape. Declared IMMUTABLE on purpose: the planner folds the call to a
-- regclass constant, and discards a plan that holds one whenever that table is altered. So the check runs once for each
-- session and change, costs a write nothing, and needs no event trigger. The constant has to stay in the plan: call
-- it as a whole expression, or compare it with a variable. IS NOT NULL, say, would be folded too.
CREATE OR REPLACE FUNCTION pgpermit._table_if_unchanged(collection_id integer, table_name text, column_count integer,
    with_defaults boolean, shape text) RETURNS regclass LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN pgpermit._check_shape(collection_id, table_name, column_count, with_defaults, shape);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._has_moved(c pgpermit._collection, rel regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT (pg_identify_object_as_address('pg_class'::regclass, rel, 0)).object_names <> ARRAY[c.table_schema,
        c.table_name]
$$;

-- Whether writes have to take the slow way.
CREATE OR REPLACE FUNCTION pgpermit._has_changed(c pgpermit._collection, rel regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT right(c.generated_for, 64) <> pgpermit._shape(rel, NULL, pgpermit._is_guarded(c))
        OR pgpermit._has_moved(c, rel) OR pgpermit._is_renumbered(c, rel)
$$;

-- After a restore, ties a collection to its table again while that is as it was noted, so that it can be followed.
CREATE OR REPLACE FUNCTION pgpermit._note_restored(c pgpermit._collection) RETURNS void LANGUAGE sql AS $$
    SELECT pgpermit._note_table(x.id, t.rel, pgpermit._layout(x, t.rel))
    FROM (SELECT * FROM pgpermit._collection y WHERE y.id = c.id AND y.noted_in IS DISTINCT FROM pgpermit._place()
          FOR NO KEY UPDATE SKIP LOCKED) locked,
         pgpermit._collection(locked.id) x, pgpermit._table_of(x) t (rel)
    WHERE NOT pgpermit._has_changed(x, t.rel) AND t.rel = ANY (pgpermit._carriers(x.id))
$$;

CREATE OR REPLACE FUNCTION pgpermit._table_digest(c pgpermit._collection, rel regclass, layout jsonb) RETURNS text
LANGUAGE sql STABLE AS $$ SELECT pgpermit._digest(layout) || pgpermit._shape(rel, NULL, pgpermit._is_guarded(c)) $$;

-- Whether the table has changed, or moved to another cluster, since its functions were generated. They work either way.
CREATE OR REPLACE FUNCTION pgpermit._is_outdated(c pgpermit._collection, rel regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT (c.generated_for = pgpermit._table_digest(c, rel, pgpermit._layout(c, rel))
            AND pgpermit._is_noted_table(c, rel) AND NOT pgpermit._is_renumbered(c, rel)) IS NOT TRUE
$$;

-- For the worker: generates a collection's functions anew if that is due and nobody else is at it. A gate that was
-- tampered with is left for an admin to see. Requests never do this, because it is DDL.
CREATE OR REPLACE FUNCTION pgpermit._follow_table(c pgpermit._collection) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF current_setting('transaction_isolation') = 'read committed'
       AND pgpermit._is_outdated(c, pgpermit._table_of(c)) THEN
        SELECT * INTO c FROM pgpermit._collection x WHERE x.id = c.id AND x.is_protected FOR NO KEY UPDATE SKIP LOCKED;
        IF FOUND AND NOT EXISTS (SELECT FROM pgpermit._gate_problems(c)) THEN
            PERFORM pgpermit._generate_gate(c.id);
        END IF;
    END IF;
EXCEPTION WHEN OTHERS THEN
    NULL;  -- an event trigger may forbid it. The gate works as it is, and the finding outdated_gate stays.
END $$;
