#!/usr/bin/env bash
# A Node.js program asks for a row, and meets each status and two refusals.
set -euo pipefail
source "$(dirname -- "$0")/../common.sh"

[[ -d node_modules ]] || npm ci --loglevel error --no-audit --no-fund --ignore-scripts
admit() { DATABASE_URL=$AGENT_DB node admit.js "$@"; }

echo "== The owner protects the table. Each row needs one approval."
psql -Xq -v ON_ERROR_STOP=1 "$OWNER_DB" <<'SQL'
CREATE TABLE vendors (code text PRIMARY KEY, name text NOT NULL);
GRANT INSERT ON vendors TO agent;
SQL
pgpermit --db "$OWNER_DB" install
pgpermit --db "$OWNER_DB" protect vendors --pattern '^V-' --mode blocking --reason example
pgpermit --db "$OWNER_DB" grant agent --as registrar --collection vendors
pgpermit --db "$OWNER_DB" grant approver --as approver --collection vendors

echo "== The program asks, and the approver approves."
waiting=$(expect 4 admit V-1 Acme)
echo "$waiting"
pgpermit --db "$APPROVER_DB" approval approve "${waiting##* }"

echo "== The same call admits the row, and after that is a replay."
admit V-1 Acme
admit V-1 Acme

echo "== Another row with that code is refused, and so is a code against the pattern."
expect 3 admit V-1 Other
expect 3 admit X-1 Acme
