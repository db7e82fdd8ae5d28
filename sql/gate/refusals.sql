CREATE OR REPLACE FUNCTION pgpermit._refuse_broken(c pgpermit._collection, problem text, repair text, facts jsonb DEFAULT '{}')
RETURNS pgpermit._refusal LANGUAGE sql STABLE AS $$
    SELECT pgpermit._refuse('gate_broken', format('the gate of %s does not work: %s', pgpermit._shown(c.name), problem),
        'An admin can repair it with: ' || repair, pgpermit._about(c.name) || facts)
$$;

-- Says why the gate turns a row away. It names columns but never a permit's values: the writer may not be allowed to read them.
CREATE OR REPLACE FUNCTION pgpermit._row_refusal(gate pgpermit._gate, code text, image jsonb, others bigint) RETURNS pgpermit._refusal
LANGUAGE plpgsql SET enable_seqscan = on AS $$
DECLARE
    c constant pgpermit._collection := pgpermit._collection(gate.collection_id);
    row_name constant text := format('%s in %s', pgpermit._shown(code), pgpermit._shown(c.name));
    more constant text := CASE WHEN others > 0 THEN format(' (and %s more %s)', others, CASE others WHEN 1 THEN 'row' ELSE 'rows' END) ELSE '' END;
    request constant text := format('Request one with: pgpermit permit request --collection %s', pgpermit._shell_word(c.name));
    facts jsonb := pgpermit._about(c.name, left(code, 1000));
    nearest record;
    last_permit record;
BEGIN
    IF NOT pgpermit._is_usable(code) THEN
        RETURN pgpermit._refusal('unusable_code', format('a row for %s has no usable code%s', pgpermit._shown(c.name), more),
            format('Give %s a value of 1 to 1000 bytes.', pgpermit._shown(array_to_string(c.code_columns, ', '))), facts);
    ELSIF EXISTS (SELECT FROM pgpermit._live_birth(c.id, code)) THEN
        RETURN pgpermit._refusal('already_born', format('%s is already born%s', row_name, more),
            format('Choose another code. If its row is gone, an admin can retire the birth with: pgpermit backfill %s',
                   pgpermit._shell_word(c.name)), facts);
    END IF;

    -- The permit for this code or else, among some of those without one, the closest.
    SELECT l.permit_id, l.status, l.names_code, p.approval_id, d.differing INTO nearest
    FROM ((SELECT * FROM pgpermit._live x WHERE x.slot = code AND x.collection_id = c.id AND x.names_code AND x.expires_at > clock_timestamp())
          UNION ALL
          (SELECT * FROM pgpermit._live x
           WHERE x.slot > (c.id::text || ':') AND x.slot < (c.id::text || ';') AND NOT x.names_code AND x.expires_at > clock_timestamp()
             AND x.request_id::text = coalesce(nullif(split_part(current_setting('pgpermit.admitting', true), ':', 3), ''), x.request_id::text)
           LIMIT 50)) l,
         LATERAL (SELECT * FROM pgpermit._permit x WHERE x.id = l.permit_id LIMIT 1) p,
         pgpermit._differences(c.id, gate.loose_columns, p.payload, image) d (differing)
    ORDER BY l.names_code DESC, cardinality(d.differing) LIMIT 1;
    IF FOUND THEN
        facts := facts || jsonb_build_object('permit_id', nearest.permit_id, 'approval_id', nearest.approval_id);
        IF nearest.differing <> '{}' THEN
            RETURN pgpermit._refusal('values_differ',
                format('%s differs from %s permit in %s %s%s', row_name, CASE WHEN nearest.names_code THEN 'its' ELSE 'the closest' END,
                       CASE cardinality(nearest.differing) WHEN 1 THEN 'column' ELSE 'columns' END,
                       pgpermit._shown(array_to_string(nearest.differing, ', ')), more),
                format('The permit stays usable. See its values with: pgpermit permit show %s', nearest.permit_id), facts);
        ELSIF nearest.status = 'REQUESTED' THEN
            RETURN pgpermit._refusal('awaiting_approval', format('no permit for %s yet: it waits for approval%s', row_name, more),
                format('Another person can give it with: pgpermit approval approve %s', nearest.approval_id), facts);
        ELSIF NOT nearest.names_code AND code !~ gate.pattern THEN
            RETURN pgpermit._refusal('unusable_code', format('the code %s does not match the pattern %s%s', row_name, c.pattern, more),
                'Let the table generate codes that match, or have an admin change the pattern.', facts);
        END IF;
    END IF;

    SELECT s.status, s.ended_at, s.consumed_at INTO last_permit FROM pgpermit._permit_state s
    WHERE s.collection_id = c.id AND s.names_code AND s.slot = code ORDER BY s.attempt DESC LIMIT 1;
    RETURN pgpermit._refusal('no_permit', format('no permit for %s%s', row_name, more),
        request || CASE WHEN pgpermit._column(pgpermit._layout(c), c.code_columns[1]) -> 'has_default' = 'true' THEN ' --payload JSON'
                        ELSE ' --code ' || pgpermit._shell_word(code) END,
        facts,
        CASE WHEN last_permit.status = 'EXPIRED' THEN format('Its last permit expired at %s.', date_trunc('second', last_permit.ended_at))
             WHEN last_permit.status = 'FAILED' THEN format('Its last permit failed at %s.', date_trunc('second', last_permit.ended_at))
             WHEN last_permit.ended_at IS NOT NULL THEN
                 format('Its last permit was %s at %s.', lower(last_permit.status), date_trunc('second', last_permit.ended_at))
             WHEN last_permit.consumed_at IS NOT NULL THEN
                 format('Its last permit was used at %s, and a permit admits one row once.', date_trunc('second', last_permit.consumed_at))
        END);
END $$;
