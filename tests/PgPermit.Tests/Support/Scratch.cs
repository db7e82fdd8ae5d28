using System.Diagnostics;

namespace PgPermit.Tests;

/// <summary>Temporary folders. When the test process ends, they are removed and the servers in them are stopped.</summary>
public static class Scratch
{
    // A process of its own that waits for our end of a pipe to close: the test host is often killed, and runs no handler then.
    private const string Janitor = """
        trap '' INT TERM HUP
        exec >/dev/null 2>&1
        read -r _
        runs() { { cat "/proc/$1/cmdline" || ps -ww -o args= -p "$1"; } | grep -aq "cluster_name=$2"; }
        find "$0" -name cluster.lock | while IFS= read -r lock; do
            name=$(cat "${lock%/*}/name") || continue
            pid=$(head -n 1 "${lock%/*}/server/data/postmaster.pid")
            runs "$pid" "$name" && kill -QUIT "$pid"
            tries=0
            while runs "$pid" "$name" && [ $((tries += 1)) -lt 200 ]; do sleep 0.05; done
            case $name in pgpermit-?*) rm -rf "/tmp/$name" ;; esac
        done
        rm -rf "$0"
        """;

    private static readonly string Root = CreateRoot();
    private static int count;

    /// <summary>A new, empty folder under a 0700 parent.</summary>
    public static string Folder() =>
        Directory.CreateDirectory(Path.Combine(Root, $"{Interlocked.Increment(ref count)}")).FullName;

    private static string CreateRoot()
    {
        var root = Directory.CreateTempSubdirectory("pgpermit-test-").FullName;
        var janitor = Process.Start(new ProcessStartInfo("/bin/sh", ["-c", Janitor, root]) { RedirectStandardInput = true })!;
        AppDomain.CurrentDomain.ProcessExit += (_, _) =>
        {
            janitor.StandardInput.Close();
            janitor.WaitForExit(TimeSpan.FromSeconds(30));
        };
        return root;
    }
}
