-- How each kind of value is spelled, found and compared. The functions that these expressions call are in values.sql.

-- Expressions for a value that is not NULL. Where a kind has none of its own, the SELECT list gives the usual one.
-- They are formats with these arguments:
--     %1$s  the value           %3$L  the locale of money
--     %2$L  its column's name   %4$s  JSON that has the value which a permit binds that column to
--
--     code      Its one spelling as a code. NULL if equal values can be spelled differently.
--     spelling  What a permit stores and shows. It reads back as the same value.
--     identity  What finds a permit without a code. Equal values have equal identities; the reverse is never assumed.
--               A row is at most 1 MiB, so an identity needs no more of a value than that.
--     equality  Whether it is the permit's value.
--     content   All of it, as text. A guarded column has changed if this has.
CREATE OR REPLACE FUNCTION pgpermit._kinds()
RETURNS TABLE (kind text, code text, spelling text, identity text, equality text, content text)
LANGUAGE sql IMMUTABLE
AS $$
    SELECT
        kind.kind,
        kind.code,
        coalesce(kind.spelling, '%1$s'),
        coalesce(kind.identity, kind.spelling, '%1$s'),
        coalesce(kind.equality, 'pgpermit._is_equal(%1$s, %4$s -> %2$L, %3$L)'),
        coalesce(kind.content, kind.code, 'pgpermit.in_stable_text(%1$s, %3$L)')
    FROM (VALUES
        ('text',
            /* code     */ '%1$s::text',
            /* spelling */ NULL,
            /* identity */ 'left(%1$s, 1048576)',
            /* equality */ '%1$s::text COLLATE "C" = (%4$s ->> %2$L)',
            /* content  */ NULL),
        -- Whole numbers, booleans, UUIDs, addresses and enums.
        ('plain',
            /* code     */ '%1$s::text',
            /* spelling */ NULL,
            /* identity */ NULL,
            /* equality */ 'to_jsonb(%1$s) = %4$s -> %2$L',
            /* content  */ NULL),
        ('numeric',
            /* code     */ 'trim_scale(%1$s)::text',
            /* spelling */ NULL,
            /* identity */ NULL,
            /* equality */ 'to_jsonb(%1$s) = %4$s -> %2$L',
            /* content  */ NULL),
        -- Dates and times without a zone.
        ('iso',
            /* code     */ '(to_jsonb(%1$s) #>> ''{}'')',
            /* spelling */ NULL,
            /* identity */ NULL,
            /* equality */ 'to_jsonb(%1$s) = %4$s -> %2$L',
            /* content  */ NULL),
        ('timestamptz',
            /* code     */ 'pgpermit.in_utc_text(%1$s)',
            /* spelling */ 'pgpermit.in_utc_text(%1$s)',
            /* identity */ NULL,
            /* equality */ 'pgpermit.in_utc_text(%1$s) = (%4$s ->> %2$L)',
            /* content  */ NULL),
        ('jsonb',
            /* code     */ NULL,
            /* spelling */ 'pgpermit.in_json_spelling(%1$s, NULL)',
            /* identity */ 'pgpermit._as_jsonb(%1$s)',
            /* equality */ '%1$s = pgpermit._json_value(%4$s -> %2$L)',
            /* content  */ 'pgpermit._json_content(%1$s)'),
        ('json',
            /* code     */ NULL,
            /* spelling */ 'pgpermit.in_json_spelling(%1$s::jsonb, %1$s::text)',
            /* identity */ 'pgpermit._as_jsonb(%1$s::json)',
            /* equality */ 'pgpermit._as_jsonb(%1$s::json) = pgpermit._json_value(%4$s -> %2$L)',
            /* content  */ 'coalesce(pgpermit._json_content(pgpermit._as_jsonb(%1$s::json)), %1$s::text)'),
        -- Of a type that has one spelling.
        ('array',
            /* code     */ NULL,
            /* spelling */ NULL,
            /* identity */ 'pgpermit._as_jsonb(%1$s)',
            /* equality */ NULL,
            /* content  */ NULL),
        ('bpchar',
            /* code     */ '%1$s::text',
            /* spelling */ NULL,
            /* identity */ NULL,
            /* equality */ NULL,
            /* content  */ NULL),
        ('bytea',
            /* code     */ 'pgpermit.in_hex(%1$s)',
            /* spelling */ 'pgpermit.in_hex(%1$s)',
            /* identity */ 'pgpermit.in_hex(substr(%1$s, 1, 1048576))',
            /* equality */ NULL,
            /* content  */ NULL),
        ('float',
            /* code     */ NULL,
            /* spelling */ 'pgpermit.in_stable_text(%1$s, %3$L)',
            /* identity */ NULL,
            /* equality */ NULL,
            /* content  */ NULL),
        ('citext',
            /* code     */ 'lower(%1$s::text COLLATE "default")',
            /* spelling */ '%1$s::text',
            /* identity */ 'pgpermit._hash(%1$s, %3$L)',
            /* equality */ NULL,
            /* content  */ '%1$s::text'),
        ('other',
            /* code     */ NULL,
            /* spelling */ 'pgpermit.in_stable_text(%1$s, %3$L)',
            /* identity */ 'pgpermit._hash(%1$s, %3$L)',
            /* equality */ NULL,
            /* content  */ NULL),
        -- An enum inside a composite, say. Its hash would change with a restore.
        ('with_oid',
            /* code     */ NULL,
            /* spelling */ 'pgpermit.in_stable_text(%1$s, %3$L)',
            /* identity */ NULL,
            /* equality */ NULL,
            /* content  */ NULL)
    ) AS kind (kind, code, spelling, identity, equality, content)
$$;
