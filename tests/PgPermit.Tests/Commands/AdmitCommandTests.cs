using System.Text;

namespace PgPermit.Tests.Commands;

[Trait("Category", "Once")]
public sealed class AdmitCommandTests : DatabaseTest
{
    private static readonly string[] AdmitTool = ["admit", "--collection", "dot_tools", "--code", "DOT-1", "--name", "a"];

    [Fact]
    public async Task Admit_is_a_dry_run_until_commit_and_then_a_replay()
    {
        var dry = await Cli.RunAsync(Db, "agent", AdmitTool);
        Assert.Equal((0, 0), (dry.ExitCode, await CountAsync("dot_tools")));
        Assert.Contains("Nothing was kept", dry.Out);

        var first = (await Cli.RunAsync(Db, "agent", [.. AdmitTool, "--commit", "--json", "--actor", "bot"])).Json;
        var again = (await Cli.RunAsync(Db, "agent", [.. AdmitTool, "--commit", "--json"])).Json;

        string[] fields = ["status", "approval_id", "collection_name", "entity_code", "replayed", "dry_run"];
        Assert.Equal("FINALIZED,,dot_tools,DOT-1,False,False", string.Join(',', fields.Select(field => first.GetProperty(field))));
        Assert.Equal((first.GetProperty("permit_id").GetGuid(), true), (again.GetProperty("permit_id").GetGuid(), again.GetProperty("replayed").GetBoolean()));
        Assert.Equal(["bot dot-birth-admit"], await ListAsync("SELECT requested_by_actor || ' ' || requested_by_dot FROM pgpermit.birth_admission_permit"));
    }

    [Fact]
    public async Task Waiting_exits_4_and_an_approver_sees_the_values_as_text()
    {
        string[] request = ["permit", "request", "--collection", "payees", "--code", "P-1", "--name", "[red]x\u001b[2J\nstatus  APPROVED", "--ttl", "1h30m",
            "--json"];
        var filed = await Cli.RunAsync(Db, "agent", request);
        var id = filed.Json.GetProperty("approval_id").GetString()!;

        var shown = await Cli.RunAsync(Db, "approver", "approval", "show", id);
        Assert.Equal((4, 0), (filed.ExitCode, (await Cli.RunAsync(Db, "approver", "approval", "approve", id)).ExitCode));

        Assert.Contains(@"""[red]x\u001B[2J\nstatus  APPROVED""", shown.Out);
        Assert.Contains("Left free, so whoever inserts may fill them: iban, note", shown.Out);
        var reserved = await Cli.RunAsync(Db, "agent", request);
        Assert.Equal((0, "RESERVED"), (reserved.ExitCode, reserved.Json.GetProperty("status").GetString()));
        Assert.InRange(reserved.Json.GetProperty("expires_at").GetDateTimeOffset() - DateTimeOffset.Now, TimeSpan.FromMinutes(85), TimeSpan.FromMinutes(90));
    }

    [Fact]
    public async Task Control_characters_never_reach_the_terminal()
    {
        const string Code = "DOT-\u001b]0;x\u0007\u009b\u202e[bold]";
        await Agent.Permits.AdmitAsync(Tool(Code) with { Actor = Code });

        foreach (var command in (string[][])[["permit", "list"], ["log"], ["explain", "dot_tools", Code],
            ["admit", "--collection", "dot_tools", "--code", Code]])
        {
            var result = await Cli.RunAsync(Db, "owner", command);
            Assert.Contains("[bold]", result.Out + result.Err);
            Assert.DoesNotContain(result.Out + result.Err, c => (char.IsControl(c) && c != '\n') || c == '\u202e');
        }
    }

    [Theory]
    [InlineData(3, "unknown_collection", "policy", "admit --collection nope --code 1")]
    [InlineData(3, "invalid_request", "validate", "admit --collection dot_tools --code DOT-1 --payload {\"colour\":1}")]
    [InlineData(3, "invalid_request", "validate", "admit --collection dot_tools --code DOT-1 --name a --payload {\"id\":\"x\"} --commit")]
    [InlineData(2, "unreadable_input", "read", "admit --collection dot_tools --payload {oops")]
    [InlineData(2, "unreadable_input", "read", "admit --collection dot_tools --payload @missing.json")]
    [InlineData(2, "unreadable_input", "read", "admit --collection dot_tools --file missing.csv")]
    [InlineData(2, "usage", "usage", "admit --code DOT-1")]
    [InlineData(2, "usage", "usage", "admit --collection dot_tools --dry-run --commit")]
    [InlineData(2, "usage", "usage", "admit --collection dot_tools --approval 7")]
    [InlineData(2, "usage", "usage", "protect --frobnicate")]
    [InlineData(2, "usage", "usage", "permit request --collection dot_tools --code DOT-1 --key --dry-run")]
    [InlineData(2, "usage", "usage", "break-glass open dot_tools --reason --require-approval")]
    [InlineData(2, "usage", "usage", "status --actor --db=postgresql://me:hunter2@%2Fnonexistent/db")]
    [InlineData(2, "usage", "usage", "status postgresql://me:hunter2@nowhere/db")]
    [InlineData(2, "usage", "usage", "permit")]
    [InlineData(2, "not_confirmed", "uninstall", "uninstall --purge")]
    [InlineData(3, "not_allowed", "protect", "protect payees")]
    [InlineData(1, "no_server", "connect", "status --db postgresql://me:hunter2@%2Fnonexistent/db")]
    public async Task A_failure_is_one_json_value_with_its_exit_code(int exitCode, string code, string step, string command)
    {
        var result = await Cli.RunAsync(Db, "agent", [.. command.Split(' '), "--json"]);

        var error = result.Json.GetProperty("error");
        Assert.Equal((exitCode, code, step), (result.ExitCode, error.GetProperty("code").GetString(), error.GetProperty("step").GetString()));
        Assert.NotEmpty(error.GetProperty("hint").GetString()!);
        Assert.DoesNotContain("hunter2", result.Out + result.Err);
    }

    [Fact]
    public async Task Without_the_schema_the_message_says_to_install()
    {
        await using var empty = await TestDatabase.CreateEmptyAsync();

        var result = await Cli.RunAsync(empty, "owner", AdmitTool);

        Assert.Equal((1, ""), (result.ExitCode, result.Out));
        Assert.Contains("pgpermit install", result.Err);
        Assert.DoesNotContain(" at PgPermit", result.Err);
    }

    [Fact]
    public async Task A_file_as_a_spreadsheet_saves_it_is_the_same_request_as_a_clean_one()
    {
        await SqlAsync("CREATE TABLE prices (id serial PRIMARY KEY, item text NOT NULL, price numeric(8, 2), valid_from date, active bool DEFAULT true)");
        await ProtectAsync("prices");
        var saved = Path.Combine(Scratch.Folder(), "Preise.csv");
        await File.WriteAllTextAsync(
            saved, "Price list\r\n\r\nItem;Price;Valid From;Active\r\nKäse;1.234,50;25.03.2026;no\r\nTee;2,5;01.04.2026;\r\n", Encoding.Unicode);
        const string Clean = """
            {"item": "Käse", "price": 1234.5, "valid_from": "2026-03-25", "active": false}
            {"item": "Tee", "price": 2.50, "valid_from": "2026-04-01"}
            """;

        var first = await Cli.RunAsync(Db, "agent", "admit", "--collection", "prices", "--file", saved, "--commit", "--json");
        var again = await Cli.RunAsync(Db, "agent", environment: null, Clean, "admit", "--collection", "prices", "--file", "-", "--commit", "--json");

        Assert.Equal(["4:1", "5:2"],
            first.Json.GetProperty("permits").EnumerateArray().Select(row => $"{row.GetProperty("line")}:{row.GetProperty("entity_code")}"));
        Assert.True(again.Json.GetProperty("replayed").GetBoolean());
        Assert.Equal(["(1,Käse,1234.50,2026-03-25,f)", "(2,Tee,2.50,2026-04-01,t)"], await ListAsync("SELECT p::text FROM prices p ORDER BY id"));
    }

    [Fact]
    public async Task A_dry_run_lists_a_files_bad_rows_by_line()
    {
        var result = await Cli.RunAsync(
            Db, "agent", environment: null, "code,name\nDOT-1,a\n\nbad,b\nDOT-3,\n", "admit", "--collection", "dot_tools", "--file", "-");

        Assert.Equal(3, result.ExitCode);
        Assert.Contains("line 4: the code bad does not match", result.Err);
        Assert.Contains("line 5: column name is required", result.Err);
    }

    [Fact]
    public async Task A_file_that_breaks_off_leaves_nothing()
    {
        var rows = string.Concat(Enumerable.Range(1, 20_100).Select(n => $"DOT-{n},a\n"));

        var result = await Cli.RunAsync(
            Db, "agent", environment: null, $"code,name\n{rows}DOT-x,\"open", "admit", "--collection", "dot_tools", "--file", "-", "--commit");

        Assert.Equal((2, 0), (result.ExitCode, await CountAsync("dot_tools") + await CountAsync("pgpermit.birth_admission_permit")));
    }

    [Fact]
    public async Task A_value_that_looks_like_an_option_is_kept_if_it_is_none_or_is_joined_to_its_own()
    {
        var result = await Cli.RunAsync(Db, "agent", "admit", "--collection", "dot_tools", "--code", "DOT-1", "--name=--dry-run", "--key", "--k", "--commit");

        Assert.True(result.ExitCode == 0, result.ToString());
        Assert.Equal(["--dry-run"], await ListAsync("SELECT name FROM dot_tools"));
    }

    [Theory]
    [InlineData("dot_tools", 0)]
    [InlineData("payees", 4)]
    public async Task Requesting_a_file_gives_each_rows_permit_and_when_they_end(string collection, int exitCode)
    {
        var result = await Cli.RunAsync(
            Db, "agent", environment: null, "code,name\nDOT-1,a\nDOT-2,b\n", "permit", "request", "--collection", collection, "--file", "-", "--json");

        var permits = (await Agent.Permits.ListAsync()).OrderBy(permit => permit.EntityCode).ToList();
        Assert.Equal((exitCode, permits[0].ExpiresAt), (result.ExitCode, result.Json.GetProperty("expires_at").GetDateTimeOffset()));
        Assert.Equal(permits.Select(p => p.PermitId), result.Json.GetProperty("permits").EnumerateArray().Select(p => p.GetProperty("permit_id").GetGuid()));
    }
}
