-- Why the gate turns a change or a removal away. As for a new row, it names no value. Nor does it name the row to a
-- writer who could not have learned its code.

CREATE OR REPLACE FUNCTION pgpermit._stale_hint(permit_id uuid) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT 'Nothing was overwritten. Its requester can withdraw it, and ask anew: pgpermit permit cancel '
        || permit_id::text
$$;

CREATE OR REPLACE FUNCTION pgpermit._edit_refusal(c pgpermit._collection, e pgpermit._seen_edit, others bigint)
RETURNS pgpermit._refusal LANGUAGE plpgsql SET enable_nestloop = on SET enable_hashjoin = off SET enable_mergejoin = off
AS $$
DECLARE
    rel constant regclass := pgpermit._table_of(pgpermit._with_notes(c));
    code constant text := CASE WHEN pgpermit._holds(pgpermit._acting_role(), NULL, c.id) OR (
        SELECT bool_and(pgpermit._may_select(pgpermit._acting_role(), rel, k)) FROM unnest(c.code_columns) k)
        THEN left(e.code, 1000) END;
    row_name constant text := format('%s in %s', coalesce(pgpermit._shown(code), 'a row'), pgpermit._shown(c.name));
    act constant text := concat(e.operation, ' ', pgpermit._shown(array_to_string(e.columns, ', ')) || ' of ',
                                row_name);
    more constant text := pgpermit._and_more(others);
    facts jsonb := pgpermit._about(c.name, code);
    doubt constant pgpermit._doubt := pgpermit._doubt(pgpermit._with_notes(c), rel);
    near record;
BEGIN
    PERFORM pgpermit._require_records();
    IF doubt.is_about_code OR e.is_doubtful OR e.columns && doubt.bound_columns THEN
        RETURN pgpermit._doubt_refusal(c, doubt, facts);
    END IF;
    SELECT * INTO near FROM pgpermit._permit_state s WHERE s.permit_id = e.permit_id;
    IF (near.status IN ('REQUESTED', 'RESERVED')) IS NOT TRUE THEN
        RETURN pgpermit._refusal('no_permit', format('no permit to %s%s', act, more),
            format('Ask for one with: pgpermit %s --collection %s --code %s%s', e.operation,
                   pgpermit._shell_word(c.name),
                   coalesce(pgpermit._shell_word(code), 'CODE'), CASE e.operation WHEN 'change'
                       THEN ' --payload JSON' END),
            facts, CASE WHEN pgpermit._edit_fits(e) THEN pgpermit._last_permit(e.permit_id) END);
    END IF;

    facts := facts || jsonb_build_object('permit_id', e.permit_id, 'approval_id', near.approval_id);
    IF e.unexpected IS NOT NULL THEN
        RETURN pgpermit._refusal('stale_permit',
            format('the permit for %s is stale: %s has changed since the request%s', row_name, coalesce(pgpermit._shown(
                array_to_string(pgpermit._nameable(rel, e.permit_id, pgpermit.in_other_values(
                    pgpermit._expected(near.old_values, near.implied), e.unexpected)), ', ')), 'the row'), more),
            pgpermit._stale_hint(e.permit_id), facts);
    ELSIF e.unnamed IS NOT NULL THEN
        RETURN pgpermit._refusal('values_differ',
            format('this also changes %s of %s, which its permit does not name%s',
                   pgpermit._shown(array_to_string(e.unnamed, ', ')), row_name, more),
            'Ask for all that changes. If a trigger sets that column each time, an admin can leave it unguarded.',
                facts);
    ELSIF e.unmatched IS NOT NULL THEN
        RETURN pgpermit._values_differ(e.permit_id, format('%s differs from its permit', row_name),
            pgpermit._nameable(rel, e.permit_id, pgpermit._keys(e.unmatched)), more, facts);
    ELSIF near.status = 'REQUESTED' THEN
        RETURN pgpermit._awaiting_approval(act => 'to ' || act, more => more, approval_id => near.approval_id,
            is_uncommitted => near.is_uncommitted, facts => facts);
    END IF;
    RETURN pgpermit._refusal('no_permit', format('no permit to %s%s', act, more),
        'A permit covers one row. Give each row a code of its own, in a migration window.', facts);
END $$;
