-- Writers wait at their tables, so that none is inside a gate of format 1 when its storage changes. Each try gives up
-- well within deadlock_timeout, and lets go of all that it has: no writer becomes the victim of a deadlock with this.
DECLARE
    tables constant text := (
        SELECT string_agg(DISTINCT t.tgrelid::regclass::text || ', ', '')
        FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
        WHERE p.pronamespace = 'pgpermit'::regnamespace AND p.proname ~ '^_gate_'
          AND has_table_privilege(t.tgrelid, 'UPDATE, DELETE, TRUNCATE'));
BEGIN
    PERFORM set_config('lock_timeout', '200ms', true);
    FOR try IN 1..10 LOOP
        BEGIN
            EXECUTE format('LOCK TABLE %spgpermit._policy IN SHARE ROW EXCLUSIVE MODE', tables);
            -- A request waits at one of the first two, and then fails before it has touched a permit.
            LOCK TABLE pgpermit._collection, pgpermit._grant, pgpermit._permit, pgpermit._live, pgpermit._birth,
                pgpermit._approval, pgpermit._event;
            EXIT;
        EXCEPTION WHEN lock_not_available THEN
            IF try = 10 THEN
                RAISE;
            END IF;
        END;
    END LOOP;
    PERFORM set_config('lock_timeout', '2s', true);
END;

-- A schema of format 1 that was loaded without its data has its policies only in the text of its generated functions,
-- which are about to go. That does not tell the number of approvals, the species or the durations.
DECLARE
    literals text;
    g jsonb;
    layout jsonb;
BEGIN
    FOR literals IN
        SELECT substring(gate.prosrc FROM '(?n)gate := +(E?''[(].*''::pgpermit._gate);') || ', '
            || substring(reader.prosrc FROM '(?n)ELSE +(E?''[{].*''::jsonb) END;')
        FROM pg_proc gate JOIN pg_proc reader ON reader.proname = replace(gate.proname, '_gate_', '_read_')::name
        WHERE gate.pronamespace = 'pgpermit'::regnamespace AND reader.pronamespace = gate.pronamespace
          AND gate.proname ~ '^_gate_[0-9]+$' AND NOT EXISTS (SELECT FROM pgpermit._collection)
    LOOP
        CONTINUE WHEN literals IS NULL;
        EXECUTE format('SELECT to_jsonb(x.g), x.layout FROM (SELECT %s) x (g, layout)', literals) INTO g, layout;
        CONTINUE WHEN NOT layout ? 'code_columns';
        EXECUTE format('CREATE FUNCTION pgpermit._declared_%s() RETURNS jsonb LANGUAGE sql AS %L',
            g -> 'collection_id', format('SELECT %L::jsonb', jsonb_strip_nulls(g || jsonb_build_object(
                'name', layout -> 'natural_name', 'table_schema', (parse_ident(layout ->> 'table'))[1],
                'table_name', (parse_ident(layout ->> 'table'))[2], 'code_columns', layout -> 'code_columns',
                'name_column', layout -> 'name_column',
                'governance_role', CASE g -> 'needs_approval' WHEN 'true' THEN 'governed' ELSE 'observed' END))));
    END LOOP;
END;

-- Functions and views are all made again, and none of format 1 may outlive it. The public views cannot be dropped,
-- because users' own may be built on them, so they are emptied. The gates stay with their triggers.
DECLARE
    command text;
BEGIN
    FOR command IN
        SELECT format('CREATE OR REPLACE VIEW %s AS SELECT %s', c.oid::regclass, string_agg(
                   format('NULL::%s %s AS %I', format_type(a.atttypid, a.atttypmod),
                          'COLLATE ' || nullif(a.attcollation, 0)::regcollation::text, a.attname),
                   ', ' ORDER BY a.attnum))
        FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid
        WHERE c.relnamespace = 'pgpermit'::regnamespace AND c.relkind = 'v'
        GROUP BY c.oid
        UNION ALL
        SELECT 'DROP VIEW ' || string_agg(c.oid::regclass::text, ', ')
        FROM pg_class c
        WHERE c.relnamespace = 'pgpermit'::regnamespace AND c.relkind = 'v' AND starts_with(c.relname, '_')
        HAVING count(*) > 0
    LOOP
        EXECUTE command;
    END LOOP;
    DROP TABLE pgpermit._held;
    FOR command IN
        SELECT format('DROP FUNCTION %s', p.oid::regprocedure)
        FROM pg_proc p
        WHERE p.pronamespace = 'pgpermit'::regnamespace AND p.proname !~ '^(fn|_declared)_'
          AND NOT EXISTS (SELECT FROM pg_depend d WHERE d.refclassid = 'pg_proc'::regclass AND d.refobjid = p.oid)
    LOOP
        EXECUTE command;
    END LOOP;
END;

-- These have more arguments now, and so are other functions to PostgreSQL. One that a user's view or function is built
-- on cannot be dropped. It stays under another name, and calls its successor.
DECLARE
    f record;
BEGIN
    FOR f IN
        SELECT p.oid::regprocedure AS signature, p.proname, pg_get_function_arguments(p.oid) AS arguments,
               pg_get_function_result(p.oid) AS result,
               (SELECT string_agg('$' || n, ', ') FROM generate_series(1, p.pronargs) n) AS passed
        FROM pg_proc p
        WHERE p.pronamespace = 'pgpermit'::regnamespace AND p.proname IN ('fn_protect', 'fn_birth_admit',
            'fn_birth_admit_rows', 'fn_birth_permit_request', 'fn_birth_permit_request_rows', 'fn_birth_permit_fail',
            'fn_birth_permit_rehearse', 'fn_subscriber_add', 'fn_worker_heartbeat')
    LOOP
        BEGIN
            EXECUTE format('DROP FUNCTION %s', f.signature);
        EXCEPTION WHEN dependent_objects_still_exist THEN
            EXECUTE format('ALTER FUNCTION %s RENAME TO %s_v1', f.signature, f.proname);
            EXECUTE format('CREATE OR REPLACE FUNCTION pgpermit.%s_v1(%s) RETURNS %s LANGUAGE sql AS %L', f.proname,
                f.arguments, f.result, format('SELECT * FROM pgpermit.%s(%s)', f.proname, f.passed));
        END;
    END LOOP;
END;
