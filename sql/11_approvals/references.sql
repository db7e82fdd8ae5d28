-- An approver cannot judge "category 17". So a foreign key is shown with the name of the row that it points at.

-- The column that tells a person which row this is.
CREATE OR REPLACE FUNCTION pgpermit._label_column(rel regclass, key_columns text[]) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT x.name
    FROM unnest((pgpermit._collection_of(rel)).name_column
                || '{name,title,label,display_name,full_name,email,code}'::text[])
         WITH ORDINALITY x (name, place)
    WHERE x.name IN (SELECT a.name FROM pgpermit._attributes(rel) a) AND x.name <> ALL (key_columns)
    ORDER BY x.place LIMIT 1
$$;

-- For each foreign key whose names the role could select itself, the query for the name that the row n points at.
CREATE OR REPLACE FUNCTION pgpermit._name_queries(rel regclass, role_name text)
RETURNS TABLE (columns text[], query text) LANGUAGE sql STABLE AS $$
    SELECT keys.own, format('SELECT left(r.%I::text, 200) FROM %s r WHERE %s LIMIT 1', label, k.confrelid::regclass,
                            keys.condition)
    FROM pg_constraint k, LATERAL (
        SELECT array_agg(own.name ORDER BY x.place) AS own, array_agg(other.name) AS other,
               string_agg(format('r.%I OPERATOR(%s.%s) n.%I', other.name, o.oprnamespace::regnamespace, o.oprname,
                                 own.name),
                          ' AND ') AS condition
        FROM unnest(k.conkey, k.confkey, k.conpfeqop) WITH ORDINALITY x (own, other, operator, place)
        JOIN pgpermit._attributes(rel) own ON own.number = x.own
        JOIN pgpermit._attributes(k.confrelid) other ON other.number = x.other
        JOIN pg_operator o ON o.oid = x.operator) keys,
        pgpermit._label_column(k.confrelid, keys.other) label
    WHERE k.conrelid = rel AND k.contype = 'f' AND k.conparentid = 0 AND label IS NOT NULL
      AND NOT EXISTS (SELECT FROM unnest(keys.other || label) c
                      WHERE NOT pgpermit._may_select(role_name, k.confrelid, c))
      -- The installer runs the query.
      AND NOT EXISTS (SELECT FROM pgpermit._foreign_code_from(rel, ROW('pg_class', k.confrelid, 'read')))
$$;

CREATE OR REPLACE FUNCTION pgpermit.fn_birth_permit_references(permit_ids uuid[])
RETURNS TABLE (permit_id uuid, column_name text, is_old boolean, name text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    readable constant integer[] := pgpermit.in_readable();
    reader constant text := (pgpermit._caller()).role_name;
    k record;
BEGIN
    FOR k IN
        SELECT g.ids, q.columns, q.query, (pgpermit._layout(c)).typed_sql AS typed
        FROM (SELECT p.collection_id, array_agg(p.id) AS ids FROM pgpermit._permit p
              WHERE p.id = ANY (permit_ids) AND (SELECT true FROM pgpermit._visible_permit v WHERE v.id = p.id)
              GROUP BY p.collection_id) g
        JOIN pgpermit._collection c ON c.id = g.collection_id AND c.id = ANY (readable) AND c.is_protected,
        pgpermit._name_queries(pgpermit._table_of(c), reader) q
    LOOP
        CONTINUE WHEN k.typed IS NULL;
        BEGIN
            RETURN QUERY EXECUTE format($sql$
                SELECT p.id, $2[cardinality($2)], g.is_old, r.name
                FROM pgpermit._permit p, LATERAL (VALUES (false, coalesce(p.implied, '{}') || p.payload),
                                                         (true, p.payload || p.old_values)) g (is_old, given),
                     LATERAL (SELECT (t.typed).* FROM (SELECT %s OFFSET 0) t (typed)) n, LATERAL (%s) r (name)
                WHERE p.id = ANY ($1) AND g.given ?& $2 AND r.name IS NOT NULL$sql$, k.typed, k.query)
            USING k.ids, k.columns;
        EXCEPTION WHEN insufficient_privilege OR data_exception OR integrity_constraint_violation THEN
            NULL;  -- pgpermit itself may not read that table, or a value no longer suits its column
        END;
    END LOOP;
END $$;
COMMENT ON FUNCTION pgpermit.fn_birth_permit_references IS
    'The names of the rows that these permits'' foreign keys point at, where the caller may read them.';
