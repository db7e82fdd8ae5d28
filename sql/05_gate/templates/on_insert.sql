DECLARE
    unchanged constant regclass := {{if_unchanged}};
    layout jsonb;
    arrivals refcursor;
    judged record;
    has_only_codes boolean;
BEGIN
    -- Without any permit only the codes matter. That is worth asking for many rows, or if columns were added.
    IF has_its_columns IS NOT NULL THEN  -- or the query may not even parse
        has_only_codes := (unchanged IS NULL OR EXISTS (SELECT FROM {{new_rows}} n OFFSET 1000))
                          AND NOT pgpermit._has_permits({{id}});
    END IF;
    IF has_only_codes THEN
        OPEN arrivals NO SCROLL FOR
            SELECT array_agg(r.code), '{}'::uuid[], '{}'::text[], '{}'::jsonb[]
            FROM (SELECT row_number() OVER () / 50000 AS part, {{code}} AS code FROM {{new_rows}} n) r
            GROUP BY r.part ORDER BY r.part;
    ELSIF unchanged IS NOT NULL THEN
        OPEN arrivals NO SCROLL FOR
            {{> new_rows}};
    ELSE
        layout := pgpermit._present_layout({{policy}}, TG_RELID, TG_OP);
        IF layout IS NULL THEN
            RETURN NULL;
        END IF;
        OPEN arrivals NO SCROLL FOR EXECUTE pgpermit._query('new_rows', {{policy}}, layout) USING {{new_and_old}};
    END IF;
    judged := pgpermit._judge({{policy}}, TG_RELID, arrivals, may_be_move => TG_LEVEL = 'ROW');
    {{> refuse}}
END;
