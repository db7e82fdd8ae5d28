using System.Diagnostics;
using System.Globalization;
using System.Security.Cryptography;
using System.Text;
using Npgsql;

namespace PgPermit.Cli.Sandbox;

/// <summary>One private PostgreSQL cluster. All its state is on disk, so any process can stop what another started.</summary>
/// <remarks>Its socket asks for no password: the 0700 folder around it is what keeps other users out.</remarks>
internal sealed class LocalCluster(string directory, ClusterOptions? options = null)
{
    public const string Superuser = "postgres";

    // sun_path holds 103 bytes on macOS, and "/.s.PGSQL.65535" takes 15 of them.
    private const int LongestSocketDirectory = 88;

    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    private readonly ClusterOptions options = options ?? new();

    public string Root { get; } = Path.GetFullPath(directory);

    public string DataDirectory => Path.Combine(ServerFolder, "data");

    public string LogFile => Path.Combine(ServerFolder, "server.log");

    public int Port => options.TcpPort ?? NpgsqlConnection.DefaultPort;

    public string SocketDirectory => SocketFitsInside ? ServerFolder : $"/tmp/{Name}";

    public bool Exists => File.Exists(VersionFile);

    public bool IsRunning => FindPostmaster() is { IsReady: true };

    public int Major => int.Parse(File.ReadAllText(VersionFile), CultureInfo.InvariantCulture);

    private string ServerFolder => Path.Combine(Root, "server");

    private string VersionFile => Path.Combine(DataDirectory, "PG_VERSION");

    private string NameFile => Path.Combine(Root, "name");

    private string Name => File.ReadAllText(NameFile);

    private ServerAccount Account => new(ServerFolder);

    // Clients read a comma as the end of a host and a colon as the start of a port.
    private bool SocketFitsInside =>
        Encoding.UTF8.GetByteCount(ServerFolder) <= LongestSocketDirectory && ServerFolder.AsSpan().IndexOfAny(",:\"") < 0;

    public string ConnectionString(string role, string database) => new NpgsqlConnectionStringBuilder
    {
        Host = SocketDirectory,
        Port = Port,
        Username = role,
        Database = database,
        SslMode = SslMode.Disable,
        GssEncryptionMode = GssEncryptionMode.Disable,
    }.ConnectionString;

    /// <summary>A libpq URI, which needs no quoting in a shell.</summary>
    public string Url(string role, string database) =>
        $"postgresql://{Uri.EscapeDataString(role)}@{Uri.EscapeDataString(SocketDirectory)}:{Port}"
        + $"/{Uri.EscapeDataString(database)}";

    /// <summary>Creates the cluster if need be, and returns once it takes connections. False if it already did.</summary>
    public bool Start() => Locked(() =>
    {
        // A server that is neither ready nor gone was left starting or stopping by an interrupted command.
        WaitUntil(() => FindPostmaster() is not { IsReady: false }, "finish starting or stopping");
        if (IsRunning)
            return false;

        var binaries = PostgresBinaries.Get(Exists ? Major : options.Major, options.Report);
        if (!Exists)
            Initialize(binaries);
        Launch(binaries);
        return true;
    });

    /// <summary>Shuts down cleanly, ending open sessions. False if no server was running.</summary>
    public bool Stop() => Directory.Exists(Root) && Locked(() => Signal("INT"));

    public void Restart()
    {
        Stop();
        Start();
    }

    /// <summary>Ends every process of the server as a crash would. The next start runs recovery.</summary>
    public void Kill() => Locked(() =>
    {
        if (FindPostmaster() is not { } postmaster)
            return false;
        using var process = Process.GetProcessById(postmaster.Pid);
        process.Kill(entireProcessTree: true);
        WaitUntil(() => FindPostmaster() is null, "die");
        return true;
    });

    /// <summary>Stops the server and removes its data. Files that are not the cluster's stay.</summary>
    public void Delete() => Locked(() =>
    {
        if (!File.Exists(NameFile) || !Directory.Exists(ServerFolder))
            return false;
        Signal("QUIT");
        if (!SocketFitsInside)
            Account.Script("""rm -rf "$1" """, SocketDirectory);
        Directory.Delete(ServerFolder, recursive: true);
        return true;
    });

    private void Initialize(PostgresBinaries binaries)
    {
        if (!File.Exists(NameFile))
        {
            File.WriteAllText(NameFile + ".partial", $"pgpermit-{RandomNumberGenerator.GetHexString(16, lowercase: true)}");
            File.Move(NameFile + ".partial", NameFile);
        }

        Account.CreateFolder();
        // Renamed into place, so that an interrupted initdb leaves nothing that looks like a cluster.
        const string script = """
            rm -rf "$2.partial"
            "$1" --pgdata "$2.partial" --username "$3" --encoding UTF8 --locale "$4" --auth reject $5 >/dev/null
            mv "$2.partial" "$2"
            """;
        var locale = OperatingSystem.IsMacOS() ? "en_US.UTF-8" : "C.UTF-8";
        var sync = options.Settings.GetValueOrDefault("fsync") == "off" ? "--no-sync" : "";
        var result = Account.Script(script, binaries["initdb"], $"{Account.Folder}/data", Superuser, locale, sync);
        if (!result.Succeeded)
        {
            throw new CliException(
                "sandbox_init_failed",
                $"Could not create a PostgreSQL cluster in {Root}: {result.Output}",
                $"Check that the disk has room and that an unprivileged user can run {binaries["initdb"]}.");
        }
    }

    private void Launch(PostgresBinaries binaries)
    {
        var sockets = SocketFitsInside ? Account.Folder : SocketDirectory;
        PrepareFiles(sockets);

        var settings = new Dictionary<string, string>(options.Settings)
        {
            ["cluster_name"] = Name,
            ["listen_addresses"] = options.TcpPort is null ? "" : "127.0.0.1",
            ["port"] = Port.ToString(CultureInfo.InvariantCulture),
            ["unix_socket_directories"] = $"\"{sockets}\"",
        };
        // pg_ctl pastes --options, --log and --pgdata into a shell command, so paths go by way of the environment.
        const string script = """
            export PGDATA="$2/data" SERVER_LOG="$2/server.log"
            exec "$1" start --wait --silent --timeout 120 --log '$SERVER_LOG' --options "$3"
            """;
        var arguments = string.Join(' ', settings.Select(setting => "-c " + ShellQuote($"{setting.Key}={setting.Value}")));
        var trying = Stopwatch.StartNew();
        while (true)
        {
            var logged = File.Exists(LogFile) ? File.ReadLines(LogFile).Count() : 0;
            var result = Account.Script(script, binaries["pg_ctl"], Account.Folder, arguments);
            if (result.Succeeded)
                return;

            var log = File.Exists(LogFile) ? string.Join('\n', File.ReadLines(LogFile).Skip(logged).TakeLast(6)) : "";
            // The backends of a killed server take a moment to let go of its memory.
            if (!log.Contains("pre-existing shared memory block", StringComparison.Ordinal) || trying.Elapsed > Patience)
                throw StartFailed(log.Length > 0 ? log : result.Output);
        }
    }

    // No server of ours is alive here, so its lock files are stale, whoever has their pid now.
    private void PrepareFiles(string sockets)
    {
        const string script = """
            if [ "$2" != "$1" ]; then
                [ -e "$2" ] || mkdir -m 700 "$2"
                if [ -L "$2" ] || [ ! -O "$2" ]; then echo "$2 belongs to another user."; exit 1; fi
                chmod 700 "$2"
            fi
            rm -f "$1/data/postmaster.pid" "$2"/.s.PGSQL.*
            printf '%s\n' "$3" >"$1/data/pg_hba.conf"
            """;
        string[] rules =
        [
            .. options.HbaRules,
            "local all,replication all trust",
            "host all,replication all 127.0.0.1/32 scram-sha-256",
        ];
        if (Account.Script(script, Account.Folder, sockets, string.Join('\n', rules)) is { Succeeded: false } failure)
            throw StartFailed(failure.Output);
    }

    // A signal and not pg_ctl: stopping must work after the binaries were removed.
    private bool Signal(string signal)
    {
        if (FindPostmaster() is not { } postmaster)
            return false;
        Account.Script($"kill -{signal} {postmaster.Pid}");
        WaitUntil(() => FindPostmaster() is null, "stop");
        return true;
    }

    private Postmaster? FindPostmaster() =>
        File.Exists(NameFile) ? Postmaster.Find(DataDirectory, $"cluster_name={Name}") : null;

    private bool Locked(Func<bool> action) => FileLock.Holding(Path.Combine(Root, "cluster.lock"), action);

    private void WaitUntil(Func<bool> condition, string what)
    {
        var waiting = Stopwatch.StartNew();
        while (!condition())
        {
            if (waiting.Elapsed > Patience)
                throw new CliException("sandbox_stuck", $"The server in {Root} did not {what} in time.", $"See {LogFile}.");
            Thread.Sleep(10);
        }
    }

    private CliException StartFailed(string reason) =>
        new("sandbox_start_failed", $"The server in {Root} did not start: {reason}", $"Its log is {LogFile}.");

    private static string ShellQuote(string word) => $"'{word.Replace("'", @"'\''", StringComparison.Ordinal)}'";
}
