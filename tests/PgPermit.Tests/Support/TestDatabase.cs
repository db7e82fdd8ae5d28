using System.Collections.Concurrent;
using Npgsql;
using PgPermit.Cli.Sandbox;

namespace PgPermit.Tests;

/// <summary>A database of one test's own, owned by the role <c>owner</c>.</summary>
public sealed class TestDatabase : IAsyncDisposable
{
    private static readonly ConcurrentDictionary<(LocalCluster, Func<NpgsqlDataSource, Task>), Lazy<Task<string>>> Templates = new();
    private static int count;

    private readonly ConcurrentDictionary<string, Lazy<NpgsqlDataSource>> sources = new();

    private TestDatabase(LocalCluster cluster, string name) => (Cluster, Name) = (cluster, name);

    public string Name { get; }

    internal LocalCluster Cluster { get; }

    /// <summary>A copy of the <see cref="Template"/>.</summary>
    public static async Task<TestDatabase> CreateAsync() => await CreateAsync(await TestCluster.GetAsync());

    /// <summary>A copy of the <see cref="Template"/> on another cluster.</summary>
    internal static Task<TestDatabase> CreateAsync(LocalCluster cluster) => CreateAsync(cluster, Template.PrepareAsync);

    /// <summary>A copy of what a static method makes of an empty database. It runs once for a cluster.</summary>
    internal static async Task<TestDatabase> CreateAsync(LocalCluster cluster, Func<NpgsqlDataSource, Task> prepare) => await CloneAsync(
        cluster, await Templates.GetOrAdd((cluster, prepare), _ => new(() => Task.Run(() => PrepareTemplateAsync(cluster, prepare)))).Value);

    /// <summary>A database with nothing installed.</summary>
    public static async Task<TestDatabase> CreateEmptyAsync() => await CreateEmptyAsync(await TestCluster.GetAsync());

    /// <summary>A database with nothing installed, on a cluster from <see cref="TestCluster.StartPrivateAsync"/>.</summary>
    internal static Task<TestDatabase> CreateEmptyAsync(LocalCluster cluster, string options = "") => CloneAsync(cluster, $"template0 {options}");

    public NpgsqlDataSource Source(string role) => sources.GetOrAdd(role, _ => new(() => NpgsqlDataSource.Create(
        Cluster.ConnectionString(role, Name) + ";Include Error Detail=true;Command Timeout=120"))).Value;

    public string Url(string role) => Cluster.Url(role, Name);

    public async Task<NpgsqlConnection> OpenAsync(string role) => await Source(role).OpenConnectionAsync();

    public Task<int> ExecuteAsync(string role, string sql, params object?[]? args) =>
        AsAsync(role, c => c.ExecuteAsync(sql, args));

    public Task<T> ScalarAsync<T>(string role, string sql, params object?[]? args) =>
        AsAsync(role, c => c.ScalarAsync<T>(sql, args));

    public Task<List<T>> ListAsync<T>(string role, string sql, params object?[]? args) =>
        AsAsync(role, c => c.ListAsync<T>(sql, args));

    public Task<PostgresException> FailsAsync(string role, string sql, params object?[]? args) =>
        AsAsync(role, c => c.FailsAsync(sql, args));

    public Task<long> TuplesReadAsync(string role, string sql) => AsAsync(role, c => c.TuplesReadAsync(sql));

    /// <summary>Returns once at least this many backends of this database wait for a lock.</summary>
    public Task WaitUntilBlockedAsync(int count = 1) => Wait.UntilAsync(
        () => ScalarAsync<bool>(
            LocalCluster.Superuser,
            "SELECT count(*) >= $1 FROM pg_stat_activity WHERE datname = current_database() AND pg_blocking_pids(pid) <> '{}'",
            count),
        $"{count} backend(s) of {Name} wait for a lock");

    public async ValueTask DisposeAsync()
    {
        await DisconnectAsync();
        if (Cluster.IsRunning)
            await Cluster.AdministerAsync($"DROP DATABASE IF EXISTS {Name} WITH (FORCE)");
    }

    private static async Task<TestDatabase> CloneAsync(LocalCluster cluster, string template)
    {
        var name = $"test_{Interlocked.Increment(ref count)}";
        // With fsync off, copying files is quicker than writing every page to the WAL.
        await cluster.AdministerAsync($"CREATE DATABASE {name} TEMPLATE {template} OWNER owner STRATEGY file_copy");
        return new(cluster, name);
    }

    private static async Task<string> PrepareTemplateAsync(LocalCluster cluster, Func<NpgsqlDataSource, Task> prepare)
    {
        var template = await CreateEmptyAsync(cluster);
        await prepare(template.Source("owner"));
        // A database cannot be copied while anyone is connected to it.
        await template.DisconnectAsync();
        await template.Cluster.AdministerAsync($"ALTER DATABASE {template.Name} ALLOW_CONNECTIONS false");
        return template.Name;
    }

    private async Task DisconnectAsync()
    {
        foreach (var source in sources.Values)
            await source.Value.DisposeAsync();
        sources.Clear();
    }

    private async Task<T> AsAsync<T>(string role, Func<NpgsqlConnection, Task<T>> action)
    {
        await using var connection = await OpenAsync(role);
        return await action(connection);
    }
}
