-- Putting guards on and taking them off.

CREATE OR REPLACE FUNCTION pgpermit._guard_names(c pgpermit._collection, are_guarded boolean) RETURNS text[]
LANGUAGE sql STABLE AS $$
    SELECT ARRAY(SELECT g.key FROM jsonb_each(c.guards) g WHERE (g.value <> 'false') = are_guarded
                 ORDER BY g.key COLLATE "C")
$$;

-- Whether "c" guards anything that "other" does not.
CREATE OR REPLACE FUNCTION pgpermit._guards_more(c pgpermit._collection, other pgpermit._collection) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT c.guard_delete > other.guard_delete OR c.guard_all > other.guard_all
        OR NOT pgpermit._guard_names(c, true) <@ pgpermit._guard_names(other, true)
$$;

CREATE OR REPLACE FUNCTION pgpermit._check_guards(c pgpermit._collection, layout jsonb, guard text[], unguard text[])
RETURNS void LANGUAGE sql STABLE AS $$
    SELECT pgpermit._refuse('invalid_argument',
        format('the column %s of %s %s', coalesce(pgpermit._shown(k), 'NULL'), pgpermit._shown(c.name), x.problem),
        format('The table has: %s.', pgpermit._column_list(layout)), pgpermit._about(c.name))
    FROM unnest(guard || unguard) k, pgpermit._column(layout, k) col, LATERAL (SELECT CASE
        WHEN k = ANY (guard) AND k = ANY (unguard) THEN 'is to be both guarded and left free'
        WHEN col IS NULL THEN CASE WHEN (c.guards ? k AND k = ANY (unguard)) IS NOT TRUE THEN 'does not exist' END
        WHEN k = ANY (c.code_columns) THEN 'is its code, and a new code always needs a permit'
        WHEN k = ANY (guard) AND col ->> 'generated' <> '' THEN 'is generated: guard the columns that it is made from'
        END) x (problem)
    WHERE x.problem IS NOT NULL
$$;

-- "guard" and "unguard" change the list of guarded columns. guard_all starts it anew, with every column or with none.
-- A column that stays guarded keeps its key, and so its baseline.
CREATE OR REPLACE FUNCTION pgpermit._with_guard_changes(INOUT c pgpermit._collection, layout jsonb, guard text[],
    unguard text[], guard_all boolean) LANGUAGE plpgsql STABLE AS $$
DECLARE
    had constant jsonb := c.guards;
BEGIN
    PERFORM pgpermit._check_guards(c, layout, guard, unguard);
    IF guard_all IS NOT NULL THEN
        SELECT guard_all, '{}' INTO c.guard_all, c.guards;
        guard := CASE WHEN guard_all THEN pgpermit._texts(jsonb_path_query_array(layout, '$.columns[*].name'))
            ELSE guard END;
    END IF;
    c.guards := c.guards || coalesce(
        (SELECT jsonb_object_agg(k, coalesce(nullif(had -> k, 'false'), '0')) FROM unnest(guard) k), '{}');
    c.guards := CASE WHEN c.guard_all THEN c.guards
        || coalesce((SELECT jsonb_object_agg(k, false) FROM unnest(unguard) k), '{}')
                     ELSE c.guards - coalesce(unguard, '{}') END;
END $$;

-- In mode off nothing is recorded, so each guard needs a new key, and a new baseline, after it.
CREATE OR REPLACE FUNCTION pgpermit._with_guards_timed(was pgpermit._collection, INOUT c pgpermit._collection)
LANGUAGE plpgsql AS $$
BEGIN
    IF 'off' IN (was.mode, c.mode) THEN
        c.guards := c.guards || coalesce((SELECT jsonb_object_agg(k, 0) FROM unnest(pgpermit._guard_names(c, true)) k),
                                         '{}');
    END IF;
    c.guard_delete_since :=
        CASE WHEN c.guard_delete AND c.mode <> 'off' THEN coalesce(was.guard_delete_since, clock_timestamp()) END;
END $$;

-- A guard that comes off takes its marks with it, so what they show is kept first. That would hold up a large table.
CREATE OR REPLACE FUNCTION pgpermit._note_drift(c pgpermit._collection) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF c.is_protected AND c.mode <> 'off' AND pgpermit._is_guarded(c) AND pgpermit._is_small(pgpermit._table_of(c)) THEN
        PERFORM FROM pgpermit._survey_guards(c, keeps => true);
    END IF;
END $$;
