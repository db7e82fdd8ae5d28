-- The payloads in $1 as an array of _row. $2 says whether pgpermit will insert them, and $3 is the request's key.
SELECT ARRAY(
    SELECT ROW(r.*)::pgpermit._row
    FROM (SELECT coalesce(x.given, 'null'), $2, $3 FROM (SELECT unnest($1)) x (given)) g (given, will_insert, key),
    LATERAL (
        {{> read_row}}) r)
