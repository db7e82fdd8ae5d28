using System.Globalization;
using static PgPermit.Benchmarks.Lab;

namespace PgPermit.Benchmarks;

internal static class FileBenchmarks
{
    private const int Rows = 100_000;

    public static async Task RunAsync(Lab lab)
    {
        var (file, largeFile) = (await lab.WriteRowsAsync(Rows), await lab.WriteRowsAsync(Rows * 10));
        var bytes = new Dictionary<string, double>();
        var peak = 0L;

        async Task<double> WeighAsync(string database, string schema, Func<Task<double>> work)
        {
            var before = await SizeAsync(lab, database, schema);
            var seconds = await work();
            bytes[schema] = (await SizeAsync(lab, database, schema) - before) / Rows;
            return seconds;
        }

        async Task<double> AdmitAsync(string database, string path, string collection, int rows, string? program = null)
        {
            var seconds = await SecondsAsync(async () =>
            {
                using var process = lab.Start(program ?? Cli, lab.AdmitFile(database, path, collection));
                var finishing = lab.FinishAsync(process);
                while (await Task.WhenAny(finishing, Task.Delay(100, lab.Cancellation)) != finishing)
                    peak = Math.Max(peak, PeakMemory(process));
                await finishing;
            });
            await lab.ExpectAsync(database, $"{collection} WHERE name <> 'name'", rows);
            return seconds;
        }

        var times = await lab.InterleaveAsync(
            ("sandbox", db => WeighAsync(db, "rowwise", () =>
                lab.TimeSqlAsync(db, $"SELECT count(rowwise.admit('DOT-' || n, 'name ' || n, 'bench')) FROM generate_series(1, {Rows}) n"))),
            ("sandbox", db => WeighAsync(db, "pgpermit", () => AdmitAsync(db, file, "tools", Rows))),
            ("sandbox", db => AdmitAsync(db, largeFile, "tools", Rows * 10)),
            ("sandbox", db => AdmitAsync(db, file, "parts", Rows)),
            ("sandbox", db => AdmitAsync(db, file, "tools", Rows, CheckoutCli)));
        var (baseline, ours, large, partitioned, megabytes) = (times[0], times[1], times[2], times[3], peak / 1e6);

        Report("admit a file of 100,000 rows, whole command", $"{ours:F1} s; baseline {baseline:F1} s", $"{baseline / ours:F1}× as fast", "4× or more",
            baseline / ours >= 4);
        Report("the same through `./pgpermit`, on the JIT", $"{times[4]:F1} s", $"{baseline / times[4]:F1}× as fast");
        Report("the same file into a partitioned table", $"{partitioned:F1} s", $"{baseline / partitioned:F1}× as fast");
        Report("1,000,000 rows against 100,000", $"{large:F1} s", $"{large / ours:F1}× the time", "12× or less", large / ours <= 12);
        Report("the client's peak memory for those", "", $"{megabytes:F0} MB", "under 200 MB", megabytes is > 0 and < 200);
        Report("storage for a row of a file, before any vacuum", $"baseline {bytes["rowwise"]:N0} bytes", $"{bytes["pgpermit"]:F0} bytes", "600 or less",
            bytes["pgpermit"] <= 600);
    }

    /// <summary>All that a schema holds, indexes included, but for the baseline's protected table.</summary>
    public static async Task<double> SizeAsync(Lab lab, string database, string schema, string except = "dot_tools") => double.Parse(
        await lab.SqlAsync(database, $"""
            SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relnamespace = '{schema}'::regnamespace AND relkind = 'r' AND relname !~ '^({except})$'
            """),
        CultureInfo.InvariantCulture);

    private static long PeakMemory(System.Diagnostics.Process process)
    {
        try
        {
            process.Refresh();
            return process.PeakWorkingSet64;
        }
        catch (InvalidOperationException)
        {
            return 0; // It has just ended.
        }
    }
}
