-- When two effects are the same. They are compared by digests, which can stand for values that the requester may not
-- read. The digests are keyed, so nobody can work out that of a guess.

-- For each collection, a digest of its steps, in any order.
--
-- It leaves out what differs each time the same statements run: generated keys, the foreign keys that point at them,
-- and computed columns.
--
-- For a trial it also leaves out free columns that hold a time, because triggers often set those. Otherwise it is for
-- knowing a repeat, and leaves out what triggers did: the second time, a total would rise from another value.
CREATE OR REPLACE FUNCTION pgpermit._step_digests(
    steps pgpermit._step[],
    tables pgpermit._drafted_table[],
    is_for_trial boolean,
    OUT digests jsonb
)
LANGUAGE plpgsql
AS $$
DECLARE
    drafted pgpermit._drafted_table;
    own_id integer;
    anew_in_birth text[];
    anew_in_change text[];
    parent_ids jsonb;  -- by the column that points at them, the collections whose keys are generated
    new_keys jsonb;
BEGIN
    digests := '{}';
    FOREACH drafted IN ARRAY tables LOOP
        own_id := (drafted.policy).id;
        anew_in_change := drafted.anew_in_change || ARRAY(
            SELECT col.name
            FROM unnest((drafted.layout).columns) AS col
            WHERE is_for_trial
              AND NOT col.is_code
              AND col.name <> ALL (drafted.guarded)
              AND (col.name = ANY (drafted.drawn) OR col.base_type IN ('timestamp', 'timestamptz')));
        anew_in_birth := anew_in_change || drafted.computed || drafted.drawn || drafted.generated_keys;

        SELECT jsonb_object_agg(link.child_columns[1], link.parent_id)
        INTO parent_ids
        FROM pgpermit._links_among(tables) AS link
        JOIN unnest(tables) AS parent ON (parent.policy).id = link.parent_id
        WHERE link.child_id = own_id
          AND link.parent_columns = parent.generated_keys;

        IF parent_ids IS NOT NULL THEN
            SELECT jsonb_object_agg((listed.step).collection_id || ' ' || (listed.step).code, true)
            INTO new_keys
            FROM (SELECT unnest(steps)) AS listed (step)
            WHERE (listed.step).operation IS NULL
              AND (listed.step).code IS NOT NULL;
        END IF;

        digests := digests || coalesce((
            SELECT jsonb_build_object(own_id, encode(sha256(pgpermit._digest_key() || numeric_send(sum(
                hashtextextended(
                    concat(step.operation, step.payload - anew.columns, step.old_values - anew.columns) COLLATE "C",
                    0)))), 'hex'))
            FROM (SELECT (listed.step).* FROM (SELECT unnest(steps)) AS listed (step)) AS step,
                LATERAL (
                    SELECT CASE WHEN step.operation IS NULL THEN anew_in_birth ELSE anew_in_change END
                        || CASE WHEN parent_ids IS NOT NULL THEN ARRAY(
                            SELECT link.key
                            FROM jsonb_each_text(parent_ids) AS link
                            WHERE new_keys ? (link.value || ' ' || (step.payload ->> link.key))
                               -- It may point at a row that a trigger adds, whose key no step has.
                               OR (step.cause = 'trigger' AND step.operation IS NULL
                                   AND link.key <> ALL (drafted.guarded)))
                        END
                    OFFSET 0
                ) AS anew (columns)
            WHERE step.collection_id = own_id
              AND (is_for_trial OR step.cause = 'direct')
            HAVING count(*) > 0), '{}');
    END LOOP;
END $$;

-- A collection in which two sets of digests differ.
CREATE OR REPLACE FUNCTION pgpermit._differing_collection(these jsonb, those jsonb)
RETURNS text
LANGUAGE sql STABLE
AS $$
    SELECT coalesce((SELECT name FROM pgpermit._collection WHERE id::text = key), key)
    FROM jsonb_object_keys(these || those) AS key
    WHERE these -> key IS DISTINCT FROM those -> key
    LIMIT 1
$$;
