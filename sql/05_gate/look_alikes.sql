-- Taking permits that name no code. Identical rows all find the same permit, their model. Each of them then needs one
-- of its own, with the model's values.

-- Fills the gaps in "permit_ids". "look_alikes" has each row's models, the one that names the most columns first.
CREATE OR REPLACE FUNCTION pgpermit._take_look_alikes(
    policy pgpermit._collection,
    look_alikes jsonb[],
    INOUT permit_ids uuid[]
)
LANGUAGE plpgsql
AS $$
DECLARE
    wish record;
    open_places integer[];
    taken uuid[];
BEGIN
    FOR wish IN
        SELECT model.id::uuid AS model_id, pass.may_begin_file, array_agg(arrival.place::integer) AS places
        FROM unnest(look_alikes) WITH ORDINALITY AS arrival (models, place),
            jsonb_array_elements_text(arrival.models) WITH ORDINALITY AS model (id, rank),
            -- Permits that can be used alone come first: one of a file's would oblige the writer to insert the rest.
            (VALUES (false), (true)) AS pass (may_begin_file)
        WHERE model.id IS NOT NULL
        GROUP BY pass.may_begin_file, model.rank, model.id
        ORDER BY pass.may_begin_file, model.rank, min(arrival.place)
    LOOP
        open_places := ARRAY(
            SELECT place
            FROM unnest(wish.places) AS place
            WHERE permit_ids[place] IS NULL
            ORDER BY place);
        CONTINUE WHEN open_places = '{}';

        taken := pgpermit._take_like(policy, wish.model_id, cardinality(open_places), wish.may_begin_file);
        FOR nth IN 1 .. cardinality(taken) LOOP
            permit_ids[open_places[nth]] := taken[nth];
        END LOOP;
    END LOOP;
END $$;

-- Takes up to so many permits with the model's values.
CREATE OR REPLACE FUNCTION pgpermit._take_like(
    policy pgpermit._collection,
    model_id uuid,
    wanted integer,
    may_begin_file boolean
)
RETURNS uuid[]
LANGUAGE plpgsql
AS $$
DECLARE
    model constant pgpermit._permit := (SELECT permit FROM pgpermit._permit AS permit WHERE permit.id = model_id);
    -- The collection, the set of columns and their values: see 04_records/slots.sql.
    path constant text := pgpermit._first_steps(model.slot, 3);
BEGIN
    RETURN pgpermit._take(policy, array_agg(alike.slot), array_agg(alike.permit_id))
    FROM (
        SELECT live.slot, live.permit_id
        FROM pgpermit._live_permit AS live
        WHERE live.is_findable
          AND live.slot > path
          AND live.slot < pgpermit._past(path)
          AND live.usable_until > clock_timestamp()
          AND (may_begin_file OR live.approval_id IS NULL OR NOT (
            SELECT approval.is_all_or_none
            FROM pgpermit._approval AS approval
            WHERE approval.id = live.approval_id))
          -- The path holds only digests, so the values are compared too.
          AND (
            SELECT pgpermit._suits_policy(policy, permit)
               AND permit.implied IS NOT DISTINCT FROM model.implied
               AND permit.column_numbers IS NOT DISTINCT FROM model.column_numbers
               AND CASE
                    WHEN permit.payload = model.payload THEN true
                    ELSE pgpermit._differences(pgpermit._layout(policy), permit.payload, model.payload) = '{}'
                END
            FROM pgpermit._permit AS permit
            WHERE permit.id = live.permit_id)
        ORDER BY live.slot
        LIMIT wanted
        -- Two writers of identical rows take one each.
        FOR UPDATE SKIP LOCKED
    ) AS alike;
END $$;
