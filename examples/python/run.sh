#!/usr/bin/env bash
# A Python program asks for a row, and meets each status and two refusals.
set -euo pipefail
source "$(dirname -- "$0")/../common.sh"

admit() { DATABASE_URL=$AGENT_DB /usr/bin/python3 admit.py "$@"; }

echo "== The owner protects the table. Each row needs one approval."
psql -Xq -v ON_ERROR_STOP=1 "$OWNER_DB" <<'SQL'
CREATE TABLE carriers (code text PRIMARY KEY, name text NOT NULL);
GRANT INSERT ON carriers TO agent;
SQL
pgpermit --db "$OWNER_DB" install
pgpermit --db "$OWNER_DB" protect carriers --pattern '^C-' --mode blocking --reason example
pgpermit --db "$OWNER_DB" grant agent --as registrar --collection carriers
pgpermit --db "$OWNER_DB" grant approver --as approver --collection carriers

echo "== The program asks, and the approver approves."
waiting=$(expect 4 admit C-1 Acme)
echo "$waiting"
pgpermit --db "$APPROVER_DB" approval approve "${waiting##* }"

echo "== The same call admits the row, and after that is a replay."
admit C-1 Acme
admit C-1 Acme

echo "== Another row with that code is refused, and so is a code against the pattern."
expect 3 admit C-1 Other
expect 3 admit X-1 Acme
