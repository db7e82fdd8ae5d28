using PgPermit.Cli.Parsing;
using static PgPermit.Cli.Parsing.CommonOptions;

namespace PgPermit.Cli.Commands;

internal static class UnprotectCommand
{
    public static Verb Create()
    {
        var collection = Collection();
        return new Verb("unprotect", "Take the gate off a table, keeping its history", "unprotect dot_tools") { collection }.Runs(async run =>
        {
            var result = await run.Client.Policy.UnprotectAsync(run.Get(collection), run.Cancellation);
            return run.Show(result, result.Changed
                ? $"{result.CollectionName} is no longer protected. Its history stays."
                : $"{result.CollectionName} was not protected.");
        });
    }
}
