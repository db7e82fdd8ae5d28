using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using static PgPermit.Benchmarks.Lab;

namespace PgPermit.Benchmarks;

internal static class HandoffBenchmarks
{
    private const int Rows = 100_000;

    public static async Task RunAsync(Lab lab)
    {
        var file = await lab.WriteRowsAsync(Rows);
        var admissions = new List<double>();
        async Task<double> DrainAsync(string database)
        {
            await lab.RunAsync(Cli, "subscriber", "add", "pull", "--from-now", "--db", lab.Url(database));
            admissions.Add(await SecondsAsync(() => lab.RunAsync(Cli, lab.AdmitFile(database, file))));
            var output = "";
            var seconds = await SecondsAsync(async () =>
                output = await lab.RunAsync(Cli, "events", "tail", "--subscriber", "pull", "--json", "--no-follow", "--db", lab.Url(database)));
            return output.Count(c => c == '\n') + 1 == Rows ? seconds : throw new InvalidOperationException("Events are missing, so the measurement is void.");
        }

        var drain = (await lab.InterleaveAsync(("sandbox", DrainAsync)))[0];
        var speed = Median(admissions) / drain;
        Report("a pull consumer drains 100,000 events", $"{drain:F1} s; admitted in {Median(admissions):F1} s", $"{speed:F1}× as fast", "1× or more",
            speed >= 1);

        var delays = await WebhookDelaysAsync(lab, await lab.CopyAsync("sandbox"));
        Report("from an insert to its webhook, idle system", $"median {Median(delays):F2} s", $"slowest of {delays.Count}: {delays.Max():F2} s", "under 1 s",
            delays.Max() < 1);
    }

    private static async Task<List<double>> WebhookDelaysAsync(Lab lab, string database)
    {
        using var receiver = new HttpListener();
        var address = $"http://127.0.0.1:{FreePort()}/";
        receiver.Prefixes.Add(address);
        receiver.Start();
        await lab.RunAsync(Cli, "subscriber", "add", "hook", "--url", address, "--from-now", "--type", "handoff.object_born", "--db", lab.Url(database));
        using var worker = lab.Start(Cli, "worker", "--db", lab.Url(database));
        try
        {
            var delays = new List<double>();
            for (var n = 0; n <= 20; n++)
            {
                // Pauses of different lengths, so that the inserts meet the worker's polling at different points.
                await Task.Delay(1000 + (n * 37), lab.Cancellation);
                var clock = Stopwatch.StartNew();
                await lab.SqlAsync(database, $"INSERT INTO unchecked (code, name) VALUES ('DOT-{n}', 'name')");
                var delivery = await receiver.GetContextAsync().WaitAsync(TimeSpan.FromSeconds(30), lab.Cancellation);
                delays.Add(clock.Elapsed.TotalSeconds);
                delivery.Response.Close();
            }

            // The first includes the worker's start.
            return delays[1..];
        }
        finally
        {
            worker.Kill();
        }
    }

    private static int FreePort()
    {
        using var probe = new TcpListener(IPAddress.Loopback, 0);
        probe.Start();
        return ((IPEndPoint)probe.LocalEndpoint).Port;
    }
}
