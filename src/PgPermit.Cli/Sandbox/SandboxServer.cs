using Npgsql;

namespace PgPermit.Cli.Sandbox;

/// <summary>The private server in PGPERMIT_HOME, for the demo and for trying things out.</summary>
/// <param name="home">The folder that holds it; PGPERMIT_HOME or its default if null.</param>
/// <param name="report">Told of slow steps, such as a download.</param>
internal sealed class SandboxServer(string? home = null, Action<string>? report = null)
{
    public const string Database = "sandbox";
    public const string Owner = "owner";

    public LocalCluster Cluster { get; } = new(
        Path.Combine(home ?? Folders.Home(Environment.GetEnvironmentVariable), "sandbox"), new() { Report = report });

    public bool Exists => File.Exists(ReadyFile) && Cluster.Exists;

    public bool IsRunning => Exists && Cluster.IsRunning;

    // Written last, so that an interrupted first start is finished by the next.
    private string ReadyFile => Path.Combine(Cluster.Root, "ready");

    /// <summary>Creates the sandbox if need be and starts it. False if it was already running.</summary>
    public bool Start() => !IsRunning && Locked(StartLocked);

    /// <summary>Stops the server and keeps its data. False if it was not running.</summary>
    public bool Stop() => Directory.Exists(Cluster.Root) && Locked(Cluster.Stop);

    /// <summary>Discards all data and roles, and starts an empty sandbox at the same URL.</summary>
    public void Reset() => Locked(() =>
    {
        File.Delete(ReadyFile);
        Cluster.Delete();
        return StartLocked();
    });

    public string Url(string role = Owner) => Exists
        ? Cluster.Url(role, Database)
        : throw new CliException(
            "no_sandbox", $"There is no sandbox in {Cluster.Root}.", "Create it with: pgpermit sandbox start");

    /// <summary>The URL for a role, after starting the sandbox if it is stopped and making the role if it is missing.</summary>
    public string UrlOfRunning(string role)
    {
        var url = Url(role);
        Start();
        if (role is not (Owner or LocalCluster.Superuser))
            CreateRoles(role);
        return url;
    }

    /// <summary>Creates those of these login roles that are missing, with no privileges. The sandbox must be running.</summary>
    public void CreateRoles(params IEnumerable<string> roles) => Locked(() =>
    {
        foreach (var role in roles)
            CreateRole(role);
        return true;
    });

    private bool StartLocked()
    {
        if (!Cluster.Exists)
            File.Delete(ReadyFile);
        var started = Cluster.Start();
        if (Exists)
            return started;

        CreateRole(Owner);
        Create($"CREATE DATABASE {Database} OWNER {Owner}", PostgresErrorCodes.DuplicateDatabase);
        File.WriteAllText(ReadyFile, "");
        return true;
    }

    private void CreateRole(string role) => Create(
        $"CREATE ROLE \"{role.Replace("\"", "\"\"", StringComparison.Ordinal)}\" LOGIN", PostgresErrorCodes.DuplicateObject);

    private void Create(string sql, string alreadyExists)
    {
        var builder = new NpgsqlSlimDataSourceBuilder(Cluster.ConnectionString(LocalCluster.Superuser, "postgres"));
        // Set, so that a PGOPTIONS meant for another server does not apply.
        builder.ConnectionStringBuilder.Options = "-c default_transaction_read_only=off";
        builder.ConfigureTypeLoading(types => types.EnableTypeLoading(false));
        using var source = builder.Build();
        using var command = source.CreateCommand(sql);
        try
        {
            command.ExecuteNonQuery();
        }
        catch (PostgresException e) when (e.SqlState == alreadyExists)
        {
            // Neither CREATE ROLE nor CREATE DATABASE has IF NOT EXISTS.
        }
    }

    private bool Locked(Func<bool> action) => FileLock.Holding(Path.Combine(Cluster.Root, "sandbox.lock"), action);
}
