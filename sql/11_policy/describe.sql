CREATE OR REPLACE FUNCTION pgpermit._describe(c pgpermit._collection) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN pgpermit._settings(jsonb_populate_record(c,
        jsonb_build_object('guards', coalesce(l.layout -> 'guard_map', c.guards))))
        || jsonb_build_object('collection_name', c.name, 'table_name', l.layout -> 'table',
        'guarded_columns', pgpermit._guarded_columns(l.layout),
        'policy_version', c.policy_version, 'cutoff_reason', c.cutoff_reason, 'is_indexed',
        coalesce(l.layout -> 'is_indexed', 'false'),
        'code_columns', coalesce(l.layout -> 'code_columns', to_jsonb(c.code_columns)), 'name_column',
        l.layout -> 'name_column',
        'columns', ARRAY(
            SELECT jsonb_build_object('name', x -> 'name', 'type', x -> 'type', 'base_type', x -> 'base_type',
                'is_nullable', x -> 'is_nullable', 'is_filled', x -> CASE WHEN k.is_code THEN 'may_be_filled'
                    ELSE 'is_filled' END,
                'is_code', k.is_code,
                'inner_types', CASE WHEN x ->> 'kind' NOT IN ('array', 'other', 'with_oid') THEN '{}' ELSE ARRAY(
                    SELECT t.typname FROM pgpermit._attributes(pgpermit._table_of(c)) a,
                           pgpermit._types_inside(a.type) t
                    WHERE a.name = x ->> 'name' AND t.typname <> (x ->> 'base_type')::name
                      AND t.typtype IN ('b', 'e') AND t.typcategory <> 'A' ORDER BY 1) END)
            FROM jsonb_array_elements(l.layout -> 'columns') x,
                LATERAL (SELECT l.layout -> 'code_columns' ? (x ->> 'name')) k (is_code)))
    FROM pgpermit._layout(c) l (layout);
END $$;

CREATE OR REPLACE FUNCTION pgpermit._policy_outcome(collection_id integer, changed boolean) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
    c constant pgpermit._collection := pgpermit._collection(collection_id);
BEGIN
    RETURN pgpermit._describe(c) || jsonb_build_object('changed', changed,
        'warnings', pgpermit._known_problems(c.id)
            || ARRAY(SELECT DISTINCT 'tampered_gate' FROM pgpermit._gate_problems(c)),
        'weaknesses', ARRAY(
            SELECT f FROM pgpermit._fault_conditions(ARRAY(
                     SELECT ROW(w.collection_id, 'weak_gate', w.problem, w.repair)::pgpermit._fault
                     FROM pgpermit._weaknesses(ARRAY[c.id, 0]) w WHERE c.mode = 'blocking')) n,
                 pgpermit._open_finding_json(n) f
            WHERE f ->> 'status' = 'open'),
        'obstacles', ARRAY(SELECT pgpermit._open_finding_json(n)
                           FROM pgpermit._fault_conditions(ARRAY(SELECT f
                                                                 FROM pgpermit._apply_faults(ARRAY[c.id]) f)) n));
END $$;

CREATE OR REPLACE FUNCTION pgpermit.fn_describe(collection text DEFAULT NULL) RETURNS SETOF jsonb
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    RETURN QUERY SELECT pgpermit._describe(c) FROM pgpermit._readable_collections(collection, NULL) c;
END $$;
COMMENT ON FUNCTION pgpermit.fn_describe IS
    'The policy and columns of one collection, or of all that the caller may read.';
