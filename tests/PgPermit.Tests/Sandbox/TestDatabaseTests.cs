using Npgsql;

namespace PgPermit.Tests.Sandbox;

public class TestDatabaseTests
{
    private const string Tables = "SELECT count(*) FROM pg_tables WHERE schemaname NOT IN ('pg_catalog', 'information_schema')";

    [Fact]
    public async Task Copies_of_the_template_share_nothing()
    {
        await using var first = await TestDatabase.CreateAsync();
        await using var second = await TestDatabase.CreateAsync();
        await using var empty = await TestDatabase.CreateEmptyAsync();
        await first.ExecuteAsync("owner", "CREATE TABLE only_here (id int)");

        Assert.Equal(await second.ScalarAsync<long>("owner", Tables) + 1, await first.ScalarAsync<long>("owner", Tables));
        Assert.NotEqual(0, await second.ScalarAsync<long>("owner", Tables));
        Assert.Equal(0, await empty.ScalarAsync<long>("owner", Tables));
    }

    [Fact]
    public async Task The_server_is_the_major_asked_for_and_its_owner_is_unprivileged()
    {
        await using var db = await TestDatabase.CreateEmptyAsync();

        Assert.Equal(
            TestCluster.WantedMajor ?? db.Cluster.Major,
            await db.ScalarAsync<int>("owner", "SELECT current_setting('server_version_num')::int / 10000"));
        Assert.Equal(PostgresErrorCodes.InsufficientPrivilege, (await db.FailsAsync("owner", "CREATE ROLE another")).SqlState);
    }

    [Fact]
    public async Task A_lone_null_or_array_is_one_argument()
    {
        await using var db = await TestDatabase.CreateEmptyAsync();

        Assert.Null(await db.ScalarAsync<string?>("agent", "SELECT $1::text", null));
        Assert.Equal(["a", "b"], await db.ListAsync<string>("agent", "SELECT unnest($1)", new[] { "a", "b" }));
    }

    [Fact]
    public async Task A_backend_that_waits_for_a_lock_is_seen()
    {
        await using var db = await TestDatabase.CreateEmptyAsync();
        await using var holder = await db.OpenAsync("agent");
        await holder.ExecuteAsync("SELECT pg_advisory_lock(1)");
        var waiter = db.ExecuteAsync("agent2", "SELECT pg_advisory_xact_lock(1)");

        await db.WaitUntilBlockedAsync();

        Assert.False(waiter.IsCompleted);
        await holder.ExecuteAsync("SELECT pg_advisory_unlock(1)");
        await waiter;
    }

    [Fact]
    public async Task The_command_line_runs_as_a_process()
    {
        await using var db = await TestDatabase.CreateEmptyAsync();

        var result = await Cli.RunAsync(db, "agent", "--help");

        Assert.Equal(0, result.ExitCode);
        Assert.Contains("--help", result.Out);
    }
}
