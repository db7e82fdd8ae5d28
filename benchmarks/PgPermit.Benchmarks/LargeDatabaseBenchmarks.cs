using static PgPermit.Benchmarks.Lab;

namespace PgPermit.Benchmarks;

/// <summary>At the size of the reference case: 150 collections and 1.12 million births.</summary>
internal static class LargeDatabaseBenchmarks
{
    private const int Rows = 1_120_000;

    public static async Task RunAsync(Lab lab)
    {
        static string Fill(string table) => $"INSERT INTO {table} (code, name) SELECT 'DOT-' || n, 'name ' || n FROM generate_series(1, {Rows}) n";

        var backlog = await lab.CopyAsync("sandbox");
        await lab.SqlAsync(backlog, $"CREATE TABLE labels ({Columns}); {Fill("labels")}; SELECT pgpermit.fn_protect('labels'); VACUUM ANALYZE");
        async Task<double> BackfillAsync(string database)
        {
            var seconds = await SecondsAsync(() => lab.RunAsync(Cli, "backfill", "labels", "--db", lab.Url(database)));
            await lab.ExpectAsync(database, "pgpermit.birth_registry WHERE path = 'legacy'", Rows);
            return seconds;
        }

        var times = await lab.InterleaveAsync(("sandbox", db => lab.TimeSqlAsync(db, Fill("bare"))), (backlog, BackfillAsync));
        Report("backfill of 1.12 million rows", $"{times[1]:F1} s; bare INSERT {times[0]:F1} s", $"{times[1] / times[0]:F1}× the time", "under 10×",
            times[1] / times[0] < 10);
        await lab.DropAsync(backlog);

        // All births are in the measured collection, each with its permit, and recent, which is the worst case for both.
        var large = await lab.CopyAsync("sandbox");
        await lab.RunAsync(Cli, lab.AdmitFile(large, await lab.WriteRowsAsync(Rows)));
        await lab.SqlAsync(large,
            string.Concat(Enumerable.Range(1, 146).Select(n => $"CREATE TABLE t{n} ({Columns}); SELECT pgpermit.fn_protect('t{n}');")) + "VACUUM ANALYZE");
        var rates = await lab.InterleaveRatesAsync(
            ("sandbox", db => lab.PgbenchAsync(db, WriteBenchmarks.Admit)), (large, db => lab.PgbenchAsync(db, WriteBenchmarks.Admit)));
        var status = await lab.InterleaveAsync(
            (large, db => SecondsAsync(() => lab.RunAsync(Cli, "status", "--db", lab.Url(db)))),
            (large, db => SecondsAsync(() => lab.RunAsync(CheckoutCli, "status", "--db", lab.Url(db)))));
        var share = rates[1] / rates[0];
        Report("single admissions with 1.12 million births", $"{rates[1]:N0}/s; with few {rates[0]:N0}/s", $"{share:P0} of that rate", "85 % or more",
            share >= 0.85);
        Report("`status` with those and 150 collections, whole command", $"on the JIT {status[1]:F2} s", $"{status[0]:F2} s", "under 1 s", status[0] < 1);
        await lab.DropAsync(large);
    }
}
