using System.Text.Json;
using ModelContextProtocol.Client;
using ModelContextProtocol.Protocol;

namespace PgPermit.Tests.Mcp;

/// <summary>The SDK's client, talking to a real <c>pgpermit mcp</c> process.</summary>
internal sealed class McpSession(McpClient client) : IAsyncDisposable
{
    public McpClient Client => client;

    public static async Task<McpSession> StartAsync(string url, params string[] args)
    {
        var environment = StdioClientTransportOptions.GetDefaultEnvironmentVariables();
        environment["PGPERMIT_HOME"] = Scratch.Folder();
        var transport = new StdioClientTransport(new()
        {
            Command = Environment.GetEnvironmentVariable("DOTNET_HOST_PATH") ?? "dotnet",
            Arguments = [typeof(PgPermit.Cli.CliException).Assembly.Location, "mcp", "--db", url, .. args],
            InheritEnvironmentVariables = false,
            EnvironmentVariables = environment,
            // The client waits this long for an end that it has not asked for, and then kills.
            ShutdownTimeout = TimeSpan.FromMilliseconds(100),
        });
        return new(await McpClient.CreateAsync(transport, new() { ClientInfo = new() { Name = "test-agent", Version = "1" } }));
    }

    public Task<JsonElement> CallAsync(string tool, string arguments = "{}") => CallAsync(tool, arguments, isError: false);

    /// <summary>Asserts a tool error with this code, whose next step says <paramref name="advice"/>. Returns the error.</summary>
    public async Task<JsonElement> RefusedAsync(string code, string advice, string tool, string arguments = "{}")
    {
        var result = await CallAsync(tool, arguments, isError: true);
        Assert.True(result.Text("error", "code") == code, result.ToString());
        Assert.Contains(advice, result.Text("next_step"));
        return result.GetProperty("error");
    }

    public ValueTask DisposeAsync() => client.DisposeAsync();

    private async Task<JsonElement> CallAsync(string tool, string arguments, bool isError)
    {
        using var patience = new CancellationTokenSource(Wait.Deadline);
        var result = await client.CallToolAsync(
            new CallToolRequestParams { Name = tool, Arguments = JsonSerializer.Deserialize<Dictionary<string, JsonElement>>(arguments) }, patience.Token);
        var text = Assert.IsType<TextContentBlock>(Assert.Single(result.Content)).Text;
        Assert.True(result.IsError == isError, text);
        Assert.True(JsonElement.DeepEquals(JsonElement.Parse(text), result.StructuredContent!.Value), text);
        // No result of any tool may point an agent to the command line.
        Assert.DoesNotMatch("pgpermit (approval|backfill|explain|findings|grant|install|permit|protect|status|verify)| --[a-z]", text);
        return result.StructuredContent.Value;
    }
}

internal static class JsonFields
{
    public static string? Text(this JsonElement json, params string[] path) => path.Aggregate(json, (at, name) => at.GetProperty(name)).GetString();
}
