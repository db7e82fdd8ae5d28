# shellcheck shell=bash
# Sourced by the scripts that build. They set $root to the checkout.

# A build server would outlive the script and keep its caller's pipes open.
export MSBUILDDISABLENODEREUSE=1 DOTNET_CLI_USE_MSBUILD_SERVER=0 UseSharedCompilation=false
export DOTNET_NOLOGO=1 DOTNET_CLI_UI_LANGUAGE=en

require_sdk() {
    if ! dotnet --list-sdks 2>/dev/null | grep '^10\.' >/dev/null; then
        echo "pgpermit is built with the .NET 10 SDK, and there is none on the PATH." >&2
        echo "Install it (https://dot.net/download, or the package dotnet-sdk-10.0), then run this again." >&2
        exit 1
    fi
}

# Runs a command while no other script builds in this checkout. The kernel frees the lock if its holder dies.
with_build_lock() {
    mkdir -p "$root/artifacts" || return
    (
        if command -v flock >/dev/null; then
            flock 9
        else
            perl -e 'open(my $lock, ">&=", 9) or die $!; flock($lock, 2) or die $!'
        fi && "$@" 9>&-
    ) 9>"$root/artifacts/build.lock"
}
