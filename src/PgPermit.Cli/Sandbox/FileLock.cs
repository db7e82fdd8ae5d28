using System.Diagnostics;

namespace PgPermit.Cli.Sandbox;

/// <summary>A lock between processes that the kernel releases when its holder dies.</summary>
internal static class FileLock
{
    private static readonly TimeSpan Patience = TimeSpan.FromMinutes(10);

    /// <summary>Changes a cluster's folder under a lock in it, and tells the user if that folder cannot be written.</summary>
    public static T Holding<T>(string path, Func<T> action)
    {
        var folder = Path.GetDirectoryName(path)!;
        try
        {
            Folders.Create(folder, Folders.Private);
            using var held = Acquire(path);
            return action();
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw new CliException(
                "sandbox_unwritable",
                $"Could not use {folder}: {e.Message}",
                "Set PGPERMIT_HOME to a folder that you can write.");
        }
    }

    public static IDisposable Acquire(string path)
    {
        var waiting = Stopwatch.StartNew();
        while (true)
        {
            try
            {
                return new FileStream(path, FileMode.OpenOrCreate, FileAccess.Write, FileShare.None);
            }
            catch (IOException e) when (IsHeldByAnother(e))
            {
                if (waiting.Elapsed > Patience)
                    throw new CliException("sandbox_busy", $"Another process holds {path}.", "Let it finish, then try again.");
                Thread.Sleep(25);
            }
        }
    }

    // EWOULDBLOCK from flock(2).
    private static bool IsHeldByAnother(IOException e) => e.HResult == (OperatingSystem.IsLinux() ? 11 : 35);
}
