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
            var (seconds, peakBytes) = await lab.MeasureAsync(program ?? Cli, lab.AdmitFile(database, path, collection));
            peak = Math.Max(peak, peakBytes);
            await lab.ExpectAsync(database, $"{collection} WHERE name <> 'name'", rows);
            return seconds;
        }

        async Task<double> AdmitWithApprovalAsync(string database)
        {
            var admit = lab.AdmitFile(database, file, "governed");
            var (seconds, peakBytes) = await lab.FileApproveAndFinishAsync(database, admit, _ => admit);
            peak = Math.Max(peak, peakBytes);
            await lab.ExpectAsync(database, "governed", Rows);
            return seconds;
        }

        async Task<double> CopyAsync(string database)
        {
            var psql = await lab.FindPsqlAsync();
            var seconds = await SecondsAsync(
                () => lab.RunAsync(psql, "-X", "-c", $"\\copy bare (code, name) FROM '{file}' CSV HEADER", lab.Url(database, "agent")));
            await lab.ExpectAsync(database, "bare", Rows);
            return seconds;
        }

        var times = await lab.InterleaveAsync(
            ("sandbox", db => WeighAsync(db, "rowwise", () =>
                lab.TimeSqlAsync(db, $"SELECT count(rowwise.admit('DOT-' || n, 'name ' || n, 'bench')) FROM generate_series(1, {Rows}) n"))),
            ("sandbox", db => WeighAsync(db, "pgpermit", () => AdmitAsync(db, file, "tools", Rows))),
            ("sandbox", db => AdmitAsync(db, largeFile, "tools", Rows * 10)),
            ("sandbox", db => AdmitAsync(db, file, "parts", Rows)),
            ("sandbox", db => AdmitAsync(db, file, "tools", Rows, CheckoutCli)),
            ("sandbox", CopyAsync),
            ("sandbox", AdmitWithApprovalAsync));
        var (baseline, ours, large, partitioned, megabytes) = (times[0], times[1], times[2], times[3], peak / 1e6);

        var (copy, approved) = (times[5], times[6]);
        Report("admit a file of 100,000 rows, whole command", $"{ours:F1} s; `\\copy` {copy:F2} s", $"{ours / copy:F1}× the time");
        Report("the same with approval: request, approve and admit", $"{approved:F1} s", $"{approved / copy:F1}× the time");
        Report("the file without approval, against the baseline", $"baseline {baseline:F1} s", $"{baseline / ours:F1}× as fast", "4× or more",
            baseline / ours >= 4);
        Report("the same through `./pgpermit`, on the JIT", $"{times[4]:F1} s", $"{baseline / times[4]:F1}× as fast");
        Report("the same file into a partitioned table", $"{partitioned:F1} s", $"{baseline / partitioned:F1}× as fast");
        Report("1,000,000 rows against 100,000", $"{large:F1} s", $"{large / ours:F1}× the time", "12× or less", large / ours <= 12);
        Report("the client's peak memory for those", "", $"{megabytes:F0} MB", "under 200 MB", megabytes is > 0 and < 200);
        Report("storage for a row of a file, before any vacuum", $"baseline {bytes["rowwise"]:N0} bytes", $"{bytes["pgpermit"]:F0} bytes", "500 or less",
            bytes["pgpermit"] <= 500);
    }

    /// <summary>All that a schema holds, indexes included, but for the baseline's protected table.</summary>
    public static async Task<double> SizeAsync(Lab lab, string database, string schema) => double.Parse(
        await lab.SqlAsync(database, $"""
            SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relnamespace = '{schema}'::regnamespace AND relkind = 'r' AND relname <> 'dot_tools'
            """),
        CultureInfo.InvariantCulture);
}
