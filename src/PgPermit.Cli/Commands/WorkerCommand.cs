using System.Globalization;
using System.Text.Json.Nodes;
using PgPermit.Cli.Output;
using PgPermit.Cli.Parsing;
using PgPermit.Cli.Sandbox;
using PgPermit.Server;
using static PgPermit.Cli.Parsing.CommonOptions;

namespace PgPermit.Cli.Commands;

internal static class WorkerCommand
{
    public static WebhookSecrets Secrets => new(Path.Combine(Folders.Home(Environment.GetEnvironmentVariable), "webhooks"));

    private static WorkerOptions Defaults => new() { Log = Log, Secrets = Secrets };

    public static Worker CreateWorker(Invocation run, Uri? console) => new(run.Client, Defaults with { ConsoleUrl = console });

    public static Verb Create()
    {
        var once = Flag("--once", "Do one round and stop, as from cron");
        var silentAfter = Duration("--silent-after", "How long a silence status reports. Default: 1m, or 2h with --once");
        return new Verb("worker", "Apply approved requests, send webhooks, record expiries and refresh findings", "worker --once --silent-after 15m")
        {
            once, silentAfter,
        }.Runs(run => run.Get(once) ? RunOnceAsync(run, run.Get(silentAfter)) : RunAsync(run, run.Get(silentAfter)));
    }

    private static async Task<int> RunOnceAsync(Invocation run, TimeSpan? silentAfter)
    {
        // Without the process id, so that all runs from one crontab share a heartbeat.
        var options = Defaults with { Name = $"{Environment.MachineName}:once", SilentAfter = silentAfter ?? TimeSpan.FromHours(2) };
        var round = await new Worker(run.Client, options).RunOnceAsync(run.Cancellation);
        return run.Show(
            new JsonObject
            {
                ["delivered"] = round.Delivered,
                ["failed"] = round.Failed,
                ["expired"] = round.Expired,
                ["scanned"] = round.Scanned,
                ["applied"] = round.Applied,
            },
            $"{Words.Count(round.Delivered, "event")} delivered, {Words.Count(round.Failed, "webhook")} failed, "
            + $"{Words.Count(round.Expired, "permit")} expired, {Words.Count(round.Scanned, "collection")} scanned, "
            + $"{Words.Count(round.Applied, "request")} applied.");
    }

    private static async Task<int> RunAsync(Invocation run, TimeSpan? silentAfter)
    {
        var options = silentAfter is { } given ? Defaults with { SilentAfter = given } : Defaults;
        var worker = new Worker(run.Client, options);
        try
        {
            // A wrong address or role is told at once, rather than tried for ever.
            await worker.BeatAsync(run.Cancellation);
            Log($"worker {options.Name} is running");
            await worker.RunAsync(run.Cancellation);
        }
        catch (OperationCanceledException) when (run.Cancellation.IsCancellationRequested)
        {
            // Stopped before it had begun.
        }

        return run.Show(new JsonObject { ["worker"] = options.Name, ["status"] = "stopped" }, () => Log($"worker {options.Name} has stopped"));
    }

    private static void Log(string line) => Terminal.Note(string.Create(CultureInfo.InvariantCulture, $"{DateTime.UtcNow:s}Z {line}"));
}
