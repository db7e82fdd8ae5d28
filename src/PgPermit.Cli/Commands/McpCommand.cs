using PgPermit.Cli.Mcp;
using PgPermit.Cli.Parsing;

namespace PgPermit.Cli.Commands;

internal static class McpCommand
{
    public static Verb Create() => new Verb(
        "mcp", "Serve tools to an AI agent, by MCP on standard input and output", "mcp --db postgresql://agent@localhost/app").Runs(async run =>
        {
            await new ToolServer(run).RunAsync();
            return ExitCodes.Done;
        });
}
