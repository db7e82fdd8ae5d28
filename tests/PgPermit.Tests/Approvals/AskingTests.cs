namespace PgPermit.Tests.Approvals;

/// <summary>Reasons, waiting for a decision, deciding several, and codes that the client makes.</summary>
[Trait("Category", "Once")]
public sealed class AskingTests : DatabaseTest
{
    private static readonly string[] Admit = ["admit", "--collection", "payees", "--code", "P-1", "--name", "a", "--commit"];

    [Theory]
    [InlineData(true, 0, 1)]
    [InlineData(false, 3, 0)]
    public async Task A_command_that_waits_ends_with_the_decision_and_files_nothing_anew(bool approves, int exitCode, int rows)
    {
        await using var waiting = Cli.Start(Db, "agent", [.. Admit, "--wait", "1m"]);
        await Wait.UntilAsync(async () => await CountAsync("pgpermit.birth_approval") > 0, "it is filed");
        var id = Assert.Single(await Owner.Approvals.ListAsync()).ApprovalId;

        await (approves ? Approver.Approvals.ApproveAsync(id) : Approver.Approvals.DenyAsync(id, "not this one"));
        var result = await waiting.FinishAsync();

        Assert.Equal((exitCode, rows, 1), (result.ExitCode, await CountAsync("payees"), await CountAsync("pgpermit.birth_approval")));
        Assert.Contains(approves ? "Admitted P-1" : "denied by approver: not this one", result.Out + result.Err);
    }

    [Fact]
    public async Task When_the_time_runs_out_the_request_still_waits_with_its_first_reason()
    {
        var first = await Agent.Permits.AdmitAsync(Payee("P-1") with { Reason = "the first" });

        var again = await Cli.RunAsync(Db, "agent", [.. Admit, "--wait", "1ms", "--reason", "another", "--json"]);

        Assert.Equal((4, first.PermitId), (again.ExitCode, again.Json.GetProperty("permit_id").GetGuid()));
        Assert.Equal("the first", (await Approver.Approvals.GetAsync(first.ApprovalId!.Value)).Reason);
        Assert.Null((await As("agent2").Approvals.GetAsync(first.ApprovalId!.Value)).Reason);
    }

    [Fact]
    public async Task Of_several_ids_each_is_decided_on_its_own()
    {
        var ids = new List<Guid>();
        foreach (var code in new[] { "P-1", "P-2", "P-3" })
            ids.Add((await Agent.Permits.AdmitAsync(Payee(code))).ApprovalId!.Value);
        await Agent.Permits.CancelAsync(ids[1]);

        var result = await Cli.RunAsync(Db, "approver", ["approval", "approve", .. ids.Select(id => $"{id}")]);

        Assert.Equal(3, result.ExitCode);
        Assert.Equal(["APPROVED", "CANCELLED", "APPROVED"], await ListAsync("SELECT status FROM pgpermit.birth_approval ORDER BY entity_code"));
    }

    [Fact]
    public async Task A_permit_may_leave_the_code_to_the_client_only_where_the_policy_says_so()
    {
        const string Insert = "INSERT INTO notes VALUES (gen_random_uuid(), 'a')";
        await SqlAsync("CREATE TABLE notes (id uuid PRIMARY KEY, body text)");
        await ProtectAsync("notes");
        await RefusedAsync(PgPermitError.InvalidRequest, Agent.Permits.RequestAsync(Row("notes", """{"body": "a"}""")));

        await Owner.Policy.ProtectAsync("notes", new() { CodeFrom = CodeSource.Client });
        await Agent.Permits.RequestAsync(Row("notes", """{"body": "a"}"""));

        await Db.ExecuteAsync("cms", Insert);
        await FailsAsync("PP001", "cms", Insert);
        await RefusedAsync(PgPermitError.InvalidRequest, Agent.Permits.AdmitAsync(Row("notes", """{"body": "b"}""")));
    }
}
