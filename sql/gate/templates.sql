-- The bodies of each collection's generated functions, and the queries that go into them. Each holds its queries
-- twice: written out for the table as it was, and built on the spot for when it has changed.

-- What the gate reads of a statement. "rows" are the new rows, each with its code and, if a permit may be waiting for
-- it, its image; "gone" are the codes that the statement took away. Old and new rows of an UPDATE are paired by position.
CREATE OR REPLACE FUNCTION pgpermit._gate_sql(gate pgpermit._gate, layout jsonb, operation text, part text, new_row text, old_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    code constant text := pgpermit._code_sql(layout);
    is_row_level constant boolean := layout -> 'is_partitioned';
    new_rows constant text := CASE WHEN is_row_level THEN format('(SELECT %s.*)', new_row) ELSE 'new_rows' END;
    old_rows constant text := CASE WHEN is_row_level THEN format('(SELECT %s.*)', old_row) ELSE 'old_rows' END;
    changes constant text := format($sql$
            (SELECT row_number() OVER () AS position, %1$s AS code FROM %2$s n) was
            FULL JOIN (SELECT row_number() OVER () AS position, %1$s AS code FROM %3$s n) now USING (position)
            WHERE was.code IS DISTINCT FROM now.code$sql$, code, old_rows, new_rows);
    image text := pgpermit._image_sql(layout);
BEGIN
    IF gate.mode <> 'blocking' THEN
        image := format('CASE WHEN %s pgpermit._may_have_permit(%s, ARRAY[%s]) THEN %s END',
            CASE WHEN part = 'rows' AND NOT is_row_level
                 THEN format('EXISTS (SELECT FROM pgpermit._live l WHERE l.collection_id = %s) AND', gate.collection_id) END,
            gate.collection_id, code, image);
    END IF;
    RETURN CASE operation || ' ' || part
        WHEN 'INSERT unchecked' THEN format($sql$
            INSERT INTO pgpermit._birth (recorded_at, collection_id, policy_version, path, code, principal, origin)
            SELECT clock_timestamp(), %1$s, %2$s, 'unchecked', r.code, session_user, nullif(current_setting('application_name'), '')
            FROM (SELECT %3$s AS code FROM %4$s n) r
            WHERE NOT EXISTS (SELECT FROM %4$s n OFFSET 1) AND pgpermit._is_usable(r.code)
              AND (SELECT true FROM pgpermit._live l WHERE l.slot = r.code AND l.collection_id = %1$s LIMIT 1) IS NULL
              AND NOT (%5$s AND EXISTS (SELECT FROM pgpermit._live l WHERE l.slot > '%1$s:' AND l.slot < '%1$s;'))
            ON CONFLICT ON CONSTRAINT one_live_birth_per_code DO NOTHING$sql$, gate.collection_id, gate.policy_version, code, new_rows,
            -- Only a table that can generate its code has permits without one.
            jsonb_path_exists(layout, '$.columns[*] ? (@.may_be_filled == true && @.name == $.code_columns[*])')::text)
        WHEN 'INSERT one' THEN format('SELECT %s, %s FROM %s n WHERE NOT EXISTS (SELECT FROM %3$s n OFFSET 1)', code, image, new_rows)
        WHEN 'INSERT codes' THEN format('SELECT ARRAY(SELECT %s FROM %s n LIMIT 250001)', code, new_rows)
        WHEN 'INSERT rows' THEN format('SELECT %s, %s FROM %s n', code, image, new_rows)
        WHEN 'DELETE gone' THEN format('SELECT %s FROM %s n', code, old_rows)
        WHEN 'UPDATE any' THEN format('SELECT ARRAY(SELECT %1$s FROM %2$s n LIMIT 1001) IS DISTINCT FROM ARRAY(SELECT %1$s FROM %3$s n LIMIT 1001)'
                                      ' OR EXISTS (SELECT FROM %3$s n OFFSET 1000)', code, old_rows, new_rows)
        WHEN 'UPDATE gone' THEN format('SELECT was.code FROM %s', changes)
        WHEN 'UPDATE rows' THEN format($sql$
            SELECT %1$s, %2$s FROM (SELECT row_number() OVER () AS %5$I, n.* FROM %3$s n) n
            WHERE (n.%5$I IN (SELECT position FROM %4$s)) IS TRUE$sql$, code, image, new_rows, changes, 'pgpermit position')
    END;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._gate_template() RETURNS text LANGUAGE sql IMMUTABLE AS $function$ SELECT $template$
#variable_conflict use_column
DECLARE
    -- Columns that were added since do not matter until a permit names one.
    has_its_columns constant regclass := pgpermit._table_if_unchanged({{id}}, {{table}}, {{column_count}}, {{column_shape}});
    unchanged regclass;
    gate pgpermit._gate;
    layout jsonb;
    only_code text;
    only_image jsonb;
    value_slot text;
    used uuid;
    codes text[];
    images jsonb[];
    any_code_changed boolean;
    arriving refcursor;
    leaving refcursor;
    refusal pgpermit._refusal;
BEGIN
{{one_row}}
    IF TG_OP = 'UPDATE' AND has_its_columns IS NOT NULL THEN
        {{update_any}} INTO any_code_changed;
        IF NOT any_code_changed THEN
            RETURN NULL;
        END IF;
    END IF;

    gate := {{gate}}::pgpermit._gate;
    IF TG_OP = 'TRUNCATE' THEN
        PERFORM pgpermit._retire_truncated(gate);
        RETURN NULL;
    ELSIF TG_OP = 'INSERT' AND has_its_columns IS NOT NULL THEN
        IF gate.mode <> 'blocking' AND TG_LEVEL = 'STATEMENT' THEN
            {{insert_codes}} INTO codes;
            IF cardinality(codes) <= 250000 AND NOT pgpermit._may_have_permit({{id}}, codes) THEN
                refusal := pgpermit._admit_without_permit(gate, codes, NULL);
                RETURN NULL;
            END IF;
        END IF;
        unchanged := pgpermit._table_if_unchanged({{id}}, {{table}}, NULL, {{shape}});
    END IF;

    -- pgpermit's own inserts come in parts that are small enough to judge at once.
    IF unchanged IS NOT NULL AND gate.mode = 'blocking' AND TG_LEVEL = 'STATEMENT' AND current_setting('pgpermit.admitting', true) <> '' THEN
        SELECT array_agg(r.code), array_agg(r.image) INTO codes, images FROM ({{insert_rows}}) r (code, image);
        IF codes IS NOT NULL THEN
            refusal := pgpermit._judge(gate, codes, images, is_insert => true);
        END IF;
    ELSIF unchanged IS NOT NULL THEN
        OPEN arriving NO SCROLL FOR {{insert_rows}};
    ELSIF TG_OP = 'DELETE' AND has_its_columns IS NOT NULL THEN
        OPEN leaving NO SCROLL FOR {{delete_gone}};
    ELSE
        layout := pgpermit._changed_layout(gate, TG_OP);
        IF layout IS NULL THEN
            RETURN NULL;
        END IF;
        gate.loose_columns := pgpermit._texts(layout -> 'loose_columns');
        IF TG_OP <> 'INSERT' THEN
            OPEN leaving NO SCROLL FOR EXECUTE pgpermit._gate_sql(gate, layout, TG_OP, 'gone', '($1)', '($2)') {{using}};
        END IF;
        IF TG_OP <> 'DELETE' THEN
            OPEN arriving NO SCROLL FOR EXECUTE pgpermit._gate_sql(gate, layout, TG_OP, 'rows', '($1)', '($2)') {{using}};
        END IF;
    END IF;

    IF leaving IS NOT NULL THEN
        PERFORM pgpermit._retire_from(gate, leaving, may_be_move => TG_LEVEL = 'ROW' AND TG_OP = 'DELETE');
    END IF;
    IF arriving IS NOT NULL THEN
        refusal := pgpermit._judge_from(gate, arriving, is_insert => TG_OP = 'INSERT', may_be_move => TG_LEVEL = 'ROW' AND TG_OP = 'INSERT');
    END IF;
    IF refusal.state IS NOT NULL THEN
        refusal := pgpermit._raise(refusal);
    END IF;
    RETURN NULL;
END
$template$ $function$;

CREATE OR REPLACE FUNCTION pgpermit._read_template() RETURNS text LANGUAGE sql IMMUTABLE AS $function$ SELECT $template$
#variable_conflict use_column
DECLARE
    unchanged constant regclass := pgpermit._table_if_unchanged({{id}}, {{table}}, NULL, {{shape}});
BEGIN
    layout := CASE WHEN unchanged IS NULL THEN pgpermit._sound_layout(pgpermit._collection({{id}})) || '{"has_changed": true}'
                   ELSE {{layout}} END;
    IF $1 IS NULL THEN
        RETURN;
    ELSIF unchanged IS NULL THEN
        EXECUTE pgpermit._read_sql(layout) INTO codes, payloads, lacks_value, lacks_column USING $1;
    ELSE
        {{read}}
        INTO codes, payloads, lacks_value, lacks_column;
    END IF;
END
$template$ $function$;

CREATE OR REPLACE FUNCTION pgpermit._count_template() RETURNS text LANGUAGE sql IMMUTABLE AS $function$ SELECT $template$
#variable_conflict use_column
DECLARE
    unchanged constant regclass := pgpermit._table_if_unchanged({{id}}, {{table}}, NULL, {{shape}});
    layout jsonb;
BEGIN
    IF unchanged IS NOT NULL AND {{can_count}} THEN
        {{count}}
        INTO counts;
    ELSIF unchanged IS NULL THEN
        layout := pgpermit._layout(pgpermit._collection({{id}}));
        IF NOT layout ? 'table' THEN
            counts := array_fill(0, ARRAY[cardinality($1)]);
        ELSIF NOT layout ? 'problem' AND (layout -> 'can_count')::boolean THEN
            EXECUTE pgpermit._count_sql(layout) INTO counts USING $1;
        END IF;
    END IF;
END
$template$ $function$;
