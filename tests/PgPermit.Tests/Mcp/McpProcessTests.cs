using System.Text.Json;

namespace PgPermit.Tests.Mcp;

[Trait("Category", "Once")]
public sealed class McpProcessTests : DatabaseTest
{
    private const string Handshake = """
        {"jsonrpc":"2.0","id":1,"method":"initialize","params":{"protocolVersion":"2025-06-18","capabilities":{},"clientInfo":{"name":"raw","version":"1"}}}
        {"jsonrpc":"2.0","method":"notifications/initialized"}
        """;

    [Fact]
    public async Task A_database_that_is_down_is_a_tool_error_until_it_is_back()
    {
        var cluster = await TestCluster.StartPrivateAsync();
        await using var db = await TestDatabase.CreateEmptyAsync(cluster);
        cluster.Stop();
        await using var mcp = await McpSession.StartAsync(db.Url("owner"));

        await mcp.RefusedAsync("no_server", "try again", "status");
        cluster.Start();
        await mcp.RefusedAsync("not_installed", "tell the person", "status");
        await new PgPermitClient(db.Source("owner")).Schema.InstallAsync();

        Assert.True((await mcp.CallAsync("status")).GetProperty("is_well").GetBoolean());
    }

    [Fact]
    public async Task Standard_output_is_only_protocol_and_the_end_of_input_ends_the_server()
    {
        await using var server = Cli.Start(Db, "agent", "mcp", "--json");
        await server.Input.WriteLineAsync($$$$"""
            {{{{Handshake}}}}
            this is not JSON
            {"jsonrpc":"2.0","id":2,"method":"tools/call","params":{"name":"admit","arguments":{"collection":"\ud800"}}}
            {"jsonrpc":"2.0","id":3,"method":"tools/call","params":{"name":"admit","arguments":{"collection":"payees","code":"P","payload":{"name":"a"} }}}
            """);
        await server.WaitForOutputAsync("\"id\":2");
        await server.WaitForOutputAsync("REQUESTED");

        var result = await server.FinishAsync();

        Assert.Equal((0, ""), (result.ExitCode, result.Err));
        Assert.All(result.Out.TrimEnd().Split('\n'), line => Assert.Equal("2.0", JsonElement.Parse(line).Text("jsonrpc")));
        Assert.Equal(["raw"], await ListAsync("SELECT requested_by_actor FROM pgpermit.birth_admission_permit"));
    }

    [Fact]
    public async Task The_hint_for_an_operator_goes_to_standard_error_and_a_signal_ends_the_server()
    {
        await using var server = Cli.Start(Db, "agent", "mcp", "--db", $"host={Scratch.Folder()}");
        await server.Input.WriteLineAsync(Handshake + "\n" + """{"jsonrpc":"2.0","id":2,"method":"tools/call","params":{"name":"status"}}""");
        await server.WaitForOutputAsync("isError");

        await Tools.RunAsync("/bin/sh", "-c", $"kill -TERM {server.Id}");
        await Wait.UntilAsync(() => Task.FromResult(server.HasExited), "the server ends though its input is open");

        var result = await server.FinishAsync();
        Assert.Equal(0, result.ExitCode);
        Assert.Contains("PGPERMIT_DB", result.Err);
        Assert.DoesNotContain("PGPERMIT_DB", result.Out);
    }
}
