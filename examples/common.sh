# shellcheck shell=bash
# Sourced by the examples: the command, a URI for each role, and the example's folder as the working directory.

cd -- "$(dirname -- "$0")" || exit

# PGPERMIT names another build than this checkout's.
pgpermit() { "${PGPERMIT:-../../pgpermit}" "$@"; }

# Runs a command that must end with this exit code.
expect() {
    local wanted=$1 status=0
    shift
    "$@" 2>&1 || status=$?
    ((status == wanted)) || { echo "Expected exit code $wanted and got $status from: $1" >&2; exit 1; }
}

if [[ -z ${OWNER_DB-} ]]; then
    pgpermit sandbox start >/dev/null
    OWNER_DB=$(pgpermit sandbox url)
    AGENT_DB=$(pgpermit sandbox url --role agent)
    APPROVER_DB=$(pgpermit sandbox url --role approver)
    CMS_DB=$(pgpermit sandbox url --role cms)
fi
