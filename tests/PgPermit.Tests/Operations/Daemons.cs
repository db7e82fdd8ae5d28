namespace PgPermit.Tests.Operations;

/// <summary>For servers that refuse to run as root, and so need a user and a folder of their own.</summary>
internal sealed class Daemons : IAsyncDisposable
{
    private readonly List<RunningProcess> _started = [];

    private Daemons()
    {
    }

    public string Folder { get; } = Directory.CreateTempSubdirectory("pgpermit-daemon").FullName;

    public static async Task<Daemons> CreateAsync()
    {
        var daemons = new Daemons();
        if (Environment.IsPrivilegedProcess)
            Assert.Equal(0, (await Tools.RunAsync("chown", "postgres:", daemons.Folder)).ExitCode);
        return daemons;
    }

    public string Write(string name, string content)
    {
        var path = Path.Combine(Folder, name);
        File.WriteAllText(path, content);
        File.SetUnixFileMode(path, UnixFileMode.UserRead | UnixFileMode.GroupRead | UnixFileMode.OtherRead);
        return path;
    }

    public RunningProcess Start(params string[] command)
    {
        string[] asUser = Environment.IsPrivilegedProcess ? ["setpriv", "--reuid", "postgres", "--regid", "postgres", "--clear-groups"] : [];
        _started.Add(new("env", ["-C", Folder, $"HOME={Folder}", "PATH=/usr/sbin:/usr/bin:/bin", .. asUser, .. command]));
        return _started[^1];
    }

    public async ValueTask DisposeAsync()
    {
        foreach (var process in _started)
            await process.DisposeAsync();
        await Tools.RunAsync("rm", "-rf", Folder);
    }
}
