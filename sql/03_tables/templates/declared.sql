-- The one place where a collection's policy is built in.
-- A schema that is dumped without its data keeps this, and install makes the collection again from it.
CREATE OR REPLACE FUNCTION pgpermit._declared_{{id}}()
RETURNS jsonb
LANGUAGE sql IMMUTABLE
AS $$
    SELECT {{declaration}}::jsonb
$$;
