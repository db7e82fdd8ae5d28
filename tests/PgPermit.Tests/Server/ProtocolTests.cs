namespace PgPermit.Tests.Server;

public sealed class ProtocolTests : ServerTest
{
    private const string Admit = "/api/v1/admit";

    [Fact]
    public async Task Head_is_answered_as_get_without_the_body()
    {
        var (nobody, agent) = (Visitor(), await ApiAsync("agent"));

        foreach (var (visitor, path) in new[] { (nobody, "/healthz"), (nobody, "/metrics"), (nobody, "/"), (agent, "/api/v1/collections"), (agent, Admit) })
        {
            var (get, head) = (await visitor.GetAsync(path), await visitor.SendAsync("HEAD", path, null));
            Assert.Equal((path, get.Status, ""), (path, head.Status, head.Body));
            Assert.Equal(get.Headers["Content-Type"], head.Headers["Content-Type"]);
        }

        Assert.Empty(Log);
    }

    [Fact]
    public async Task An_idempotency_key_is_the_same_with_quotes_and_one_that_was_stored_with_them_stays()
    {
        const string Note = """{"collection": "notes", "payload": {}, "dry_run": false}""";
        await SqlAsync("CREATE TABLE notes (id serial PRIMARY KEY)");
        await ProtectAsync("notes");
        await Agent.Permits.ClaimKeyAsync("\"old\"", "1");
        var agent = await ApiAsync("agent");

        foreach (var key in (string[])["\"k\\\"1\"", "k\"1"])
        {
            agent.Headers["Idempotency-Key"] = key;
            (await agent.PostAsync(Admit, Note)).Is(200);
        }

        Assert.Equal(1, await CountAsync("notes"));
        agent.Headers["Idempotency-Key"] = "\"old\"";
        (await agent.PostAsync(Admit, Note)).IsProblem(422, "key_reused");
    }

    [Theory]
    [InlineData(64, "", true)]
    [InlineData(64, "1", true)]
    [InlineData(65, "", false)]
    [InlineData(65, "1", false)]
    public async Task Every_door_has_the_same_limit_on_depth(int depth, string innermost, bool isAccepted)
    {
        await SqlAsync("CREATE TABLE t (code text PRIMARY KEY, a jsonb)");
        await ProtectAsync("t");
        var row = $$"""{"code":"A","a":{{new string('[', depth - 1)}}{{innermost}}{{new string(']', depth - 1)}}}""";

        var api = await (await ApiAsync("agent")).PostAsync(Admit, $$"""{"collection": "t", "dry_run": true, "payload": {{row}}}""");
        var library = await Record.ExceptionAsync(() => Agent.Permits.AdmitAsync(Row("t", row) with { DryRun = true }));
        var file = await Cli.RunAsync(Db, "agent", environment: null, row, "admit", "--collection", "t", "--file", "-");

        Assert.Equal((isAccepted, isAccepted, isAccepted), (api.Status == 200, library is null, file.ExitCode == 0));
    }

    [Fact]
    public async Task Numbers_that_grow_past_the_limit_are_refused_before_they_are_spelled_out()
    {
        await SqlAsync("CREATE TABLE t (code text PRIMARY KEY, a jsonb)");
        await ProtectAsync("t");

        // Spelled out, these would be more than a text can hold.
        await RefusedAsync(PgPermitError.LimitExceeded, Agent.Permits.AdmitAsync(
            Row("t", $$"""{"code": "A", "a": [{{string.Join(',', Enumerable.Repeat("1e100000", 20_000))}}]}""")));
    }

    [Fact]
    public async Task The_terminal_marks_the_characters_that_the_console_marks()
    {
        var approval = await Agent.Permits.AdmitAsync(Payee("P-1", "a\u200B\u00AD\u200E\u061C\U000E0041é"));

        var shown = await Cli.RunAsync(Db, "approver", "approval", "show", $"{approval.ApprovalId}");

        Assert.Matches(@"(?i)a\\u200b\\u00ad\\u200e\\u061c(\\u[{}0-9a-f]+)+é", shown.Out);
    }
}
