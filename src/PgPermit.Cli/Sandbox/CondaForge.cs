namespace PgPermit.Cli.Sandbox;

/// <summary>conda-forge's build of the server, which the user's own micromamba puts into the cache.</summary>
internal static class CondaForge
{
    /// <summary>The folder with the programs, if an installation ran to its end.</summary>
    public static string? Find(int major, string cache) =>
        File.Exists(Stamp(major, cache)) ? Path.Combine(Prefix(major, cache), "bin") : null;

    /// <summary>Returns the folder with the programs, or else reports why micromamba failed and returns null.</summary>
    public static string? Install(string micromamba, int major, string cache, Action<string>? report) => DownloadCache.Change(cache, () =>
    {
        if (Find(major, cache) is { } installed)
            return installed;

        // The programs have their folder's path built in, so it cannot be renamed into place. The stamp comes last instead.
        var prefix = Prefix(major, cache);
        if (Directory.Exists(prefix))
            Directory.Delete(prefix, recursive: true);
        report?.Invoke($"Installing conda-forge's PostgreSQL {major} into {cache}, with {micromamba}.");
        // Under root the server runs as another user, whom a strict umask would shut out.
        var result = ChildProcess.RunWithWholeEnvironment(
            "/bin/sh", "-c", """umask 022 && exec "$0" "$@" """, micromamba, "create", "--yes", "--quiet", "--always-copy",
            "--prefix", prefix, "--override-channels", "--channel", "conda-forge", $"postgresql={major}");
        if (!result.Succeeded)
        {
            report?.Invoke($"micromamba failed: {result.Output}");
            return null;
        }

        File.WriteAllText(Stamp(major, cache), "");
        return Find(major, cache);
    });

    private static string Prefix(int major, string cache) => Path.Combine(cache, $"postgres-{major}-conda-forge");

    private static string Stamp(int major, string cache) => Path.Combine(Prefix(major, cache), "installed");
}
