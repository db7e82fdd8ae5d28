using PgPermit.Cli.Parsing;
using static PgPermit.Cli.Parsing.CommonOptions;

namespace PgPermit.Cli.Commands;

internal static class InstallCommand
{
    public static Verb Create()
    {
        var printSql = Flag("--print-sql", "Print the SQL for your own migration tool, and connect to nothing");
        return new Verb("install", "Install, upgrade or repair the schema pgpermit", "install --db postgresql://owner@localhost/shop") { printSql }
            .Runs(async run =>
            {
                if (run.Get(printSql))
                    return run.Show(new System.Text.Json.Nodes.JsonObject { ["sql"] = SchemaClient.Script }, () => Console.Out.Write(SchemaClient.Script));

                var installed = await run.Client.Schema.InstallAsync(run.Cancellation);
                return run.Show(installed, installed.Changed
                    ? $"Installed pgpermit {installed.Release}. Protect a table with: pgpermit protect TABLE"
                    : $"pgpermit {installed.Release} is installed and up to date.");
            });
    }
}
