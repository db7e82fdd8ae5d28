#!/usr/bin/env bash
# A client that knows nothing of pgpermit inserts a row that an agent asked for and a person approved.
set -euo pipefail
source "$(dirname -- "$0")/../common.sh"

# All that the CMS can send. Its role has INSERT on the table, and no capability.
cms_insert() { psql -X "$CMS_DB" -c "INSERT INTO suppliers (code, name, iban) VALUES ('SUP-1', 'Acme', '$1')"; }

echo "== The owner protects the table. Each row needs one approval."
psql -Xq -v ON_ERROR_STOP=1 "$OWNER_DB" <<'SQL'
CREATE TABLE suppliers (code text PRIMARY KEY, name text NOT NULL, iban text NOT NULL, created_at timestamptz DEFAULT now());
GRANT INSERT ON suppliers TO cms;
SQL
pgpermit --db "$OWNER_DB" install
pgpermit --db "$OWNER_DB" protect suppliers --mode blocking --reason example
pgpermit --db "$OWNER_DB" grant agent --as registrar --collection suppliers
pgpermit --db "$OWNER_DB" grant approver --as approver --collection suppliers

echo "== The agent asks. Exit code 4 means that the request waits."
expect 4 pgpermit --db "$AGENT_DB" permit request --collection suppliers --code SUP-1 --payload '{"name": "Acme", "iban": "XX00 1111"}'

echo "== Until it is approved, the CMS is refused."
expect 1 cms_insert 'XX00 1111'

echo "== The approver approves."
approval=$(psql -XAt "$APPROVER_DB" -c "SELECT approval_id FROM pgpermit.birth_admission_permit WHERE collection_name = 'suppliers'")
pgpermit --db "$APPROVER_DB" approval approve "$approval"

echo "== Another account than the approved one is refused."
expect 1 cms_insert 'XX00 9999'

echo "== The approved values go in."
cms_insert 'XX00 1111'
pgpermit --db "$OWNER_DB" explain suppliers SUP-1
