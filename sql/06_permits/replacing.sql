-- Correcting a request: the requester withdraws the earlier one, and approvers see it beside the new one.

CREATE OR REPLACE FUNCTION pgpermit.fn_approval_replace(id uuid)
RETURNS jsonb
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET jit = off
SET lock_timeout = '10s'
AS $$
DECLARE
    -- A permit's id stands for its request.
    request_id constant uuid := coalesce(
        (SELECT permit.approval_id FROM pgpermit._permit AS permit WHERE permit.id = fn_approval_replace.id),
        id);
    -- This refuses another's request, and one that is done.
    withdrawal constant jsonb := pgpermit._withdraw(request_id, 'CANCELLED', 'Replaced by another request.');
BEGIN
    PERFORM set_config('pgpermit.replaces', request_id::text, true);
    RETURN withdrawal;
END $$;
COMMENT ON FUNCTION pgpermit.fn_approval_replace IS
    'Withdraws one''s own request, and marks the next that this transaction files as its replacement.';

-- For a request that is being filed. Anyone can make the setting, so it counts only for the principal's own request.
CREATE OR REPLACE FUNCTION pgpermit._take_replaced(principal text, OUT replaced_id uuid)
LANGUAGE plpgsql STRICT
AS $$
DECLARE
    named constant uuid := nullif(current_setting('pgpermit.replaces', true), '');
BEGIN
    IF named IS NOT NULL THEN
        PERFORM set_config('pgpermit.replaces', '', true);
        SELECT earlier.id
        INTO replaced_id
        FROM pgpermit._approval AS earlier
        WHERE earlier.id = named
          AND earlier.principal = _take_replaced.principal;
    END IF;
END $$;
