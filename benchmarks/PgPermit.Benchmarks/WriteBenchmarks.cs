using System.Globalization;
using static PgPermit.Benchmarks.Lab;

namespace PgPermit.Benchmarks;

internal static class WriteBenchmarks
{
    public const string Admit = "SELECT pgpermit.fn_birth_admit('tools', 'DOT-S' || nextval('n'), 'bench', name => 'name')";

    /// <summary>For updates and deletes, so that a fast machine does not run out of rows: a round takes 95,000.</summary>
    public const string FixedTurn = "--transactions=4750";

    public static async Task RunSinglesAsync(Lab lab)
    {
        var (before, bytes) = (await FileBenchmarks.SizeAsync(lab, "sandbox", "pgpermit"), 0.0);
        async Task<double> AdmitAndWeighAsync(string database)
        {
            var rate = await lab.PgbenchAsync(database, Admit);
            var rows = double.Parse(await lab.SqlAsync(database, "SELECT last_value FROM n"), CultureInfo.InvariantCulture);
            bytes = (await FileBenchmarks.SizeAsync(lab, database, "pgpermit") - before) / rows;
            return rate;
        }

        var rates = await lab.InterleaveRatesAsync(
            ("sandbox", db => lab.PgbenchAsync(db, "SELECT rowwise.admit('DOT-S' || nextval('n'), 'name', 'bench')")),
            ("sandbox", AdmitAndWeighAsync),
            ("sandbox", db => lab.PgbenchAsync(db, """
                INSERT INTO tools (code, name)
                SELECT entity_code, 'name' FROM pgpermit.fn_birth_permit_request('tools', 'DOT-S' || nextval('n'), name => 'name')
                """)),
            ("sandbox", db => lab.PgbenchAsync(db, Admit.Replace("'tools'", "'governed'"))));

        Report("single admissions, 4 clients", $"{rates[1]:N0}/s; baseline {rates[0]:N0}/s", $"{rates[1] / rates[0]:P0} of its rate");
        Report("filing single requests for approval", $"{rates[3]:N0}/s", $"{rates[3] / rates[0]:P0} of the baseline's rate", "60 % or more",
            rates[3] / rates[0] >= 0.6);
        Report("a request and a plain INSERT", $"{rates[2]:N0}/s", $"{rates[2] / rates[0]:P0} of the baseline's rate");
        Report("storage for a single admission", "", $"{bytes:F0} bytes", "500 or less", bytes <= 500);
    }

    public static async Task RunModeOffAsync(Lab lab)
    {
        static string One(string table) => $"INSERT INTO {table} (code, name) VALUES ('DOT-S' || nextval('n'), 'name')";
        static string Many(string table) => $"INSERT INTO {table} (code, name) SELECT 'DOT-' || n, 'name ' || n FROM generate_series(1, 100000) n";

        var rates = await lab.InterleaveRatesAsync(
            ("sandbox", db => lab.PgbenchAsync(db, One("bare"))), ("sandbox", db => lab.PgbenchAsync(db, One("unchecked"))));
        Report("plain single inserts in mode off, 4 clients", $"{rates[1]:N0}/s; bare {rates[0]:N0}/s", $"{rates[1] / rates[0]:P0} of its rate");

        var times = await lab.InterleaveAsync(
            ("sandbox", db => lab.TimeSqlAsync(db, Many("bare"))), ("sandbox", db => lab.TimeSqlAsync(db, Many("unchecked"))));
        Report("plain 100,000-row INSERT in mode off", $"{times[1]:F2} s; bare {times[0]:F2} s", $"{times[1] / times[0]:F1}× the time", "3× or less",
            times[1] / times[0] <= 3);
    }

    public static async Task RunChangesAsync(Lab lab)
    {
        var filled = await lab.CopyAsync("sandbox");
        await lab.RunAsync(Cli, lab.AdmitFile(filled, await lab.WriteRowsAsync(99_000)));
        await lab.SqlAsync(filled, "INSERT INTO bare (code, name) SELECT code, name FROM tools ORDER BY id; VACUUM ANALYZE");
        foreach (var (work, change) in new[] { ("UPDATE of another column", "UPDATE tools SET name = 'new'"), ("DELETE", "DELETE FROM tools") })
        {
            const string One = " WHERE id = (SELECT nextval('n'))";
            var bare = change.Replace("tools", "bare");
            var rates = await lab.InterleaveRatesAsync(
                (filled, db => lab.PgbenchAsync(db, bare + One, FixedTurn)), (filled, db => lab.PgbenchAsync(db, change + One, FixedTurn)));
            var times = await lab.InterleaveAsync((filled, db => lab.TimeSqlAsync(db, bare)), (filled, db => lab.TimeSqlAsync(db, change)));
            Report($"single {work}, 4 clients", $"{rates[1]:N0}/s; bare {rates[0]:N0}/s", $"{rates[1] / rates[0]:P0} of its rate");
            Report($"100,000-row {work}", $"{times[1]:F2} s; bare {times[0]:F2} s", $"{times[1] / times[0]:F1}× the time");
        }

        await lab.DropAsync(filled);
    }

    public static async Task RunNativeAsync(Lab lab)
    {
        var psql = await lab.FindPsqlAsync();
        var database = await lab.CopyAsync("sandbox");
        var url = lab.Url(database, "agent");
        var (theirs, ours) = (new List<double>(), new List<double>());
        for (var n = 0; n < 41; n++)
        {
            theirs.Add(await SecondsAsync(() => lab.RunAsync(psql, "-X", "-c", "select 1", url)));
            ours.Add(await SecondsAsync(() => lab.RunAsync(
                Cli, "admit", "--db", url, "--collection", "tools", "--code", $"DOT-{n}", "--name", "native", "--commit")));
        }

        await lab.ExpectAsync(database, "tools WHERE name = 'native'", 41);
        var ratio = Median(ours) / Median(theirs);
        Report("native `admit --commit` against `psql -c 'select 1'`", $"{Median(ours) * 1000:F0} ms; psql {Median(theirs) * 1000:F0} ms",
            $"{ratio:F1}× the time", "5× or less", ratio <= 5);
    }
}
