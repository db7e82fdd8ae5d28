namespace PgPermit.Tests.Approvals;

public sealed class AllOrNoneTests : DatabaseTest
{
    private const string Credit = "INSERT INTO payees VALUES ('credit', 'a')";
    private const string Debit = "INSERT INTO payees VALUES ('debit', 'a')";
    private static readonly RequestOptions Payees = new() { Collection = "payees" };

    private static IAsyncEnumerable<AdmissionRow> File => Rows("""{"code": "debit", "name": "a"}""", """{"code": "credit", "name": "a"}""");

    [Theory]
    [InlineData(Credit)]
    [InlineData("SET CONSTRAINTS ALL IMMEDIATE; " + Credit)]
    [InlineData(Credit + "; SAVEPOINT s; " + Debit + "; ROLLBACK TO s; COMMIT")]
    [InlineData(Credit + "; " + Debit + "; DELETE FROM payees WHERE code = 'debit'")]
    [InlineData("SELECT pgpermit.fn_birth_admit('payees', 'credit', name => 'a')")]
    [InlineData("""SELECT pgpermit.fn_birth_admit_rows('payees', ARRAY['{"code": "credit", "name": "a"}'::jsonb], more => true)""")]
    [InlineData("SELECT pgpermit.fn_birth_permit_use('payees', ARRAY[permit_id]) FROM pgpermit.birth_admission_permit WHERE entity_code = 'credit'")]
    public async Task Half_of_an_approved_file_cannot_be_committed(string half)
    {
        await ApproveAsync(await Agent.Permits.AdmitRowsAsync(Payees, File));

        await FailsAsync("PP007", "agent", $"BEGIN; {half}; COMMIT");

        Assert.Equal(0, await CountAsync("payees"));
        await Db.ExecuteAsync("cms", $"SET CONSTRAINTS ALL IMMEDIATE; {Credit}; {Debit}");
        Assert.Empty(await VerifyAsync());
    }

    [Theory]
    [InlineData(Mode.Blocking)]
    [InlineData(Mode.Off)]
    public async Task Admitting_one_of_its_rows_is_refused_and_spoils_nothing(Mode mode)
    {
        await Owner.Rollout.SetModeAsync("payees", mode, "test");
        await ApproveAsync(await Agent.Permits.AdmitRowsAsync(Payees, File));

        Assert.Contains("only 1 of them", (await RefusedAsync(PgPermitError.NotFinalized, Agent.Permits.AdmitAsync(Payee("credit")))).Message);

        Assert.Equal(PermitStatus.Finalized, (await Agent.Permits.AdmitRowsAsync(Payees, File)).Status);
    }

    [Fact]
    public async Task A_row_cannot_leave_with_a_partition_that_was_added_later()
    {
        await SqlAsync("CREATE TABLE t (code text, k int) PARTITION BY LIST (k); CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1)");
        await GovernAsync("t", "'{code}'");
        await SqlAsync("CREATE TABLE t2 PARTITION OF t FOR VALUES IN (2); GRANT TRUNCATE ON t2 TO cms");
        await ApproveAsync(await Agent.Permits.AdmitRowsAsync(
            new() { Collection = "t" }, Rows("""{"code": "debit", "k": 2}""", """{"code": "credit", "k": 1}""")));

        await FailsAsync("PP007", "cms", "BEGIN; INSERT INTO t VALUES ('debit', 2), ('credit', 1); TRUNCATE t2; COMMIT");

        Assert.Equal(0, await CountAsync("t"));
    }

    [Fact]
    public async Task A_row_takes_its_own_permit_before_a_files_with_the_same_values()
    {
        await SqlAsync("CREATE TABLE t (id serial PRIMARY KEY, n int, note text)");
        await GovernAsync("t", "'{id}'");
        var file = Enumerable.Range(1, 8).Select(n => $$"""{"n": {{n}}, "note": "a"}""").ToArray();
        await ApproveAsync(await Agent.Permits.AdmitRowsAsync(new() { Collection = "t" }, Rows(file)));
        await Db.ExecuteAsync("agent", """
            SELECT pgpermit.fn_birth_permit_request('t', key => 'mine', payload => jsonb_strip_nulls(
                jsonb_build_object('n', n, 'note', CASE WHEN n > 1 THEN 'a' END))) FROM generate_series(1, 8) n
            """);
        await Db.ExecuteAsync("approver", "SELECT pgpermit.fn_approval_approve(approval_id) FROM pgpermit.birth_approval WHERE status = 'PENDING'");

        foreach (var n in Enumerable.Range(1, 8))
            await Db.ExecuteAsync("cms", "INSERT INTO t (n, note) VALUES ($1, 'a')", n);
        await Db.ExecuteAsync("cms", "INSERT INTO t (n, note) SELECT generate_series(1, 8), 'a'");

        Assert.Equal(16, await CountAsync("pgpermit.birth_registry WHERE collection_name = 't' AND path = 'permit'"));
    }

    [Fact]
    public async Task Outside_blocking_a_plain_insert_of_one_row_still_passes()
    {
        await Owner.Rollout.SetModeAsync("payees", Mode.Warning, "test");
        await ApproveAsync(await Agent.Permits.AdmitRowsAsync(Payees, File));

        await Db.ExecuteAsync("cms", Credit);

        Assert.Equal(1, (await Agent.Permits.AdmitRowsAsync(Payees, File)).ReplayedRows);
    }

    [Fact]
    public async Task Withdrawing_one_row_withdraws_the_file()
    {
        await ApproveAsync(await Agent.Permits.AdmitRowsAsync(Payees, File));

        Assert.Equal(2, (await Agent.Permits.CancelAsync((await Agent.Permits.ListAsync())[0].PermitId)).Ended);

        await FailsAsync("PP001", "cms", Credit);
    }

    [Theory]
    [InlineData(true, "only all together")]
    [InlineData(false, "without the others")]
    public async Task The_approver_is_told_whether_rows_can_be_used_singly(bool admits, string words)
    {
        var filed = await (admits ? Agent.Permits.AdmitRowsAsync(Payees, File) : Agent.Permits.RequestRowsAsync(Payees, File));

        Assert.Contains(words, (await Cli.RunAsync(Db, "approver", "approval", "show", $"{filed.ApprovalId}")).Out);

        Assert.Equal(admits, (await ApproveAsync(filed)).IsAllOrNone);
        Assert.Equal(admits, await Record.ExceptionAsync(() => Db.ExecuteAsync("cms", Credit)) is not null);
    }

    [Fact]
    public async Task A_request_that_was_cancelled_takes_no_more_parts()
    {
        await using var agent = await Db.OpenAsync("agent");
        const string Part =
            "SELECT request FROM pgpermit.fn_birth_permit_request_rows('payees', ARRAY[jsonb_build_object('code', $1)], previous => $2::jsonb, more => true)";
        await agent.ExecuteAsync("BEGIN");
        var state = await agent.ScalarAsync<string>(Part, "P-1", null);
        await agent.ExecuteAsync("SELECT pgpermit.fn_birth_permit_cancel(approval_id) FROM pgpermit.birth_approval");

        Assert.Equal("PP022", (await agent.FailsAsync(Part, "P-2", state)).SqlState);
    }

    private Task<Approval> ApproveAsync(Admission filed) => Approver.Approvals.ApproveAsync(filed.ApprovalId!.Value);

    private Task GovernAsync(string table, string code) =>
        SqlAsync($"SELECT pgpermit.fn_protect('{table}', {code}); SELECT pgpermit.fn_rollout('{table}', 'blocking', 'test')");
}
