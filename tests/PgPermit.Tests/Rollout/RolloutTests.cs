namespace PgPermit.Tests.Rollout;

public sealed class RolloutTests : DatabaseTest
{
    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await SqlAsync("CREATE TABLE t (code text PRIMARY KEY, name text); INSERT INTO t SELECT 'old-' || n FROM generate_series(1, 25) n");
        await Owner.Policy.ProtectAsync("t", new() { Role = GovernanceRole.Observed });
    }

    [Fact]
    public async Task The_cutoff_needs_no_orphans_is_kept_until_off_and_is_the_collections_own()
    {
        await SqlAsync("CREATE TABLE backlog (code text PRIMARY KEY); INSERT INTO backlog VALUES ('x'); SELECT pgpermit.fn_protect('backlog')");
        Assert.Contains("25 rows", (await RefusedAsync(PgPermitError.HasOrphans, Owner.Rollout.SetModeAsync("t", Mode.Warning, "go"))).Message);
        await Owner.Rollout.BackfillAsync("t");
        Assert.Null((await Owner.Policy.GetAsync("t")).Cutoff);
        await RefusedAsync(PgPermitError.InvalidArgument, Owner.Rollout.SetModeAsync("t", Mode.Warning, " "));

        var warning = await Owner.Rollout.SetModeAsync("t", Mode.Warning, "go");
        var blocking = await Owner.Rollout.SetModeAsync("t", Mode.Blocking, "further");

        Assert.Equal((warning.Cutoff, "go"), (blocking.Cutoff, blocking.CutoffReason));
        Assert.Equal(warning.Cutoff, DateTimeOffset.Parse(
            (await ListAsync("SELECT value FROM pgpermit.dot_config WHERE key = 'policy.birth_admission.cutoff.t'")).Single(), null));
        Assert.Null((await Owner.Rollout.SetModeAsync("t", Mode.Off, "back")).Cutoff);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(1200)]
    public async Task Each_mode_records_its_path(int count)
    {
        string Insert(string prefix) => $"INSERT INTO t SELECT '{prefix}-' || n FROM generate_series(1, {count}) n";
        await Db.ExecuteAsync("cms", Insert("off"));
        await Agent.Permits.AdmitAsync(Row("t", """{"code": "permitted-1"}"""));
        await Owner.Rollout.BackfillAsync("t", label: "first");
        await Owner.Rollout.SetModeAsync("t", Mode.Warning, "go");
        await Agent.Permits.RequestAsync(Row("t", """{"code": "late-1", "name": "other"}"""));
        await Agent.Permits.RequestAsync(Row("t", """{"code": "permitted-2"}"""));

        await Db.ExecuteAsync(
            "cms", $"{Insert("late")} UNION ALL SELECT 'permitted-2' WHERE {count} > 1; INSERT INTO t VALUES ('permitted-2') ON CONFLICT DO NOTHING");

        Assert.Equal(
            [$"late violation {count}", $"off unchecked {count}", "old legacy 25", "permitted permit 2"],
            await ListAsync("""
                SELECT concat_ws(' ', split_part(entity_code, '-', 1), path, count(*)) FROM pgpermit.birth_registry
                GROUP BY split_part(entity_code, '-', 1), path ORDER BY 1
                """));
        Assert.Equal(25, await CountAsync("pgpermit.birth_registry WHERE dot_origin = 'BACKFILL:first'"));
        Assert.Equal(count, await CountAsync("pgpermit.v_birth_admission_permit_violation"));
    }

    [Theory]
    [InlineData(Mode.Off)]
    [InlineData(Mode.Warning)]
    public async Task Outside_blocking_the_gate_fails_no_write(Mode mode)
    {
        await Owner.Rollout.BackfillAsync("t");
        await Owner.Rollout.SetModeAsync("t", mode, "go");
        await SqlAsync("""
            ALTER TABLE t DISABLE TRIGGER pgpermit_delete; DELETE FROM t WHERE code IN ('old-1', 'old-2');
            ALTER TABLE t ENABLE TRIGGER pgpermit_delete
            """);
        var lost = await Agent.Permits.RequestAsync(Row("t", """{"code": "brief"}"""));
        var revoked = await Agent.Permits.RequestAsync(Row("t", """{"code": "revoked"}"""));
        await using var cms = await Db.OpenAsync("cms");

        await cms.ExecuteAsync("INSERT INTO t VALUES ('old-1')");
        await cms.ExecuteAsync("INSERT INTO t SELECT 'bulk-' || n FROM generate_series(1, 1000) n UNION ALL SELECT 'old-2'");
        await cms.ExecuteAsync("BEGIN; INSERT INTO t VALUES ('brief'); DELETE FROM t WHERE code = 'brief'; COMMIT");
        await cms.ExecuteAsync(
            "BEGIN; SET LOCAL app.birth_admission_break_glass = 'nonsense'; SET LOCAL app.bypass_birth_gate = true; INSERT INTO t VALUES ('x'); COMMIT");
        await cms.ExecuteAsync("UPDATE t SET code = 'y' WHERE code = 'x'");
        await cms.ExecuteAsync("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM t");
        await Owner.Permits.RevokeAsync(revoked.PermitId!.Value);
        await cms.ExecuteAsync("INSERT INTO t VALUES ('revoked'); COMMIT");

        Assert.Equal(PermitStatus.Failed, await StatusAsync(lost));
        Assert.Equal(mode == Mode.Off ? [] : ["violation 1004"], await VerifyAsync());
    }

    [Fact]
    public async Task In_mode_off_a_permit_without_a_code_is_used_too()
    {
        await SqlAsync("CREATE TABLE serials (id serial PRIMARY KEY, name text)");
        await ProtectAsync("serials", Mode.Off);
        await Agent.Permits.AdmitAsync(Row("serials", """{"name": "a"}"""));
        await Agent.Permits.RequestAsync(Row("serials", """{"name": "b"}"""));

        await Db.ExecuteAsync("cms", "INSERT INTO serials (name) VALUES ('c'); INSERT INTO serials (name) VALUES ('b')");

        Assert.Equal(["1 permit", "2 unchecked", "3 permit"], await BirthsAsync("serials"));
    }

    [Fact]
    public async Task A_statement_too_large_for_one_part_is_recorded_whole()
    {
        await Db.ExecuteAsync("cms", "INSERT INTO t SELECT n FROM generate_series(1, 250010) n");

        Assert.Equal(250_010, await CountAsync("pgpermit.birth_registry WHERE path = 'unchecked'"));
    }

    [Fact]
    public async Task A_transaction_that_began_before_the_switch_meets_the_new_mode()
    {
        await Owner.Rollout.BackfillAsync("t");
        await using var cms = await Db.OpenAsync("cms");
        await cms.ExecuteAsync("INSERT INTO t VALUES ('before')");
        await cms.ExecuteAsync("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM t");

        await Owner.Rollout.SetModeAsync("t", Mode.Blocking, "go");

        Assert.Equal("PP001", (await cms.FailsAsync("INSERT INTO t VALUES ('after')")).SqlState);
    }

    [Fact]
    public async Task No_row_slips_between_the_check_and_the_switch()
    {
        await Owner.Rollout.BackfillAsync("t");
        await using var loader = await Db.OpenAsync("postgres");
        await loader.ExecuteAsync("BEGIN; SET LOCAL session_replication_role = replica; INSERT INTO t VALUES ('unseen')");
        var switching = Owner.Rollout.SetModeAsync("t", Mode.Blocking, "go");
        await Db.WaitUntilBlockedAsync();

        await loader.ExecuteAsync("COMMIT");

        await RefusedAsync(PgPermitError.HasOrphans, switching);
    }

    [Fact]
    public async Task Backfill_and_cutoff_hold_with_writers_running()
    {
        await SqlAsync("ALTER TABLE t DISABLE TRIGGER USER; INSERT INTO t SELECT 'n' || n FROM generate_series(1, 3000) n; ALTER TABLE t ENABLE TRIGGER USER");
        using var stop = new CancellationTokenSource();
        var writes = 0;
        async Task WriteAsync(int writer)
        {
            await using var cms = await Db.OpenAsync("cms");
            for (var n = 0; !stop.IsCancellationRequested; n++, Interlocked.Increment(ref writes))
            {
                var victim = $"'n{(((n * 37) % 1000) * 3) + writer + 1}'";
                await cms.ExecuteAsync(
                    $"BEGIN; INSERT INTO t VALUES ('w{writer}-{n}'); "
                    + $"{(n % 2 == 0 ? "DELETE FROM t" : "UPDATE t SET name = 'x'")} WHERE code = {victim}; COMMIT");
            }
        }

        var writers = Task.WhenAll(Enumerable.Range(0, 3).Select(WriteAsync));
        await Owner.Rollout.BackfillAsync("t", batchSize: 100);
        var cutoff = (await Owner.Rollout.SetModeAsync("t", Mode.Warning, "go")).Cutoff!.Value.ToUniversalTime();
        var before = Volatile.Read(ref writes);
        await Wait.UntilAsync(() => Task.FromResult(writers.IsCompleted || Volatile.Read(ref writes) > before + 10), "writers go on");
        await stop.CancelAsync();
        await writers;

        Assert.StartsWith("violation ", Assert.Single(await VerifyAsync()));
        Assert.Equal(0, await Db.ScalarAsync<long>(
            "owner", "SELECT count(*) FROM pgpermit.birth_registry WHERE (path = 'violation') <> (born_at > $1)", cutoff));
    }

    [Fact]
    public async Task Backfill_goes_through_its_phases_and_resumes_where_it_stopped()
    {
        await SqlAsync("SELECT pgpermit.fn_backfill_step('t', 'first', 10)");
        await Db.ExecuteAsync("owner", "BEGIN; SELECT pgpermit.fn_backfill_step('t', NULL, 10); ROLLBACK");
        var seen = new List<string>();

        var done = await Owner.Rollout.BackfillAsync(
            "t", batchSize: 10, progress: new PgPermit.Cli.Output.Reporter<BackfillProgress>(p => seen.Add($"{p.Phase} {p.Scanned}")));

        Assert.Equal(["Seeding 20", "Reconciling 25", "Incremental 25", "Done 25"], seen);
        Assert.Equal((25, "first"), (done.Registered, done.Label));
        Assert.Equal(0, (await Owner.Rollout.BackfillAsync("t")).Registered);
    }

    [Theory]
    [InlineData("COMMIT", 24)]
    [InlineData("ROLLBACK", 25)]
    public async Task Backfill_waits_for_a_row_that_is_being_deleted(string end, int births)
    {
        await using var cms = await Db.OpenAsync("cms");
        await cms.ExecuteAsync("BEGIN; DELETE FROM t WHERE code = 'old-7'");
        var backfill = Owner.Rollout.BackfillAsync("t");
        await Db.WaitUntilBlockedAsync();

        await cms.ExecuteAsync(end);

        Assert.Equal(births, (await backfill).Registered);
        Assert.Empty(await VerifyAsync());
    }

    [Theory]
    [InlineData("ALTER TABLE t DISABLE TRIGGER USER; INSERT INTO t VALUES ('smuggled'); ALTER TABLE t ENABLE TRIGGER USER")]
    [InlineData("SET LOCAL session_replication_role = replica; INSERT INTO t VALUES ('smuggled')")]
    public async Task After_the_cutoff_backfill_can_only_register_a_violation(string smuggle)
    {
        await ProtectAsync("t");
        await Db.ExecuteAsync("postgres", smuggle);
        Assert.Equal(["orphans 1"], await VerifyAsync());

        Assert.Equal(1, (await Owner.Rollout.BackfillAsync("t")).Violations);

        Assert.Contains("smuggled violation", await BirthsAsync("t"));
        Assert.Equal(["backfill_after_cutoff 1"], await VerifyAsync());
    }

    [Theory]
    [InlineData("fn_rollout('t', 'warning', 'go')")]
    [InlineData("fn_backfill_step('t')")]
    public async Task Steps_that_need_fresh_snapshots_refuse_an_old_one(string call)
    {
        await using var owner = await Db.OpenAsync("owner");

        Assert.Equal("PP022", (await owner.FailsAsync($"BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pgpermit.{call}")).SqlState);
    }
}
