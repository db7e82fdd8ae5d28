using System.Globalization;

namespace PgPermit.Cli.Sandbox;

/// <summary>The live main process of a cluster.</summary>
internal sealed record Postmaster(int Pid, bool IsReady)
{
    private const int StatusLine = 7;

    /// <summary>Reads postmaster.pid. Null if there is none, or if it is stale.</summary>
    /// <param name="dataDirectory">The cluster's data directory.</param>
    /// <param name="mark">Text that only this cluster's command line holds: after a reboot the pid may be anyone's.</param>
    public static Postmaster? Find(string dataDirectory, string mark)
    {
        var lines = ReadIfPresent(Path.Combine(dataDirectory, "postmaster.pid")).Split('\n');
        if (!int.TryParse(lines[0], NumberStyles.None, CultureInfo.InvariantCulture, out var pid))
            return null;

        var commandLine = OperatingSystem.IsLinux()
            ? ReadIfPresent($"/proc/{pid}/cmdline")
            : ChildProcess.Run("ps", "-ww", "-o", "args=", "-p", lines[0]).Output;
        return commandLine.Contains(mark, StringComparison.Ordinal)
            ? new(pid, lines.ElementAtOrDefault(StatusLine)?.Trim() is "ready" or "standby")
            : null;
    }

    private static string ReadIfPresent(string path)
    {
        try
        {
            return File.Exists(path) ? File.ReadAllText(path) : "";
        }
        catch (IOException)
        {
            // The process ended while we looked.
            return "";
        }
    }
}
