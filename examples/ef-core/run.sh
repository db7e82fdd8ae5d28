#!/usr/bin/env bash
# Protects two tables, then runs Program.cs against them as the agent.
set -euo pipefail
source "$(dirname -- "$0")/../common.sh"

psql -Xq -v ON_ERROR_STOP=1 "$OWNER_DB" <<'SQL'
CREATE TABLE products (code text PRIMARY KEY, name text NOT NULL, price numeric(10, 2) NOT NULL);
CREATE TABLE tenants (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text NOT NULL);
GRANT SELECT, INSERT ON products, tenants TO agent;
SQL
pgpermit --db "$OWNER_DB" install
for table in products tenants; do
    pgpermit --db "$OWNER_DB" protect "$table" --role observed --mode blocking --reason example
    pgpermit --db "$OWNER_DB" grant agent --as registrar --collection "$table"
done

# Npgsql reads no URI, so psql takes it apart. A password comes from PGPASSWORD or ~/.pgpass.
connection=$(psql -X "$AGENT_DB" -c '\echo Host=:HOST;Port=:PORT;Database=:DBNAME;Username=:USER')

# EF_CORE_DLL names a build that exists already.
if [[ -n ${EF_CORE_DLL-} ]]; then dotnet "$EF_CORE_DLL" "$connection"; else dotnet run -- "$connection"; fi
