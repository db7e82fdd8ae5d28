-- Intervals compare as if a year had 360 days, and their days stretch with the session's time zone. So every duration
-- is turned into seconds before it is compared or added.
CREATE OR REPLACE FUNCTION pgpermit._exact(duration interval) RETURNS interval LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN date_part('epoch', duration) > 1e10 THEN make_interval(secs => 1e10)
                WHEN date_part('epoch', duration) < 0 THEN interval '-1 second'
                ELSE make_interval(secs => date_part('epoch', duration)) END
$$;

-- A numeric, because a float would be printed by extra_float_digits.
CREATE OR REPLACE FUNCTION pgpermit._seconds(duration interval) RETURNS numeric LANGUAGE sql IMMUTABLE AS $$
    SELECT trim_scale(extract(epoch FROM duration))
$$;

-- As a person would write it: 15m, 7d.
CREATE OR REPLACE FUNCTION pgpermit._duration_text(duration interval) RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT trim_scale(pgpermit._seconds(duration) / u.seconds)::text || u.unit
    FROM (VALUES (86400, 'd'), (3600, 'h'), (60, 'm'), (1, 's')) u (seconds, unit)
    WHERE pgpermit._seconds(duration) % u.seconds = 0 OR u.seconds = 1
    ORDER BY u.seconds DESC LIMIT 1
$$;
