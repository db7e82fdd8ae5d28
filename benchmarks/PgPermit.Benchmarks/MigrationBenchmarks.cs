using static PgPermit.Benchmarks.Lab;

namespace PgPermit.Benchmarks;

internal static class MigrationBenchmarks
{
    private const int Rows = 100_000;

    public static async Task RunAsync(Lab lab)
    {
        await NewColumnAsync(lab);
        await WideTablesAsync(lab);
    }

    private static async Task NewColumnAsync(Lab lab)
    {
        var filled = await lab.CopyAsync("sandbox");
        await lab.SqlAsync(filled, $"""
            CREATE TABLE events (code text, name text, note text) PARTITION BY HASH (code);
            CREATE TABLE events0 PARTITION OF events FOR VALUES WITH (MODULUS 1, REMAINDER 0);
            INSERT INTO events SELECT n, 'name' FROM generate_series(1, {Rows}) n; CREATE INDEX ON events (code)
            """);
        await lab.RunAsync(Cli, "protect", "events", "--guard", "name", "--mode", "blocking", "--db", lab.Url(filled));

        async Task<double> FillAsync(string database, string migration, string column)
        {
            await lab.SqlAsync(database, migration);
            var seconds = await lab.TimeSqlAsync(database, $"UPDATE events SET {column} = 'filled'");
            await lab.ExpectAsync(database, $"events WHERE {column} = 'filled'", Rows);
            return seconds;
        }

        var times = await lab.InterleaveAsync(
            (filled, database => FillAsync(database, "", "note")),
            (filled, database => FillAsync(database, "ALTER TABLE events ADD extra text", "extra")));
        Report("filling a new column of a guarded partitioned table, 100,000 rows", $"{times[1]:F2} s; an old column {times[0]:F2} s",
            $"{times[1] / times[0]:F1}× the time", "2× or less", times[1] / times[0] <= 2);
        await lab.DropAsync(filled);
    }

    private static async Task WideTablesAsync(Lab lab)
    {
        async Task<double> ProtectAsync(string database, int columns)
        {
            var definitions = string.Join(", ", Enumerable.Range(1, columns).Select(n => $"c{n} text"));
            await lab.SqlAsync(database, $"CREATE TABLE wide (code text PRIMARY KEY, {definitions})");
            return await SecondsAsync(() => lab.RunAsync(Cli, "protect", "wide", "--guard-all", "--mode", "blocking", "--db", lab.Url(database)));
        }

        var times = await lab.InterleaveAsync(("sandbox", database => ProtectAsync(database, 50)), ("sandbox", database => ProtectAsync(database, 400)));
        Report("`protect --guard-all` with 400 columns, against 50", $"{times[1]:F2} s; 50 in {times[0]:F2} s", $"{times[1] / times[0]:F1}× the time",
            "8× or less", times[1] / times[0] <= 8);
    }
}
