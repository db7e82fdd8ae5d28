using static PgPermit.Benchmarks.Lab;

namespace PgPermit.Benchmarks;

/// <summary>One UPDATE of a guarded column in every row, from proposing it to stored.</summary>
internal static class ProposalBenchmarks
{
    private const int Rows = 100_000;
    private const int LargeRows = Rows * 10;
    private const string Update = "UPDATE prices SET name = replace(name, 'name', 'other')";

    public static async Task RunAsync(Lab lab)
    {
        var (small, large) = (await FillAsync(lab, Rows), await FillAsync(lab, LargeRows));
        var changes = await lab.WriteAsync("changes.csv", Enumerable.Range(1, Rows).Select(n => $"DOT-{n},other {n}").Prepend("code,name"));
        var peak = 0L;

        async Task<double> SendFileAsync(string database)
        {
            string[] change = ["change", .. lab.AdmitFile(database, changes, "prices")[1..]];
            var (seconds, _) = await lab.FileApproveAndFinishAsync(database, change, _ => change);
            await lab.ExpectAsync(database, "prices WHERE name LIKE 'other%'", Rows);
            return seconds;
        }

        async Task<double> ProposeAsync(string database, int rows)
        {
            var url = lab.Url(database, "agent");
            var (seconds, bytes) = await lab.FileApproveAndFinishAsync(
                database,
                ["propose", "--sql", Update, "--time-limit", "1h", "--commit", "--db", url],
                approval => ["approval", "apply", approval, "--db", url]);
            await lab.ExpectAsync(database, "prices WHERE name LIKE 'other%'", rows);
            peak = Math.Max(peak, bytes);
            return seconds;
        }

        var times = await lab.InterleaveAsync((small, SendFileAsync), (small, db => ProposeAsync(db, Rows)), (large, db => ProposeAsync(db, LargeRows)));
        var (file, proposal, largeProposal, megabytes) = (times[0], times[1], times[2], peak / 1e6);

        Report($"a proposal that changes {Rows:N0} rows, from proposing to stored", $"{proposal:F1} s; as an approved file {file:F1} s",
            $"{proposal / file:F1}× the time", "2× or less", proposal / file <= 2);
        Report($"a proposal of {LargeRows:N0} rows against {Rows:N0}", $"{largeProposal:F1} s", $"{largeProposal / proposal:F1}× the time", "12× or less",
            largeProposal / proposal <= 12);
        Report("the client's peak memory for those proposals", "", $"{megabytes:F0} MB", "under 200 MB", megabytes is > 0 and < 200);
        await lab.DropAsync(small);
        await lab.DropAsync(large);
    }

    private static async Task<string> FillAsync(Lab lab, int rows)
    {
        var database = await lab.CopyAsync("sandbox");
        await lab.SqlAsync(database, $"""
            CREATE TABLE prices ({Columns});
            INSERT INTO prices (code, name) SELECT 'DOT-' || n, 'name ' || n FROM generate_series(1, {rows}) n
            """);
        await lab.RunAsync(Cli, "protect", "prices", "--guard", "name", "--allow-proposals", "--mode", "blocking", "--db", lab.Url(database));
        await lab.SqlAsync(database, "VACUUM ANALYZE");
        return database;
    }
}
