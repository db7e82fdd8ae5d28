#!/usr/bin/env bash
# Reserves a permit for each row of a file, then loads the file with psql's \copy.
set -euo pipefail
source "$(dirname -- "$0")/../common.sh"

echo "== The owner protects the table."
psql -Xq -v ON_ERROR_STOP=1 "$OWNER_DB" <<'SQL'
CREATE TABLE prices (code text PRIMARY KEY, name text NOT NULL, amount numeric(10, 2) NOT NULL);
GRANT SELECT, INSERT ON prices TO agent;
SQL
pgpermit --db "$OWNER_DB" install
pgpermit --db "$OWNER_DB" protect prices --role observed --mode blocking --reason example
pgpermit --db "$OWNER_DB" grant agent --as registrar --collection prices

echo "== The agent reserves the file."
pgpermit --db "$AGENT_DB" permit request --collection prices --file prices.csv

echo "== With one more row, the whole copy is refused. The permits stay usable."
{ cat prices.csv; echo 'PR-9,Smuggled,0.01'; } | expect 1 psql -X "$AGENT_DB" -c '\copy prices FROM pstdin CSV HEADER'

echo "== The file as it was reserved goes in."
psql -X "$AGENT_DB" -c '\copy prices FROM prices.csv CSV HEADER' -c 'TABLE prices'
