namespace PgPermit.Tests.Permits;

public sealed class RequestTests : DatabaseTest
{
    [Fact]
    public async Task Validation_reports_every_failure_at_once_and_is_recorded_as_failed()
    {
        await Owner.Policy.ProtectAsync("dot_tools", new() { Species = ["tool"] });
        var request = new AdmissionRequest
        {
            Collection = "dot_tools",
            Code = "bad",
            Payload = """{"colour": 1, "id": "x"}""",
            Species = "fish",
            Role = GovernanceRole.Excluded,
            Actor = " ",
        };

        var refusal = await RefusedAsync(PgPermitError.InvalidRequest, Agent.Permits.AdmitAsync(request));

        Assert.Equal("validate", refusal.Step);
        Assert.Equal(["payload", "payload", "payload", "pattern", "species", "role", "actor"], refusal.Problems.Select(p => p.Check));
        var failed = await Owner.Permits.GetAsync(refusal.PermitId!.Value);
        Assert.Equal((PermitStatus.Failed, "bad"), (failed.Status, failed.EntityCode));
        Assert.Contains("there is no column colour", failed.FailureReason);
        Assert.Equal(1, await CountAsync("pgpermit.v_birth_admission_permit_failed"));
    }

    [Theory]
    [InlineData("'dot_tools', 'DOT-2', name => 'a'", "")]
    [InlineData("'nowhere', 'DOT-2'", "policy")]
    [InlineData("'dot_tools', 'DOT-1', '', '{}'", "payload,born,actor")]
    [InlineData("'dot_tools', name => 'a'", "code")]
    [InlineData("'dot_tools', 'DOT-2', payload => '[1]'", "payload")]
    [InlineData("'dot_tools', 'DOT-2', payload => '{\"code\": \"DOT-3\", \"name\": null}'", "payload,payload")]
    public async Task The_pre_birth_check_lists_failures_and_writes_nothing(string arguments, string checks)
    {
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));

        Assert.Equal(checks, string.Join(',', await Db.ListAsync<string>("agent", $"SELECT check_name FROM pgpermit.fn_pre_birth_check({arguments})")));
        Assert.Equal(1, await CountAsync("pgpermit.birth_admission_permit"));
    }

    [Fact]
    public async Task The_same_intent_replays_however_it_is_spelled_and_whoever_sends_it()
    {
        var first = await Agent.Permits.AdmitAsync(Row("dot_tools", """{"code":"DOT-1","name":"a","id":7}""") with { Actor = "one" });
        await Owner.Policy.ProtectAsync("dot_tools", new() { Pattern = "^NEW-", Role = GovernanceRole.Governed });

        var again = await As("agent2").Permits.AdmitAsync(Tool("DOT-1") with { Payload = """{ "id" : "007" }""", Actor = "two", Tool = "other" });

        Assert.Equal((false, true), (first.Replayed, again.Replayed));
        Assert.Equal(first with { Replayed = true, ReplayedRows = 1, Warnings = again.Warnings }, again);
        Assert.Equal(1, await CountAsync("pgpermit.birth_admission_permit"));
    }

    [Fact]
    public async Task Intents_that_a_naive_join_would_confuse_have_different_keys()
    {
        var one = await Agent.Permits.RequestAsync(Tool("DOT-1|a", "b") with { DryRun = true });
        var other = await Agent.Permits.RequestAsync(Tool("DOT-1", "a|b") with { DryRun = true });
        var keyed = await Agent.Permits.RequestAsync(Tool("DOT-1", "a|b") with { DryRun = true, Key = "k" });

        Assert.Equal(3, new[] { one, other, keyed }.DistinctBy(a => a.IdempotencyKey).Count());
        Assert.Matches("^[0-9a-f]{64}$", one.IdempotencyKey);
    }

    [Fact]
    public async Task The_short_way_and_the_general_way_write_and_return_the_same()
    {
        await Owner.Policy.ProtectAsync("dot_tools", new() { Species = ["tool"], CompositionLevel = "atom" });
        const string Comparable = "- '{permit_id,requested_at,expires_at,consumed_at,birth_id}'::text[]";
        await using var agent = await Db.OpenAsync("agent");
        async Task<string[]> AdmitAsync(string extra)
        {
            await agent.ExecuteAsync("BEGIN");
            string[] seen =
            [
                await agent.ScalarAsync<string>(
                    $"SELECT to_jsonb(pgpermit.fn_birth_admit('dot_tools', 'DOT-1', 'bot', name => 'a', key => 'k', tool => 't'{extra})) {Comparable}"),
                await agent.ScalarAsync<string>($"SELECT to_jsonb(p) {Comparable} FROM pgpermit.birth_admission_permit p"),
                await agent.ScalarAsync<string>("SELECT to_jsonb(b) - '{id,permit_id,born_at}'::text[] FROM pgpermit.birth_registry b"),
            ];
            await agent.ExecuteAsync("ROLLBACK");
            return seen;
        }

        // Stating the role is one of the things that the short way leaves alone.
        Assert.Equal(await AdmitAsync(", role => 'observed'"), await AdmitAsync(""));
    }

    [Fact]
    public async Task A_reserved_permit_is_found_and_used_by_the_same_request()
    {
        var reserved = await Agent.Permits.RequestAsync(Tool("DOT-1"));
        Assert.Equal(reserved.PermitId, (await Agent.Permits.RequestAsync(Tool("DOT-1"))).PermitId);

        var admitted = await As("agent2").Permits.AdmitAsync(Tool("DOT-1"));

        Assert.Equal((reserved.PermitId, PermitStatus.Finalized, false), (admitted.PermitId, admitted.Status, admitted.Replayed));
    }

    [Fact]
    public async Task Another_intent_for_a_live_code_is_refused_naming_the_permit()
    {
        var reserved = await Agent.Permits.RequestAsync(Tool("DOT-1"));

        var refusal = await RefusedAsync(PgPermitError.PermitConflict, Agent.Permits.AdmitAsync(Tool("DOT-1", "b")));

        Assert.Equal((reserved.PermitId, "permit"), (refusal.PermitId, refusal.Step));
        Assert.Contains(reserved.PermitId.ToString()!, refusal.Message);
    }

    [Fact]
    public async Task A_request_whose_row_was_deleted_is_refused_until_it_has_a_new_key()
    {
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));
        await RefusedAsync(PgPermitError.AlreadyBorn, Agent.Permits.AdmitAsync(Tool("DOT-1", "b")));
        await SqlAsync("DELETE FROM dot_tools");

        Assert.Contains("--key", (await RefusedAsync(PgPermitError.BirthRetired, Agent.Permits.AdmitAsync(Tool("DOT-1")))).Hint);

        Assert.False((await Agent.Permits.AdmitAsync(Tool("DOT-1") with { Key = "again" })).Replayed);
        Assert.Equal(2, await CountAsync("pgpermit.birth_registry"));
    }

    [Theory]
    [InlineData(PermitStatus.Cancelled)]
    [InlineData(PermitStatus.Revoked)]
    [InlineData(PermitStatus.Expired)]
    [InlineData(PermitStatus.Failed)]
    public async Task An_ended_permit_admits_nothing_stays_visible_and_blocks_no_new_attempt(PermitStatus end)
    {
        var first = await Agent.Permits.RequestAsync(Tool("DOT-1") with { Ttl = end == PermitStatus.Expired ? TimeSpan.FromMilliseconds(20) : null });
        await (end switch
        {
            PermitStatus.Cancelled => Agent.Permits.CancelAsync(first.PermitId!.Value),
            PermitStatus.Revoked => Owner.Permits.RevokeAsync(first.PermitId!.Value),
            PermitStatus.Expired => WaitUntilAsync(first.ExpiresAt),
            _ => FailOnceAsync(),
        });
        Assert.Equal(end, await StatusAsync(first));
        await FailsAsync("PP001", "cms", InsertTool("DOT-1"));

        var second = await Agent.Permits.AdmitAsync(Tool("DOT-1"));

        Assert.NotEqual(first.PermitId, second.PermitId);
        Assert.Equal(first.IdempotencyKey, second.IdempotencyKey);
        Assert.Equal(end, await StatusAsync(first));
        Assert.Equal([first.PermitId], (await Agent.Permits.ListAsync(new() { Status = end })).Select(p => (Guid?)p.PermitId));

        async Task FailOnceAsync()
        {
            await SqlAsync("ALTER TABLE dot_tools ADD CONSTRAINT never CHECK (false)");
            Assert.Equal("insert", (await RefusedAsync(PgPermitError.RowRejected, Agent.Permits.AdmitAsync(Tool("DOT-1")))).Step);
            await SqlAsync("ALTER TABLE dot_tools DROP CONSTRAINT never");
        }
    }

    [Fact]
    public async Task The_sweep_records_expiry_and_leaves_live_permits()
    {
        var old = await Agent.Permits.RequestAsync(Tool("DOT-1") with { Ttl = TimeSpan.FromMilliseconds(20) });
        await Agent.Permits.RequestAsync(Tool("DOT-2"));
        await WaitUntilAsync(old.ExpiresAt);
        const string Counts = "SELECT status || ' ' || count FROM pgpermit.v_birth_admission_permit_status ORDER BY 1";
        Assert.Equal(["EXPIRED 1", "RESERVED 1"], await ListAsync(Counts));

        Assert.Equal((1, 0), (await Owner.Permits.SweepAsync(), await Owner.Permits.SweepAsync()));

        Assert.Equal(["EXPIRED 1", "RESERVED 1"], await ListAsync(Counts));
        Assert.Equal(["DOT-2"], await ListAsync("SELECT entity_code FROM pgpermit.v_birth_admission_permit_pending"));
    }

    [Fact]
    public async Task The_policy_caps_the_time_that_a_permit_lasts()
    {
        var permit = await Owner.Permits.GetAsync((await Agent.Permits.RequestAsync(Tool("DOT-1") with { Ttl = TimeSpan.FromDays(1) })).PermitId!.Value);

        Assert.Equal(TimeSpan.FromMinutes(15), permit.ExpiresAt - permit.RequestedAt);
    }

    [Fact]
    public async Task Only_the_requester_cancels_only_an_admin_revokes_and_a_used_permit_stays_used()
    {
        var id = (await Agent.Permits.RequestAsync(Tool("DOT-1"))).PermitId!.Value;
        await RefusedAsync(PgPermitError.NotAllowed, As("agent2").Permits.CancelAsync(id));
        await RefusedAsync(PgPermitError.NotAllowed, Agent.Permits.RevokeAsync(id));
        await Db.ExecuteAsync("cms", InsertTool("DOT-1"));

        await RefusedAsync(PgPermitError.WrongState, Owner.Permits.RevokeAsync(id));
        await RefusedAsync(PgPermitError.NotFound, Owner.Permits.RevokeAsync(Guid.NewGuid()));
    }

    [Fact]
    public async Task A_dry_run_keeps_nothing_and_meets_deferred_constraints_as_a_commit_does()
    {
        await SqlAsync("ALTER TABLE dot_tools ADD FOREIGN KEY (note) REFERENCES payees DEFERRABLE INITIALLY DEFERRED");
        var bad = Tool("DOT-2") with { Payload = """{"note": "missing"}""" };

        var good = await Agent.Permits.AdmitAsync(Tool("DOT-1") with { DryRun = true });
        var dry = await RefusedAsync(PgPermitError.RowRejected, Agent.Permits.AdmitAsync(bad with { DryRun = true }));

        Assert.Equal((true, null), (good.DryRun, good.PermitId));
        Assert.Equal(0, await CountAsync("dot_tools") + await CountAsync("pgpermit.birth_admission_permit"));
        var real = await RefusedAsync(PgPermitError.RowRejected, Agent.Permits.AdmitAsync(bad));
        Assert.Equal(("23503", "finalize", dry.Message), (real.SqlState, real.Step, real.Message));
        Assert.Equal((dry.SqlState, dry.Step), (real.SqlState, real.Step));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task The_library_joins_the_callers_transaction(bool commits)
    {
        await using var connection = await Db.OpenAsync("agent");
        await using var transaction = await connection.BeginTransactionAsync();
        var client = new PgPermitClient(transaction);

        await RefusedAsync(PgPermitError.InvalidRequest, client.Permits.AdmitAsync(Tool("bad") with { DryRun = true }));
        await RefusedAsync(PgPermitError.InvalidRequest, client.Permits.AdmitRowsAsync(Tool("x"), Rows("""{"code": "DOT-3", "name": "a"}""", "{}")));
        await client.Permits.AdmitAsync(Tool("DOT-2") with { DryRun = true });
        Assert.Equal(PermitStatus.Consumed, (await client.Permits.AdmitAsync(Tool("DOT-1"))).Status);
        await (commits ? transaction.CommitAsync() : transaction.RollbackAsync());

        Assert.Equal(commits ? ["DOT-1 permit"] : [], await BirthsAsync());
        Assert.Equal(commits ? 1 : 0, await CountAsync("pgpermit.birth_admission_permit"));
    }

    [Fact]
    public async Task A_cancelled_call_keeps_nothing()
    {
        await using var blocker = await Db.OpenAsync("owner");
        await blocker.ExecuteAsync("BEGIN; LOCK dot_tools IN SHARE MODE");
        using var cancellation = new CancellationTokenSource();
        var admitting = Agent.Permits.AdmitAsync(Tool("DOT-1"), cancellation.Token);
        await Db.WaitUntilBlockedAsync();

        await cancellation.CancelAsync();

        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => admitting);
        Assert.Equal(0, await CountAsync("pgpermit.birth_admission_permit"));
    }

    [Fact]
    public async Task A_trigger_that_drops_the_row_fails_the_admission()
    {
        await SqlAsync("""
            CREATE FUNCTION drop_row() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
            CREATE TRIGGER drop_row BEFORE INSERT ON dot_tools FOR EACH ROW EXECUTE FUNCTION drop_row()
            """);

        await RefusedAsync(PgPermitError.NotInserted, Agent.Permits.AdmitAsync(Tool("DOT-1")));
    }

    [Fact]
    public async Task Input_past_the_limits_is_refused()
    {
        string[] payloads =
        [
            "jsonb_build_object('note', repeat('x', 1048577))",
            "jsonb_build_object('note', (repeat('[', 65) || '1' || repeat(']', 65))::jsonb)",
        ];
        await SqlAsync("ALTER TABLE dot_tools ALTER note TYPE jsonb USING NULL");
        foreach (var payload in payloads)
            await FailsAsync("PP015", "agent", $"SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-1', name => 'a', payload => {payload})");
        await RefusedAsync(PgPermitError.InvalidRequest, Agent.Permits.AdmitAsync(Tool("DOT-" + new string('x', 1000))));
        await RefusedAsync(PgPermitError.LimitExceeded, Agent.Permits.AdmitAsync(Tool("DOT-1") with { Key = new string('k', 2001) }));
        await FailsAsync("PP015", "agent", """
            SELECT pgpermit.fn_birth_permit_request_rows('dot_tools', ARRAY['{}'::jsonb], previous =>
                (pgpermit.fn_birth_permit_request_rows('dot_tools', '{}', more => true)).request || '{"rows": 5000000}')
            """);
    }

    [Fact]
    public async Task The_log_has_every_step_and_cannot_be_changed()
    {
        var filed = await Agent.Permits.AdmitAsync(Payee("P-1") with { Actor = "bot" });
        await Approver.WithActor("desk").Approvals.ApproveAsync(filed.ApprovalId!.Value);
        await Agent.Permits.AdmitAsync(Payee("P-1"));

        var log = (await As("auditor").Findings.ReadLogAsync("payees", 5)).Reverse();

        Assert.Equal(
            ["request REQUESTED agent bot", "approve done approver desk", "reserve RESERVED agent bot", "insert CONSUMED agent bot",
                "finalize FINALIZED agent bot"],
            log.Select(e => $"{e.Phase} {e.Status} {e.Principal} {e.Actor}"));
        Assert.Equal(4, await CountAsync($"pgpermit.command_log WHERE key = '{filed.IdempotencyKey}'"));
        foreach (var change in (string[])["UPDATE pgpermit._log SET actor = 'x'", "DELETE FROM pgpermit._vote", "TRUNCATE pgpermit._birth",
            "DELETE FROM pgpermit._permit"])
        {
            await FailsAsync("PP034", "owner", change);
        }
    }

    [Fact]
    public async Task A_clients_own_key_is_for_one_request()
    {
        Assert.True(await Agent.Permits.ClaimKeyAsync("k", """{"a": 1, "b": 2}"""));
        Assert.False(await Agent.Permits.ClaimKeyAsync("k", """{"b":2,"a":1}"""));
        Assert.True(await As("agent2").Permits.ClaimKeyAsync("k", "{}"));
        await RefusedAsync(PgPermitError.KeyReused, Agent.Permits.ClaimKeyAsync("k", "{}"));
    }

    [Fact]
    public async Task A_conflict_tells_only_the_permits_own_requester_what_differs()
    {
        var request = Row("dot_tools", """{"code": "DOT-1", "name": "a", "note": "b"}""");
        await Agent.Permits.RequestAsync(request);
        async Task<string> ConflictAsync(string role, AdmissionRequest other) =>
            (await RefusedAsync(PgPermitError.PermitConflict, As(role).Permits.RequestAsync(other))).Message;

        Assert.EndsWith("for other values in note", await ConflictAsync("agent", Tool("DOT-1")));
        Assert.EndsWith("for another key", await ConflictAsync("agent", request with { Key = "k" }));
        Assert.EndsWith("for another species or role", await ConflictAsync("agent", request with { Species = "s" }));
        Assert.EndsWith("for a different request by agent", await ConflictAsync("agent2", Tool("DOT-1")));
    }
}
