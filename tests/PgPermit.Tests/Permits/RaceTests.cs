namespace PgPermit.Tests.Permits;

public sealed class RaceTests : DatabaseTest
{
    public static TheoryData<string> Levels => ["read committed", "repeatable read", "serializable"];

    [Theory]
    [MemberData(nameof(Levels))]
    public async Task Sixteen_copies_of_a_request_make_one_row_and_get_one_answer(string level)
    {
        await SqlAsync("CREATE TABLE serials (id serial PRIMARY KEY, name text)");
        await ProtectAsync("serials");
        await UseAsync(level);
        await Approver.Approvals.ApproveAsync((await Agent.Permits.AdmitAsync(Payee("P-1"))).ApprovalId!.Value);

        foreach (var request in (AdmissionRequest[])[Tool("DOT-1"), Payee("P-1"), Row("serials", """{"name": "a"}""")])
        {
            var answers = await AllAtOnceAsync(request.Collection, 16, _ => Agent.Permits.AdmitAsync(request));

            Assert.Single(answers.DistinctBy(a => (a.PermitId, a.EntityCode, a.Status)));
            Assert.Single(answers, a => !a.Replayed);
            Assert.Equal(1, await CountAsync(request.Collection));
        }
    }

    [Theory]
    [MemberData(nameof(Levels))]
    public async Task Racing_copies_of_a_governed_request_file_one_approval(string level)
    {
        await UseAsync(level);

        var answers = await Task.WhenAll(Enumerable.Range(0, 8).Select(_ => Agent.Permits.AdmitAsync(Payee("P-1"))));

        Assert.Single(answers.DistinctBy(a => a.ApprovalId));
        Assert.Equal(1, await CountAsync("pgpermit.birth_approval"));
    }

    [Theory]
    [MemberData(nameof(Levels))]
    public async Task Of_two_intents_for_a_code_one_wins(string level)
    {
        await UseAsync(level);
        await using var first = await Db.OpenAsync("agent2");
        await first.ExecuteAsync("BEGIN; SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-1', name => 'first')");
        var second = Agent.Permits.AdmitAsync(Tool("DOT-1", "second"));
        await Db.WaitUntilBlockedAsync();

        await first.ExecuteAsync("COMMIT");

        await RefusedAsync(PgPermitError.AlreadyBorn, second);
        Assert.Equal(["first"], await ListAsync("SELECT name FROM dot_tools"));
    }

    [Theory]
    [MemberData(nameof(Levels))]
    public async Task A_revoke_behind_an_insert_is_refused(string level)
    {
        await UseAsync(level);
        var permit = await Agent.Permits.RequestAsync(Tool("DOT-1"));
        await using var cms = await Db.OpenAsync("cms");
        await cms.ExecuteAsync($"BEGIN; {InsertTool("DOT-1")}");
        var revoking = Db.FailsAsync("postgres", "SELECT pgpermit.fn_birth_permit_revoke($1)", permit.PermitId);
        await Db.WaitUntilBlockedAsync();

        await cms.ExecuteAsync("COMMIT");

        Assert.Equal(level == "read committed" ? "PP022" : "40001", (await revoking).SqlState);
        Assert.Equal(PermitStatus.Finalized, await StatusAsync(permit));
    }

    [Theory]
    [MemberData(nameof(Levels))]
    public async Task An_insert_behind_a_revoke_is_refused(string level)
    {
        await UseAsync(level);
        var permit = await Agent.Permits.RequestAsync(Tool("DOT-1"));
        await using var owner = await Db.OpenAsync("owner");
        await owner.ExecuteAsync($"BEGIN; SELECT pgpermit.fn_birth_permit_revoke('{permit.PermitId}')");
        var inserting = Db.FailsAsync("cms", InsertTool("DOT-1"));
        await Db.WaitUntilBlockedAsync();

        await owner.ExecuteAsync("COMMIT");

        Assert.Equal(level == "read committed" ? "PP001" : "40001", (await inserting).SqlState);
        Assert.Equal(0, await CountAsync("dot_tools"));
    }

    [Theory]
    [MemberData(nameof(Levels))]
    public async Task Of_two_batches_that_overlap_in_opposite_order_one_wins(string level)
    {
        await UseAsync(level);
        var codes = Enumerable.Range(1, 300).Select(n => $"DOT-{n}").ToArray();

        var outcomes = await AllAtOnceAsync("dot_tools", 2, async n =>
        {
            try
            {
                var rows = (n == 0 ? codes : codes.Reverse()).Select(code => $$"""{"code": "{{code}}", "name": "{{n}}"}""");
                return (await Agent.Permits.AdmitRowsAsync(Tool("x"), Rows(rows))).Status.ToString();
            }
            catch (PgPermitException e)
            {
                return e.Code;
            }
        });

        Assert.Equal(["Finalized", "already_born"], outcomes.Order(StringComparer.Ordinal));
        Assert.Equal((300, 1), (await CountAsync("dot_tools"), await CountAsync("(SELECT DISTINCT name FROM dot_tools) names")));
    }

    [Fact]
    public async Task A_retried_batch_gets_all_its_rows_though_its_source_runs_once()
    {
        await SqlAsync("""
            CREATE SEQUENCE tries;
            CREATE FUNCTION fail_once() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                IF nextval('tries') = 3 THEN RAISE serialization_failure; END IF; RETURN NULL; END $$;
            CREATE TRIGGER fail_once AFTER INSERT ON dot_tools EXECUTE FUNCTION fail_once()
            """);
        var queue = new Queue<int>(Enumerable.Range(1, 7_550));
        IEnumerable<string> Once()
        {
            while (queue.TryDequeue(out var n))
                yield return $$"""{"code": "DOT-{{n}}", "name": "é{{n}}"}""";
        }

        Assert.Equal(7_550, (await Agent.Permits.AdmitRowsAsync(Tool("x"), Rows(Once()))).Rows);

        Assert.Equal(7_550, await CountAsync("dot_tools WHERE name = 'é' || substr(code, 5)"));
    }

    [Fact]
    public async Task Two_last_votes_at_once_both_count()
    {
        await Owner.Policy.ProtectAsync("payees", new() { Approvals = 2 });
        var approval = (await Agent.Permits.AdmitAsync(Payee("P-1"))).ApprovalId!.Value;
        await using var first = await Db.OpenAsync("approver");
        await first.ExecuteAsync($"BEGIN; SELECT pgpermit.fn_approval_approve('{approval}')");
        var second = As("approver2").Approvals.ApproveAsync(approval);
        await Db.WaitUntilBlockedAsync();

        await first.ExecuteAsync("COMMIT");

        Assert.Equal(ApprovalStatus.Approved, (await second).Status);
    }

    [Fact]
    public async Task Writers_of_different_rows_do_not_wait_for_each_other()
    {
        await using var first = await Db.OpenAsync("agent");
        await first.ExecuteAsync("BEGIN; SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-1', name => 'a')");

        await Db.ExecuteAsync("agent2", "SET lock_timeout = '5s'; SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-2', name => 'a')");

        Assert.Equal(["DOT-2 permit"], await BirthsAsync());
    }

    private async Task UseAsync(string level)
    {
        await SqlAsync($"ALTER DATABASE {Db.Name} SET default_transaction_isolation = '{level}'");
        Db.Source("owner").Clear();
    }

    // A lock on the table holds every call back until all are under way.
    private async Task<T[]> AllAtOnceAsync<T>(string table, int count, Func<int, Task<T>> call)
    {
        await using var gate = await Db.OpenAsync("owner");
        await gate.ExecuteAsync($"BEGIN; LOCK {table} IN SHARE MODE");
        var calls = Enumerable.Range(0, count).Select(call).ToArray();
        await Db.WaitUntilBlockedAsync(count);
        await gate.ExecuteAsync("COMMIT");
        return await Task.WhenAll(calls);
    }
}
