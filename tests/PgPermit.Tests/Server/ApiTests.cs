using System.Text;
using Npgsql;
using PgPermit.Server.Api;

namespace PgPermit.Tests.Server;

public sealed class ApiTests : ServerTest
{
    private const string Admit = "/api/v1/admit";

    [Fact]
    public async Task A_dry_run_keeps_nothing_a_commit_one_row_and_a_repeat_is_a_replay()
    {
        var agent = await ApiAsync("agent");

        Assert.Equal("True", (await agent.PostAsync(Admit, Body("DOT-1", dryRun: true))).Is(200)["dry_run"]);
        Assert.Equal(0, await CountAsync("pgpermit.birth_admission_permit"));
        var first = (await agent.PostAsync(Admit, Body("DOT-1"))).Is(200);
        var again = (await agent.PostAsync(Admit, Body("DOT-1"))).Is(200);

        Assert.Equal(("FINALIZED", "False", "True"), (first["status"], first["replayed"], again["replayed"]));
        Assert.Equal(["DOT-1 permit"], await BirthsAsync());
        Assert.Equal("agent", (await agent.GetAsync($"/api/v1/permits/{again["permit_id"]}"))["principal"]);
    }

    [Fact]
    public async Task A_list_of_rows_waits_for_one_approval_and_is_admitted_after_it()
    {
        var (agent, approver) = (await ApiAsync("agent"), await ApiAsync("approver"));
        var rows = string.Join(',', Enumerable.Range(1, 5).Select(n => $$"""{"code": "P-{{n}}", "name": 12345678901234567890.10}"""));
        var body = $$"""{"collection": "payees", "dry_run": false, "rows": [{{rows}}]}""";

        var approval = (await agent.PostAsync(Admit, body)).Is(202).Location!;
        Assert.Equal(["P-1", "P-2", "P-3", "P-4", "P-5"], await ReadAllAsync(approver, $"{approval}/rows?limit=2", "entity_code"));
        (await approver.PostAsync($"{approval}/approve", """{"digest": "other"}""")).IsProblem(409, "approval_mismatch");
        (await approver.PostAsync($"{approval}/approve", $$"""{"digest": "{{(await approver.GetAsync(approval))["digest"]}}"}""")).Is(200);
        var admitted = (await agent.PostAsync(Admit, body)).Is(200);

        Assert.Equal("P-5", admitted.Json.GetProperty("permits")[4].GetProperty("entity_code").GetString());
        Assert.Equal(5, await CountAsync("payees WHERE name = '12345678901234567890.10'"));
    }

    [Fact]
    public async Task A_permit_serves_a_plain_insert_and_a_request_can_be_cancelled_or_denied()
    {
        var agent = await ApiAsync("agent");
        var used = await agent.PostAsync("/api/v1/request", Body("DOT-1").Replace("{", """{"ttl_seconds": 60, """));
        var cancelled = await agent.PostAsync("/api/v1/request", Body("DOT-2"));
        var denied = await FileAsync();

        await Db.ExecuteAsync("cms", InsertTool("DOT-1"));
        Assert.InRange(used.Json.GetProperty("expires_at").GetDateTimeOffset(), DateTimeOffset.UtcNow, DateTimeOffset.UtcNow.AddSeconds(60));
        Assert.Equal("CANCELLED", (await agent.SendAsync("POST", $"/api/v1/permits/{cancelled["permit_id"]}/cancel", null)).Is(200)["status"]);
        (await (await ApiAsync("approver")).PostAsync($"/api/v1/approvals/{denied.ApprovalId}/deny", """{"reason": "no"}""")).Is(200);

        Assert.Equal(["REVOKED", "CANCELLED", "FINALIZED"], await ReadAllAsync(agent, "/api/v1/permits?limit=1", "status"));
        Assert.Equal(["DOT-2"], await ReadAllAsync(agent, "/api/v1/permits?status=cancelled", "entity_code"));
    }

    [Fact]
    public async Task Lists_are_paged_without_gaps_or_repeats()
    {
        var approvals = new[] { await FileAsync("P-1"), await FileAsync("P-2"), await FileAsync("P-3") };
        await Owner.Exceptions.OpenBreakGlassAsync("dot_tools", "cms", "outage");
        await Owner.Exceptions.OpenBreakGlassAsync("payees", "cms", "outage");
        await Approver.Approvals.DenyAsync(approvals[1].ApprovalId);
        var auditor = await ApiAsync("auditor");

        Assert.Equal(["P-3", "P-1"], await ReadAllAsync(auditor, "/api/v1/approvals?status=PENDING&limit=1", "entity_code"));
        Assert.Equal(["dot_tools", "payees"], await ReadAllAsync(auditor, "/api/v1/collections?limit=1", "collection_name"));
        Assert.Equal(["dot_tools", "payees"], await ReadAllAsync(auditor, "/api/v1/findings?limit=1", "collection_name"));
    }

    [Fact]
    public async Task Explain_takes_a_code_of_any_text()
    {
        const string Code = "DOT-a/../b?c#d%2F e+&\"é\n";
        await Agent.Permits.AdmitAsync(Tool(Code));

        var story = await (await ApiAsync("auditor")).GetAsync($"/api/v1/explain?collection=dot_tools&code={Uri.EscapeDataString(Code)}");

        Assert.Equal((Code, "It exists, and came under a permit."), (story.Is(200)["entity_code"], story["summary"]));
    }

    [Fact]
    public async Task An_idempotency_key_replays_its_own_body_and_refuses_any_other()
    {
        await SqlAsync("CREATE TABLE notes (id serial PRIMARY KEY, name text)");
        await ProtectAsync("notes");
        const string Note = """{"collection": "notes", "dry_run": false, "payload": {"name": "a"}}""";
        var agent = await ApiAsync("agent");
        agent.Headers["Idempotency-Key"] = "one";

        (await agent.PostAsync(Admit, Body("DOT-1", dryRun: true))).Is(200);
        (await agent.PostAsync(Admit, Note)).Is(200);
        Assert.Equal("True", (await agent.PostAsync(Admit, """{"payload":{"name":"a"},"dry_run":false,"collection":"notes"}""")).Is(200)["replayed"]);
        (await agent.PostAsync(Admit, Note.Replace("\"a\"", "\"b\""))).IsProblem(422, "key_reused");
        (await agent.PostAsync("/api/v1/request", Note)).IsProblem(422, "key_reused");
        Assert.Equal(1, await CountAsync("notes"));

        agent.Headers["Idempotency-Key"] = "two";
        Assert.Equal("False", (await agent.PostAsync(Admit, Note)).Is(200)["replayed"]);
        Assert.Equal(2, await CountAsync("notes"));
    }

    [Fact]
    public async Task A_request_keeps_its_idempotency_key_when_it_names_its_approval()
    {
        const string Payee = """{"collection": "payees", "code": "P-1", "name": "a", "dry_run": false}""";
        var agent = await ApiAsync("agent");
        agent.Headers["Idempotency-Key"] = "one";
        var approval = (await agent.PostAsync(Admit, Payee)).Is(202)["approval_id"]!;
        await Approver.Approvals.ApproveAsync(Guid.Parse(approval));

        Assert.Equal("FINALIZED", (await agent.PostAsync(Admit, Payee.Replace("{", $$"""{"approval_id": "{{approval}}", """))).Is(200)["status"]);
    }

    [Fact]
    public async Task Every_failure_is_a_problem_with_a_code_a_step_and_a_hint()
    {
        var agent = await ApiAsync("agent");
        Task<Answer> PostAsync(string fields) => agent.PostAsync(Admit, $$"""{"collection": "dot_tools", "dry_run": false, {{fields}}}""");

        (await agent.GetAsync("/api/v1/nothing")).IsProblem(404, "not_found");
        (await agent.GetAsync($"/api/v1/approvals/{Guid.NewGuid()}/rows")).IsProblem(404, "not_found");
        (await agent.GetAsync("/api/v1/collections?collection=nothing")).IsProblem(404, "unknown_collection");
        Assert.Equal("Use POST.", (await agent.GetAsync(Admit)).IsProblem(405, "method_not_allowed")["hint"]);
        (await agent.SendAsync("POST", Admit, new StringContent(Body("DOT-1")))).IsProblem(415, "unsupported_media_type");
        foreach (var path in new[] { "permits/x", "permits?limit=x", "permits?limit=0", "permits?after=x", "permits?status=x", "findings?after=!", "explain" })
            (await agent.GetAsync($"/api/v1/{path}")).IsProblem(400, "invalid_argument");
        Assert.Equal(
            "Choose among: collection, status, after, limit.",
            (await agent.GetAsync("/api/v1/permits?colection=x")).IsProblem(400, "invalid_argument")["hint"]);
        (await agent.PostAsync($"{Admit}?dry_run=true", Body("DOT-1"))).IsProblem(400, "invalid_argument");
        (await agent.GetAsync("/api/v1/explain?collection=payees&code=%00")).IsProblem(400, "invalid_argument");
        (await agent.PostAsync(Admit, "{")).IsProblem(400, "invalid_json");
        Assert.Equal("the body lacks 'dry_run'", (await agent.PostAsync(Admit, """{"collection": "a"}""")).IsProblem(400, "invalid_json")["detail"]);
        Assert.Equal("there is no field $.commit", (await PostAsync("\"commit\": true")).IsProblem(400, "invalid_json")["detail"]);
        (await PostAsync("\"dry_run\": true")).IsProblem(400, "invalid_json");
        (await PostAsync("""  "payload": {"code": "DOT-1", "name": "a", "name": "b"}""")).IsProblem(400, "invalid_json");
        (await PostAsync("""  "payload": {"code": "DOT-1", "name": "\ud800"}""")).IsProblem(400, "invalid_argument");
        (await PostAsync("""  "code": "DOT-1", "rows": [{}]""")).IsProblem(400, "invalid_argument");
        var latin = new ByteArrayContent(Encoding.Latin1.GetBytes("""{"collection": "dot_tools", "dry_run": true, "payload": {"name": "é"}}"""));
        latin.Headers.ContentType = new("application/json");
        (await agent.SendAsync("POST", Admit, latin)).IsProblem(400, "invalid_json");
        var unknown = new StringContent("{}");
        unknown.Headers.ContentType = new("application/json", "no-such-charset");
        (await agent.SendAsync("POST", Admit, unknown)).IsProblem(415, "unsupported_media_type");
        var invalid = (await PostAsync("""  "rows": [{"code": "DOT-1", "name": "a"}, {"code": "x", "name": "a"}]""")).IsProblem(422, "invalid_request");

        Assert.Equal(("validate", 2), (invalid["step"], invalid.Json.GetProperty("problems")[0].GetProperty("line").GetInt32()));
        Assert.Equal(0, await CountAsync("dot_tools"));
        Assert.Empty(Log);
    }

    [Fact]
    public async Task Bodies_are_limited_and_only_rows_may_be_large()
    {
        var agent = await ApiAsync("agent");
        agent.Headers["Expect"] = "100-continue";
        var padding = new string(' ', 100_000);

        (await agent.PostAsync(Admit, Body("DOT-1") + padding)).Is(200);
        (await agent.PostAsync(Admit, Body("DOT-2").PadRight(CarriesRows.BodyBytes + 1))).IsProblem(413, "limit_exceeded");
        (await agent.PostAsync($"/api/v1/permits/{Guid.NewGuid()}/cancel", "{}" + padding)).IsProblem(413, "limit_exceeded");
        (await agent.SignInAsync(padding)).IsProblem(413, "limit_exceeded");
    }

    [Fact]
    public async Task A_database_that_is_down_is_a_503_that_tells_the_log_more_than_the_caller()
    {
        Assert.Equal("ok\n", (await Visitor().GetAsync("/healthz")).Is(200).Body);
        var (token, folder) = (await TokenAsync("agent"), Scratch.Folder());
        await using var down = NpgsqlDataSource.Create($"Host={folder};Username=owner");
        await StartAsync(down);

        var answers = new[] { await Visitor(token).GetAsync("/api/v1/status"), await Visitor().GetAsync("/healthz"), await Visitor().SignInAsync(token) };

        Assert.All(answers, answer => Assert.DoesNotContain(folder, answer.IsProblem(503, "database_unavailable").Body));
        Assert.Equal(3, Log.Count(line => line.Contains(folder, StringComparison.Ordinal)));
        Assert.DoesNotContain(Log, line => line.Contains(token, StringComparison.Ordinal));
    }

    [Fact]
    public async Task A_database_without_the_schema_is_not_healthy()
    {
        await Owner.Schema.UninstallAsync(purge: true);

        (await Visitor().GetAsync("/healthz")).IsProblem(503, "not_installed");
    }

    [Fact]
    public async Task Metrics_count_approvals_births_and_findings_under_any_name()
    {
        await SqlAsync("""CREATE TABLE "a""b\c" (code text PRIMARY KEY)""");
        await ProtectAsync("\"a\"\"b\\c\"", Mode.Warning);
        await SqlAsync("""INSERT INTO "a""b\c" VALUES ('1'), ('2')""");
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));
        await FileAsync();

        var lines = (await (await ApiAsync("auditor")).GetAsync("/metrics")).Is(200).Body.TrimEnd().Split('\n');

        Assert.All(lines, line => Assert.Matches("""^(# (HELP|TYPE) \w+ .+|\w+(\{(\w+="([^"\\]|\\["\\n])*",?)+\})? [0-9.]+)$""", line));
        Assert.Superset(
            new HashSet<string>
            {
                "pgpermit_well 0", "pgpermit_pending_approvals 1", """pgpermit_recent_births{collection="dot_tools",path="permit"} 1""",
                """pgpermit_open_findings{severity="warning"} 1""", "pgpermit_delivery_lag_seconds 0",
                """pgpermit_collection_mode{collection="payees",mode="blocking"} 1""",
            },
            lines.ToHashSet());
        Assert.Contains(lines, line => line.EndsWith("path=\"violation\"} 2", StringComparison.Ordinal));
    }

    internal static string Body(string code, bool dryRun = false) =>
        $$"""{"collection": "dot_tools", "code": "{{code}}", "name": "a", "dry_run": {{(dryRun ? "true" : "false")}}}""";

    private static async Task<List<string>> ReadAllAsync(Visitor visitor, string path, string field)
    {
        var values = new List<string>();
        for (var page = await visitor.GetAsync(path); ; page = await visitor.GetAsync($"{path}&after={page["next"]}"))
        {
            values.AddRange(page.Is(200).Json.GetProperty("items").EnumerateArray().Select(item => item.GetProperty(field).GetString()!));
            if (page["next"] is null || values.Count > 20)
                return values;
        }
    }
}
