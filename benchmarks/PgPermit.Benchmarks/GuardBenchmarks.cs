using static PgPermit.Benchmarks.Lab;

namespace PgPermit.Benchmarks;

internal static class GuardBenchmarks
{
    private const int Rows = 100_000;
    private const int LargeRows = 1_120_000;

    public static async Task RunAsync(Lab lab)
    {
        await UpdatesAsync(lab);
        await FilesAsync(lab, "observed", "a file of 100,000 changes, against admitting it");
        await FilesAsync(lab, "governed", "the same with approval");
        await BaselineAsync(lab);
    }

    private static async Task UpdatesAsync(Lab lab)
    {
        var filled = await lab.CopyAsync("sandbox");
        string[] tables = ["plain", "unguarded", "guarded"];
        await lab.SqlAsync(filled, string.Concat(tables.Select(table => $"""
            CREATE TABLE {table} ({Columns}, note text); INSERT INTO {table} (code, name) SELECT n, 'name' FROM generate_series(1, {Rows}) n;
            """)));
        await lab.RunAsync(Cli, "protect", "unguarded", "--mode", "blocking", "--db", lab.Url(filled));
        await lab.RunAsync(Cli, "protect", "guarded", "--guard", "name", "--guard-delete", "--mode", "blocking", "--db", lab.Url(filled));
        await lab.SqlAsync(filled, "VACUUM ANALYZE");

        var rates = await lab.InterleaveRatesAsync([.. tables.Select(table => (filled, (Func<string, Task<double>>)(
            db => lab.PgbenchAsync(db, $"UPDATE {table} SET note = 'new' WHERE id = (SELECT nextval('n'))", WriteBenchmarks.FixedTurn))))]);
        Report("single UPDATE of a free column beside guarded ones", $"{rates[2]:N0}/s; no guards {rates[1]:N0}/s; bare {rates[0]:N0}/s",
            $"{rates[2] / rates[0]:P0} of bare", "80 % or more", rates[2] / rates[0] >= 0.8);
        await lab.DropAsync(filled);
    }

    private static async Task FilesAsync(Lab lab, string role, string work)
    {
        var file = await lab.WriteRowsAsync(Rows);
        var changes = await lab.WriteAsync("changes.csv", Enumerable.Range(1, Rows).Select(n => $"DOT-{n},other {n}").Prepend("code,name"));
        var empty = await lab.CopyAsync("sandbox");
        await lab.SqlAsync(empty, $"SELECT pgpermit.fn_protect('governed', role => '{role}', guard => '{{name}}')");

        async Task<double> SendAsync(string database, string verb, string path)
        {
            string[] command = [verb, .. lab.AdmitFile(database, path, "governed")[1..]];
            var seconds = await SecondsAsync(async () =>
            {
                if (role == "governed")
                {
                    using var filing = lab.Start(Cli, command);
                    await lab.FinishAsync(filing, exitCode: 4);
                    await lab.SqlAsync(database, "SELECT pgpermit.fn_approval_approve(approval_id) FROM pgpermit.birth_approval WHERE status = 'PENDING'");
                }

                await lab.RunAsync(Cli, command);
            });
            await lab.ExpectAsync(database, $"governed WHERE name LIKE '{(verb == "admit" ? "name" : "other")}%'", Rows);
            return seconds;
        }

        var filled = await lab.CopyAsync(empty);
        await SendAsync(filled, "admit", file);
        await lab.SqlAsync(filled, "VACUUM ANALYZE");
        var times = await lab.InterleaveAsync((empty, db => SendAsync(db, "admit", file)), (filled, db => SendAsync(db, "change", changes)));
        Report(work, $"{times[1]:F1} s; admitted in {times[0]:F1} s", $"{times[1] / times[0]:F1}× the time", "2× or less", times[1] / times[0] <= 2);
        await lab.DropAsync(empty);
        await lab.DropAsync(filled);
    }

    private static async Task BaselineAsync(Lab lab)
    {
        var database = await lab.CopyAsync("sandbox");
        await lab.SqlAsync(database, $"""
            CREATE TABLE large ({Columns}); INSERT INTO large (code, name) SELECT 'DOT-' || n, 'name ' || n FROM generate_series(1, {LargeRows}) n;
            VACUUM ANALYZE large; SELECT pgpermit.fn_protect('large')
            """);
        var backfill = await SecondsAsync(() => lab.RunAsync(Cli, "backfill", "large", "--db", lab.Url(database)));
        await lab.SqlAsync(database, "SELECT pgpermit.fn_rollout('large', 'blocking', 'benchmark'); VACUUM ANALYZE");
        var baseline = await SecondsAsync(() => lab.RunAsync(Cli, "protect", "large", "--guard", "name", "--db", lab.Url(database)));
        await lab.ExpectAsync(database, "pgpermit._allowed", LargeRows);
        Report("a guard's baseline of 1.12 million rows (one round)", $"{baseline:F1} s; backfill {backfill:F1} s", $"{baseline / backfill:F1}× the time",
            "2× or less", baseline / backfill <= 2);
        await lab.DropAsync(database);
    }
}
