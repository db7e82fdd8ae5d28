-- From a table to the collection that it is to be.

CREATE OR REPLACE FUNCTION pgpermit._owned_table(given text) RETURNS regclass LANGUAGE plpgsql STABLE AS $$
DECLARE
    rel constant regclass := pgpermit._find_table(given);
    r constant pg_class := (SELECT x FROM pg_class x WHERE x.oid = rel);
BEGIN
    IF rel IS NULL THEN
        PERFORM pgpermit._refuse('not_found', format('there is no table %s', coalesce(pgpermit._shown(given), 'NULL')),
            'Check its spelling, and write SCHEMA.TABLE outside public.', pgpermit._about(given));
    ELSIF r.relkind NOT IN ('r', 'p') THEN
        PERFORM pgpermit._refuse('unsupported_table',
            format('%s is a %s, not a table that holds its own rows', pgpermit._shown(given), (pg_identify_object('pg_class'::regclass, rel, 0)).type),
            'Name the table that stores the rows, in the database that has it.', pgpermit._about(given));
    ELSIF r.relnamespace = 'pgpermit'::regnamespace OR rel::oid < 16384 THEN
        PERFORM pgpermit._refuse('unsupported_table', format('%s belongs to pgpermit or to PostgreSQL', pgpermit._shown(given)),
            'Name a table of your own.', pgpermit._about(given));
    ELSIF NOT pg_has_role(r.relowner, 'USAGE') THEN
        PERFORM pgpermit._refuse('unsupported_table',
            format('%s belongs to %s, and pgpermit runs as %s, which does not inherit that role''s privileges',
                   pgpermit._shown(given), r.relowner::regrole, current_user),
            'Have a role administrator run: ' || pgpermit._ownership_remedy(rel), pgpermit._about(given));
    END IF;
    RETURN rel;
END $$;

-- The table's collection, locked; a new or revived one if it has none.
CREATE OR REPLACE FUNCTION pgpermit._claim_table(rel regclass) RETURNS pgpermit._collection LANGUAGE plpgsql AS $$
DECLARE
    r constant pg_class := (SELECT x FROM pg_class x WHERE x.oid = rel);
    schema_name constant text := (SELECT n.nspname FROM pg_namespace n WHERE n.oid = r.relnamespace);
    wanted_name constant text := pgpermit._natural_name(schema_name, r.relname);
    c pgpermit._collection;
    namesake pgpermit._collection;
    model pgpermit._collection;
BEGIN
    IF r.relispartition THEN
        PERFORM pgpermit._refuse('unsupported_table', format('%s is a partition', pgpermit._shown(wanted_name)),
            format('Protect the whole table, which covers its partitions: pgpermit protect %s',
                   pgpermit._shell_word(pg_partition_root(rel)::text)), pgpermit._about(wanted_name));
    ELSIF r.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits i WHERE rel IN (i.inhrelid, i.inhparent)) THEN
        PERFORM pgpermit._refuse('unsupported_table',
            format('%s uses table inheritance, so writes to it can pass its triggers by', pgpermit._shown(wanted_name)),
            'Use declarative partitioning, or end the inheritance with ALTER TABLE ... NO INHERIT.', pgpermit._about(wanted_name));
    END IF;
    PERFORM pgpermit._lock('protect ' || wanted_name);
    c := pgpermit._collection_of(rel);
    IF c.id IS NULL THEN
        model := (SELECT x FROM pgpermit._collection x WHERE rel = ANY (pgpermit._carriers(x.id)) LIMIT 1);
        -- A collection keeps its name when its table is renamed, until another table needs that name.
        SELECT * INTO namesake FROM pgpermit._collection x WHERE x.name = wanted_name;
        IF FOUND THEN
            PERFORM pgpermit._require('admin', namesake);
            UPDATE pgpermit._collection x SET name = coalesce((
                SELECT n FROM jsonb_extract_path_text(pgpermit._layout(namesake), 'natural_name') n
                WHERE NOT EXISTS (SELECT FROM pgpermit._collection y WHERE y.name = n)), format('%s#%s', x.name, x.id))
            WHERE x.id = namesake.id;
            PERFORM pgpermit._log('rename', namesake.id, NULL, to_jsonb(wanted_name), to_jsonb((pgpermit._collection(namesake.id)).name));
            PERFORM pgpermit._generate_gate(namesake.id) WHERE namesake.is_protected;
        END IF;
        INSERT INTO pgpermit._collection (name, is_protected, table_schema, table_name, code_columns)
        VALUES (wanted_name, false, schema_name, r.relname, '{}') RETURNING * INTO c;
        -- A table that takes over a name or is a copy takes over the policy, in mode off until it has been backfilled.
        model := CASE WHEN namesake.id IS NULL THEN model ELSE namesake END;
        UPDATE pgpermit._collection x
        SET (code_columns, name_column, pattern, species, composition_level, governance_role, approvals, ttl,
             approved_ttl, request_ttl, max_waiting, require_coverage)
          = (model.code_columns, model.name_column, model.pattern, model.species, model.composition_level,
             model.governance_role, model.approvals, model.ttl, model.approved_ttl, model.request_ttl,
             model.max_waiting, model.require_coverage)
        WHERE x.id = c.id AND model.id IS NOT NULL;
    END IF;
    RETURN (SELECT x FROM pgpermit._collection x WHERE x.id = c.id FOR NO KEY UPDATE);
END $$;
