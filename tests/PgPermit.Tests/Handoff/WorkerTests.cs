using PgPermit.Server;

namespace PgPermit.Tests.Handoff;

[Trait("Category", "Lengthy")]
public sealed class WorkerTests : HandoffTest, IDisposable
{
    private static readonly Dictionary<string, string?> WithSecret = new() { ["PGPERMIT_WEBHOOK_SECRET_S"] = Secret };

    private readonly Receiver _receiver = new();

    public void Dispose() => _receiver.Dispose();

    [Fact]
    public async Task Several_workers_send_each_event_once_and_in_order()
    {
        await CreateLooseAsync("tags");
        await AddWebhookAsync(_receiver.Url);
        var patient = Options with { Lease = TimeSpan.FromMinutes(1) };
        await using IAsyncDisposable a = StartWorker(patient), b = StartWorker(patient), c = StartWorker(patient);

        await SqlAsync("INSERT INTO tags SELECT n FROM generate_series(1, 450) n");
        await WaitUntilDeliveredAsync();

        Assert.Equal(await ListAsync("SELECT entity_code FROM pgpermit.birth_registry ORDER BY id"), _receiver.Subjects);
        Assert.Empty(Log);
    }

    [Fact]
    public async Task A_worker_keeps_its_lease_while_a_receiver_is_slow_and_records_what_it_has_sent()
    {
        const string Lease = "SELECT leased_until FROM pgpermit._subscriber";
        _receiver.Answer = post => post.Subject == "DOT-1" ? Receiver.Status(200) : null;
        await AddWebhookAsync(_receiver.Url, Births with { Timeout = TimeSpan.FromMinutes(1) });
        await BearAsync("DOT-1", "DOT-2");
        await using var worker = StartWorker(Options with { Lease = TimeSpan.FromSeconds(2) });
        await _receiver.WaitForAsync("DOT-2");

        await WaitUntilAsync(await Db.ScalarAsync<DateTimeOffset>("owner", Lease));

        Assert.Null(await Handoff.Delivery.ClaimAsync("s", Guid.NewGuid(), TimeSpan.FromSeconds(1), 1));
        Assert.Equal(1, (await SubscriberAsync()).Pending);
    }

    [Fact]
    public async Task After_a_kill_in_mid_delivery_one_round_finishes_the_job()
    {
        _receiver.Answer = _ => null;
        await AddWebhookAsync(_receiver.Url);
        await BearAsync("DOT-1", "DOT-2");
        await using var worker = Cli.Start(Db, "owner", WithSecret, "worker");
        await _receiver.WaitForAsync("DOT-1");
        await worker.StopAsync("KILL");
        _receiver.Answer = _ => Receiver.Status(200);

        var round = await Cli.RunAsync(Db, "owner", WithSecret, null, "worker", "--once", "--json");

        Assert.Equal((0, 2), (round.ExitCode, round.Json.GetProperty("delivered").GetInt32()));
        Assert.Equal(["DOT-1", "DOT-1", "DOT-2"], _receiver.Subjects);
        Assert.Equal(["00:01:00", "02:00:00"], await ListAsync("SELECT silent_after::text FROM pgpermit.queue_heartbeat ORDER BY 1"));
    }

    [Fact]
    public async Task Sigterm_in_mid_delivery_exits_cleanly_keeps_what_was_sent_and_frees_the_webhook()
    {
        _receiver.Answer = post => post.Subject == "DOT-1" ? Receiver.Status(200) : null;
        await AddWebhookAsync(_receiver.Url, Births with { Timeout = TimeSpan.FromMinutes(1) });
        await BearAsync("DOT-1", "DOT-2");
        await using var worker = Cli.Start(Db, "owner", WithSecret, "worker");
        await _receiver.WaitForAsync("DOT-2");

        var result = await worker.StopAsync();

        Assert.True(result.ExitCode == 0, result.ToString());
        Assert.Equal(["DOT-2 0"], await ListAsync("SELECT subject || ' ' || attempts FROM pgpermit.event_pending"));
        Assert.NotNull(await Handoff.Delivery.ClaimAsync("s", Guid.NewGuid(), TimeSpan.FromSeconds(1), 1));
    }

    [Fact]
    public async Task A_role_that_is_no_admin_is_told_at_once()
    {
        var result = await Cli.RunAsync(Db, "agent", "worker");

        Assert.Equal(3, result.ExitCode);
        Assert.Contains("lacks the capability admin", result.Err);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task It_records_expiries_and_finds_orphans(bool once)
    {
        await SqlAsync("CREATE TABLE old (code text PRIMARY KEY); INSERT INTO old VALUES ('a')");
        await ProtectAsync("old", Mode.Off);
        await SqlAsync("SELECT pgpermit.fn_birth_permit_request('dot_tools', 'DOT-1', name => 'a', ttl => '50 ms')");
        var grant = await Owner.Exceptions.OpenBreakGlassAsync("dot_tools", "cms", "outage", TimeSpan.FromMilliseconds(50));
        await WaitUntilAsync(grant.ExpiresAt);
        await SqlAsync("DELETE FROM pgpermit._scan; DELETE FROM pgpermit._observation");
        async Task<bool> IsTidyAsync() =>
            await CountAsync("pgpermit._live") + await CountAsync("pgpermit._exception WHERE closed_at IS NULL") == 0
            && (await FindingsAsync()).Contains("orphans");

        await using var worker = once ? null : StartWorker();
        if (once)
            Assert.Equal(new WorkerRound(Delivered: 0, Failed: 0, Expired: 1, Scanned: 3, Applied: 0), await RunOnceAsync());

        await Wait.UntilAsync(IsTidyAsync, "the worker has tidied up");
    }

    [Fact]
    public async Task Deliveries_and_heartbeats_go_on_while_a_scan_is_stuck()
    {
        const string Beat = "SELECT max(beat_at) FROM pgpermit.queue_heartbeat";
        await AddWebhookAsync(_receiver.Url);
        await SqlAsync("ALTER FUNCTION pgpermit.fn_findings_refresh RESET lock_timeout");
        await using var blocker = await Db.OpenAsync("owner");
        await blocker.ExecuteAsync("BEGIN; LOCK pgpermit._scan");
        await using var worker = StartWorker(Options with { SilentAfter = TimeSpan.FromMilliseconds(400) });
        await Db.WaitUntilBlockedAsync();
        var stuckAt = await Db.ScalarAsync<DateTime>("owner", "SELECT now() + '200 ms'");

        await BearAsync("DOT-1");

        await _receiver.WaitForAsync("DOT-1");
        await Wait.UntilAsync(async () => await Db.ScalarAsync<DateTime?>("owner", Beat) > stuckAt, "there is a later heartbeat");
    }

    [Fact]
    public async Task Silence_is_a_finding_until_a_worker_runs_again()
    {
        Assert.Empty(await FindingsAsync());
        await new Worker(Owner, Options with { SilentAfter = TimeSpan.FromMilliseconds(50) }).RunOnceAsync();

        await Wait.UntilAsync(async () => (await FindingsAsync()).Contains("birth_permit_silent_gap"), "status shows the silence");
        await BearAsync("DOT-1");

        await RunOnceAsync();
        Assert.Empty(await FindingsAsync());
    }
}
