using System.Text.Json;
using ModelContextProtocol;
using PgPermit.Tests.Server;

namespace PgPermit.Tests.Mcp;

[Trait("Category", "Once")]
public sealed class McpRequestTests : DatabaseTest
{
    private const string TwoPayees = """
        {"collection": "payees", "operation": "admit", "rows": [{"code": "P-1", "name": "a"}, {"code": "P-2", "name": "b"}]}
        """;

    [Fact]
    public async Task Many_rows_are_added_changed_and_removed_each_time_under_one_approval()
    {
        await Owner.Policy.ProtectAsync("payees", new() { Guard = ["name"], GuardDelete = true });
        await using var mcp = await McpSession.StartAsync(Db.Url("agent"));
        async Task<List<string>> WriteAsync(string operation, string rows)
        {
            var filed = await mcp.CallAsync("write_rows", $$"""{"collection": "payees", "operation": "{{operation}}", "rows": {{rows}}}""");
            Assert.Contains("check_request", filed.Text("next_step"));
            await mcp.RefusedAsync("awaiting_approval", "yet to approve", "finish", About(filed));
            await Approver.Approvals.ApproveAsync(IdOf(filed));
            Assert.Contains("call finish", (await mcp.CallAsync("check_request", About(filed))).Text("next_step"));
            Assert.Equal("FINALIZED", (await mcp.CallAsync("finish", About(filed))).Text("status"));
            Assert.True((await mcp.CallAsync("finish", About(filed))).GetProperty("replayed").GetBoolean());
            return await ListAsync("SELECT code || name FROM payees ORDER BY code");
        }

        Assert.Contains("file the request", (await mcp.CallAsync("write_rows", TwoPayees.Replace("]}", "], \"dry_run\": true}"))).Text("next_step"));
        Assert.Equal(["1a", "2a"], await WriteAsync("admit", """[{"code": "1", "name": "a"}, {"code": "2", "name": "a"}]"""));
        Assert.Equal(["1b", "2b"], await WriteAsync("change", """[{"code": "1", "name": "b"}, {"code": "2", "name": "b"}]"""));
        Assert.Equal(["1c", "2b", "3c"], await WriteAsync("admit_or_change", """[{"code": "1", "name": "c"}, {"code": "3", "name": "c"}]"""));
        Assert.Equal(["3c"], await WriteAsync("remove", """[{"code": "1"}, {"code": "2"}]"""));
        Assert.Equal(4, await CountAsync("pgpermit.birth_approval"));
    }

    [Fact]
    public async Task Rows_that_need_no_approval_come_back_with_their_codes_and_bad_ones_are_named()
    {
        await SqlAsync("CREATE TABLE prices (id serial PRIMARY KEY, big bigint)");
        await ProtectAsync("prices");
        await using var mcp = await McpSession.StartAsync(Db.Url("agent"));
        static string Prices(string rows) => $$"""{"collection": "prices", "operation": "admit", "rows": {{rows}}}""";

        var written = await mcp.CallAsync("write_rows", Prices("""[{"big": 9007199254740993}, {"big": 2}]"""));
        var bad = await mcp.RefusedAsync("invalid_request", "place in rows", "write_rows", Prices("""[{"big": 3}, {"big": "x"}]"""));
        var usage = await mcp.RefusedAsync("usage", "write_rows again", "write_rows", Prices("[{}, 7]").Replace("admit", "add"));
        await mcp.RefusedAsync("usage", "write_rows again", "write_rows", Prices("[]"));

        Assert.Equal(["1", "2"], written.GetProperty("entity_codes").EnumerateArray().Select(code => code.GetString()));
        Assert.Equal(["9007199254740993", "2"], await ListAsync("SELECT big::text FROM prices ORDER BY id"));
        Assert.Equal(2, bad.GetProperty("problems")[0].GetProperty("line").GetInt32());
        Assert.Equal(
            "operation must be one of admit, change, remove, admit_or_change; rows item 2 must be a JSON object of column names and values",
            usage.Text("message"));
    }

    [Fact]
    public async Task An_agent_lists_corrects_and_cancels_only_its_own_requests()
    {
        var foreign = $$"""{"approval_id": "{{(await As("agent2").Permits.AdmitAsync(Payee("P-9"))).ApprovalId}}"}""";
        await using var mcp = await McpSession.StartAsync(Db.Url("agent"));
        async Task<IEnumerable<string?>> StatusesAsync(string arguments = "{}") =>
            (await mcp.CallAsync("list_requests", arguments)).GetProperty("requests").EnumerateArray().Select(request => request.Text("status"));

        var first = await mcp.CallAsync("write_rows", TwoPayees);
        await Approver.Approvals.DenyAsync(IdOf(first), "only P-1");
        var denied = await mcp.CallAsync("check_request", About(first));
        var second = await mcp.CallAsync("admit", $$"""{"collection": "payees", "code": "P-1", "payload": {"name": "a"}, "replaces": "{{IdOf(first)}}"}""");
        var third = await mcp.CallAsync("write_rows", TwoPayees.Replace("]}", $"], \"replaces\": \"{IdOf(second)}\"}}"));

        Assert.Equal("only P-1", denied.Text("denial_reason"));
        Assert.Contains("as replaces", denied.Text("next_step"));
        Assert.Equal("only P-1", (await Owner.Approvals.GetAsync(IdOf(second))).Replaced!.Denial!.Reason);
        Assert.Equal(["REQUESTED", "CANCELLED", "REVOKED"], await StatusesAsync());
        Assert.Equal(["REQUESTED"], await StatusesAsync("""{"only_waiting": true}"""));

        await mcp.RefusedAsync("not_allowed", "list_requests", "cancel", foreign);
        await mcp.RefusedAsync("not_found", "list_requests", "cancel", $$"""{"approval_id": "{{Guid.NewGuid()}}"}""");
        Assert.Contains("is withdrawn", (await mcp.CallAsync("cancel", About(third))).Text("next_step"));
        Assert.Contains("ended already", (await mcp.CallAsync("cancel", About(third))).Text("next_step"));
        await mcp.RefusedAsync("wrong_state", "check_request", "finish", About(third));
        Assert.Equal(["agent2"], await ListAsync("SELECT principal FROM pgpermit.birth_approval WHERE status = 'PENDING'"));
    }

    [Fact]
    public async Task The_list_of_requests_comes_in_pages()
    {
        await Db.ExecuteAsync("agent", "SELECT pgpermit.fn_birth_admit('payees', 'P-' || n, name => 'a') FROM generate_series(1, 21) n");
        await using var mcp = await McpSession.StartAsync(Db.Url("agent"));

        var first = await mcp.CallAsync("list_requests");
        var second = await mcp.CallAsync("list_requests", $$"""{"after": "{{first.Text("next")}}"}""");

        Assert.Equal(21, new[] { first, second }.SelectMany(page => page.GetProperty("requests").EnumerateArray()).DistinctBy(IdOf).Count());
        Assert.Null(second.Text("next"));
    }

    [Fact]
    public async Task Sql_is_taken_only_where_the_operator_allows_it()
    {
        await Shop.CreateAsync(Db);
        await using var mcp = await McpSession.StartAsync(Db.Url("agent"));

        var unknown = await Assert.ThrowsAsync<McpProtocolException>(
            async () => await mcp.Client.CallToolAsync("propose", new Dictionary<string, object?> { ["sql"] = Shop.Rename }));
        var idleLimit = await Cli.RunAsync(Db, "agent", "mcp", "--time-limit", "5s");

        Assert.Contains("There is no tool propose", unknown.Message);
        Assert.Equal(0, await CountAsync("pgpermit.birth_approval"));
        Assert.Equal(2, idleLimit.ExitCode);
        Assert.Contains("--allow-sql", idleLimit.Err);
    }

    [Fact]
    public async Task An_agent_proposes_sql_and_finishes_it_once_approved()
    {
        await Shop.CreateAsync(Db);
        await using var mcp = await McpSession.StartAsync(Db.Url("agent"), "--allow-sql");
        Assert.Contains(await mcp.Client.ListToolsAsync(), tool => tool.Name == "propose");

        var tried = await mcp.CallAsync("propose", JsonSerializer.Serialize(new { sql = Shop.Merge, dry_run = true }));
        Assert.Contains("file the request", tried.Text("next_step"));
        Assert.Equal(0, await CountAsync("pgpermit.birth_approval"));

        var filed = await mcp.CallAsync("propose", JsonSerializer.Serialize(new { sql = Shop.Merge, reason = "twins" }));
        Assert.Equal("REQUESTED", filed.Text("status"));
        Assert.Equal(["customers", "lines", "orders"], filed.GetProperty("effects").EnumerateArray().Select(e => e.Text("collection_name")).Order());
        Assert.Equal(["C-1 Ann 10", "C-2 Anne 20"], await Shop.CustomersAsync(Db));

        await Approver.Approvals.ApproveAsync(IdOf(filed));
        var permit = (await Owner.Permits.ListAsync(new() { ApprovalId = IdOf(filed) }))[0];
        Assert.Contains("call finish", (await mcp.CallAsync("check_permit", $$"""{"permit_id": "{{permit.PermitId}}"}""")).Text("next_step"));
        Assert.Contains("carried out", (await mcp.CallAsync("finish", About(filed))).Text("next_step"));
        Assert.Equal("FINALIZED", (await mcp.CallAsync("check_request", About(filed))).Text("status"));
        Assert.Contains("new key", (await mcp.CallAsync("propose", Sql(Shop.Merge))).Text("next_step"));

        Assert.Equal(["C-1 Ann 15"], await Shop.CustomersAsync(Db));
        Assert.Equal(("twins", "test-agent", "mcp"), ((await Owner.Approvals.GetAsync(IdOf(filed))).Reason, permit.RequestedByActor, permit.RequestedByDot));
    }

    [Fact]
    public async Task Each_end_of_a_proposal_names_the_next_step()
    {
        await Shop.CreateAsync(Db);
        await using var mcp = await McpSession.StartAsync(Db.Url("agent"), "--allow-sql");
        const string WithScratch = $"{Shop.Rename}; INSERT INTO scratch VALUES ('x')";

        Assert.Contains("line 1", (await mcp.RefusedAsync("sql_failed", "propose again", "propose", Sql("UPDATE customers SET nme = 1"))).Text("message"));
        await mcp.RefusedAsync("not_allowed", "allow_proposals", "propose", Sql("INSERT INTO payees (code, name) VALUES ('P', 'a')"));
        await mcp.RefusedAsync("not_proposable", "leave_out", "propose", Sql(WithScratch));
        Assert.Contains("changes no row", (await mcp.CallAsync("propose", Sql($"{Shop.Rename} WHERE false"))).Text("next_step"));
        Assert.Contains("carried out", (await mcp.CallAsync("propose", Sql("INSERT INTO lines VALUES ('L-2', 'O-1')"))).Text("next_step"));

        var filed = await mcp.CallAsync("propose", JsonSerializer.Serialize(new { sql = WithScratch, leave_out = (string[])["scratch"] }));
        await mcp.RefusedAsync("permit_conflict", "replaces", "propose", Sql("UPDATE customers SET name = 'x'"));
        var better = await mcp.CallAsync(
            "propose", JsonSerializer.Serialize(new { sql = "UPDATE customers SET name = 'x', total = 1", replaces = IdOf(filed) }));
        await Approver.Approvals.ApproveAsync(IdOf(better));
        await SqlAsync("UPDATE customers SET total = 99 WHERE code = 'C-2'");
        await mcp.RefusedAsync("stale_permit", "withdrawn", "finish", About(better));

        Assert.Equal("CANCELLED", (await mcp.CallAsync("check_request", About(better))).Text("status"));
        Assert.Equal(["C-1 Ann 10", "C-2 Anne 99"], await Shop.CustomersAsync(Db));
    }

    [Fact]
    public async Task Sql_is_stopped_at_the_time_limit()
    {
        await Shop.CreateAsync(Db);
        await using var mcp = await McpSession.StartAsync(Db.Url("agent"), "--allow-sql", "--time-limit", "500ms");

        var error = await mcp.RefusedAsync("limit_exceeded", "less at once", "propose", Sql($"{Shop.Rename}; SELECT pg_sleep(600)"));

        Assert.Contains("time limit of 0.5 s", error.Text("message"));
        Assert.Equal(0, await CountAsync("pgpermit.birth_approval"));
    }

    private static Guid IdOf(JsonElement result) => result.GetProperty("approval_id").GetGuid();

    private static string About(JsonElement result) => $$"""{"approval_id": "{{IdOf(result)}}"}""";

    private static string Sql(string sql) => JsonSerializer.Serialize(new { sql });
}
