using System.CommandLine;
using PgPermit.Cli.Output;
using PgPermit.Cli.Parsing;
using static PgPermit.Cli.Parsing.CommonOptions;

namespace PgPermit.Cli.Commands;

internal static class ExplainCommand
{
    public static Verb Create()
    {
        var collection = Collection();
        var code = new Argument<string>("CODE") { Description = "The row's code" };
        return new Verb(
            "explain", "Tell one row's story: its birth, changes and removal, and who asked for and approved each", "explain dot_tools DOT-312")
        { collection, code }
            .Runs(async run =>
            {
                var story = await run.Client.Findings.ExplainAsync(run.Get(collection), run.Get(code), run.Cancellation);
                return run.Show(story, () =>
                {
                    Terminal.Line($"{story.EntityCode} in {story.CollectionName}: {story.Summary}");
                    Terminal.Fields(story.Timeline.Select(moment => (Words.Of(moment.At), (object?)moment.What)));
                });
            });
    }
}
