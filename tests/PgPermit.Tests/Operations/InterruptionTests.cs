namespace PgPermit.Tests.Operations;

[Trait("Category", "Lengthy")]
public sealed class InterruptionTests : DatabaseTest
{
    [Fact]
    public async Task A_connection_lost_during_commit_is_an_unknown_outcome_and_running_again_is_safe()
    {
        using var relay = new Relay(Db.Cluster) { LosesCommitAnswers = true };
        string[] admit = ["admit", "--collection", "dot_tools", "--code", "DOT-1", "--name", "a", "--commit", "--json"];

        var lost = await Cli.RunAsync(Db, "agent", [.. admit, "--db", relay.Url("agent", Db.Name)]);

        var error = lost.Json.GetProperty("error");
        Assert.Equal((1, "outcome_unknown"), (lost.ExitCode, error.GetProperty("code").GetString()));
        Assert.Contains("again is safe", error.GetProperty("hint").GetString());
        Assert.True((await Cli.RunAsync(Db, "agent", admit)).Json.GetProperty("replayed").GetBoolean());
        Assert.Equal(["FINALIZED"], await ListAsync("SELECT status FROM pgpermit.birth_admission_permit"));
    }

    [Theory]
    [InlineData("KILL")]
    [InlineData("TERM")]
    public async Task A_client_that_is_stopped_in_mid_file_leaves_nothing_and_the_same_command_finishes(string signal)
    {
        var file = Path.Combine(Scratch.Folder(), "rows.csv");
        await File.WriteAllLinesAsync(file, Enumerable.Range(1, 10_200).Select(n => $"DOT-{n},a").Prepend("code,name"));
        string[] admit = ["admit", "--collection", "dot_tools", "--file", file, "--commit"];
        await using (var blocker = await Db.OpenAsync("agent2"))
        {
            await blocker.ExecuteAsync("BEGIN; SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-10100', name => 'a')");
            await using var client = Cli.Start(Db, "agent", admit);
            await Db.WaitUntilBlockedAsync();

            Assert.NotEqual(0, (await client.StopAsync(signal)).ExitCode);
            await blocker.ExecuteAsync("ROLLBACK");
        }

        Assert.Equal(0, await CountAsync("dot_tools") + await CountAsync("pgpermit.birth_admission_permit"));
        Assert.Equal(0, (await Cli.RunAsync(Db, "agent", admit)).ExitCode);
        Assert.Equal(10_200, await CountAsync("pgpermit.birth_registry"));
    }

    [Fact]
    public async Task A_backfill_that_is_killed_goes_on_where_it_stopped()
    {
        await SqlAsync("CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t SELECT generate_series(1, 3000); SELECT pgpermit.fn_protect('t')");
        await using (var backfill = Cli.Start(Db, "owner", "backfill", "t", "--batch-size", "1"))
        {
            await Wait.UntilAsync(async () => await CountAsync("pgpermit.birth_registry") > 2, "some rows are registered");
            await backfill.StopAsync("KILL");
        }

        var done = (await Cli.RunAsync(Db, "owner", "backfill", "t", "--json")).Json;

        Assert.Equal((3000, 3000), (done.GetProperty("scanned").GetInt32(), done.GetProperty("registered").GetInt32()));
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task A_server_that_is_killed_keeps_what_it_acknowledged_and_nothing_else()
    {
        var cluster = await TestCluster.StartPrivateAsync();
        await using var db = await TestDatabase.CreateEmptyAsync(cluster);
        await Template.PrepareAsync(db.Source("owner"));
        var agent = new PgPermitClient(db.Source("agent"));
        await agent.Permits.AdmitAsync(Tool("DOT-1"));
        await using var open = await db.OpenAsync("agent2");
        await open.ExecuteAsync("BEGIN; SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-2', name => 'a')");

        cluster.Kill();
        cluster.Start();

        await Assert.ThrowsAnyAsync<Npgsql.NpgsqlException>(() => open.ExecuteAsync("COMMIT"));
        db.Source("agent").Clear();
        db.Source("owner").Clear();
        Assert.Equal((true, false), ((await agent.Permits.AdmitAsync(Tool("DOT-1"))).Replayed, (await agent.Permits.AdmitAsync(Tool("DOT-2"))).Replayed));
        Assert.True((await new PgPermitClient(db.Source("owner")).Findings.VerifyAsync()).IsClean);
    }
}
