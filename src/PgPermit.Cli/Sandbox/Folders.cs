namespace PgPermit.Cli.Sandbox;

/// <summary>Where pgpermit keeps files of its own.</summary>
internal static class Folders
{
    public const UnixFileMode Private = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;

    public const UnixFileMode Shared =
        Private | UnixFileMode.GroupRead | UnixFileMode.GroupExecute | UnixFileMode.OtherRead | UnixFileMode.OtherExecute;

    public static string User =>
        Environment.GetFolderPath(Environment.SpecialFolder.UserProfile, Environment.SpecialFolderOption.DoNotVerify);

    public static string Home(Func<string, string?> environment) =>
        Named(environment, "PGPERMIT_HOME")
        ?? Path.Combine(Named(environment, "XDG_STATE_HOME") ?? Path.Combine(User, ".local", "state"), "pgpermit");

    /// <summary>Downloaded servers. Those of root lie outside its home, which the server's OS user cannot enter.</summary>
    public static string Cache(Func<string, string?> environment) =>
        Named(environment, "PGPERMIT_CACHE")
        ?? (Environment.IsPrivilegedProcess
            ? "/var/cache/pgpermit"
            : Path.Combine(Named(environment, "XDG_CACHE_HOME") ?? Path.Combine(User, ".cache"), "pgpermit"));

    /// <summary>Creates what is missing of a path with exactly this mode, whatever the umask. What exists is left alone.</summary>
    public static void Create(string path, UnixFileMode mode)
    {
        if (Directory.Exists(path))
            return;
        Create(Path.GetDirectoryName(path)!, mode);
        Directory.CreateDirectory(path, mode);
        File.SetUnixFileMode(path, mode);
    }

    private static string? Named(Func<string, string?> environment, string variable) =>
        environment(variable) is { Length: > 0 } path ? Path.TrimEndingDirectorySeparator(Path.GetFullPath(path)) : null;
}
