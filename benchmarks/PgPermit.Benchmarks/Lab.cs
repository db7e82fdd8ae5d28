using System.Diagnostics;
using System.Globalization;
using System.Text.RegularExpressions;

namespace PgPermit.Benchmarks;

/// <summary>One throwaway cluster with default settings, driven through the same programs that users run.</summary>
internal sealed partial class Lab(int rounds, CancellationToken cancellation) : IAsyncDisposable
{
    public const string Columns = "id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, code text NOT NULL UNIQUE, name text NOT NULL";

    private const int Turns = 5;

    private readonly string _folder = Directory.CreateTempSubdirectory("pgpermit-bench").FullName;
    private string _ownerUrl = "";
    private int _databases;

    /// <summary>The binary that is shipped.</summary>
    public static string Cli => Path.GetFullPath("artifacts/native/pgpermit");

    /// <summary>The same program as a checkout runs it, on the JIT.</summary>
    public static string CheckoutCli => Path.GetFullPath("pgpermit");

    /// <summary>Release 1.0.0, as scripts/build-released leaves it.</summary>
    public static string ReleasedCli => Path.GetFullPath("artifacts/released/artifacts/build/bin/PgPermit.Cli/release/PgPermit.Cli.dll");

    public CancellationToken Cancellation => cancellation;

    public async Task StartAsync()
    {
        await RunAsync(CheckoutCli, "sandbox", "start");
        await RunAsync(Cli, "sandbox", "url", "--role", "agent");
        _ownerUrl = await RunAsync(Cli, "sandbox", "url");
        await SqlAsync("sandbox", await File.ReadAllTextAsync("benchmarks/rowwise.sql", cancellation));
        await RunAsync(Cli, "install");
        await SqlAsync("sandbox", $"""
            ALTER DEFAULT PRIVILEGES GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO agent;
            CREATE SEQUENCE n; CREATE TABLE bare ({Columns}); CREATE TABLE unchecked ({Columns}); CREATE TABLE tools ({Columns});
            CREATE TABLE governed ({Columns});
            CREATE TABLE parts (code text PRIMARY KEY, name text NOT NULL) PARTITION BY HASH (code);
            {string.Concat(Enumerable.Range(0, 4).Select(n => $"CREATE TABLE part{n} PARTITION OF parts FOR VALUES WITH (MODULUS 4, REMAINDER {n});"))}
            GRANT USAGE ON SCHEMA rowwise TO agent; GRANT ALL ON ALL TABLES IN SCHEMA rowwise TO agent; GRANT ALL ON SEQUENCE n TO agent;
            SELECT pgpermit.fn_grant('agent', 'registrar'), pgpermit.fn_protect('unchecked');
            SELECT pgpermit.fn_protect(t, pattern => '^DOT-[A-Z0-9-]+$', role => 'observed'), pgpermit.fn_rollout(t, 'blocking', 'benchmark')
            FROM unnest(ARRAY['tools', 'parts']) t;
            SELECT pgpermit.fn_protect('governed', pattern => '^DOT-[A-Z0-9-]+$'), pgpermit.fn_rollout('governed', 'blocking', 'benchmark');
            -- A few rows and statistics, without which the baseline would keep plans made for empty tables.
            SELECT count(rowwise.admit('DOT-SEED-' || n, 'name', 'bench')), count(pgpermit.fn_birth_admit('tools', 'DOT-SEED-' || n, name => 'name'))
            FROM generate_series(1, 1000) n;
            VACUUM ANALYZE
            """);
        var version = await SqlAsync("sandbox", "SELECT current_setting('server_version') || ', fsync ' || current_setting('fsync')");
        Console.WriteLine($"PostgreSQL {version}, {Environment.ProcessorCount} cores, medians of {rounds} interleaved rounds\n");
    }

    public async ValueTask DisposeAsync()
    {
        using (var stop = Start(Cli, "sandbox", "stop"))
            await stop.WaitForExitAsync(CancellationToken.None);
        Directory.Delete(_folder, recursive: true);
    }

    public static void Report(string work, string measured, string result, string target = "", bool? isMet = null) =>
        Console.WriteLine($"| {work} | {measured} | {result} | {target} | {isMet switch { true => "yes", false => "**no**", null => "" }} |");

    public static double Median(IEnumerable<double> values)
    {
        var sorted = values.Order().ToArray();
        return (sorted[(sorted.Length - 1) / 2] + sorted[sorted.Length / 2]) / 2;
    }

    public static async Task<double> SecondsAsync(Func<Task> work)
    {
        var clock = Stopwatch.StartNew();
        await work();
        return clock.Elapsed.TotalSeconds;
    }

    /// <summary>Takes the measurements in turn, round after round, each on a fresh copy of a database. Returns their medians.</summary>
    public async Task<double[]> InterleaveAsync(params (string Template, Func<string, Task<double>> Measure)[] contenders)
    {
        var results = contenders.Select(_ => new List<double>()).ToArray();
        for (var round = 0; round < rounds; round++)
        {
            for (var i = 0; i < contenders.Length; i++)
            {
                var database = await CopyAsync(contenders[i].Template);
                results[i].Add(await contenders[i].Measure(database));
                await DropAsync(database);
            }
        }

        return [.. results.Select(Median)];
    }

    /// <summary>The same for rates, which drift within seconds: in each round the contenders take several short turns on their copies.</summary>
    public async Task<double[]> InterleaveRatesAsync(params (string Template, Func<string, Task<double>> Measure)[] contenders)
    {
        var results = contenders.Select(_ => new List<double>()).ToArray();
        for (var round = 0; round < rounds; round++)
        {
            var databases = new List<string>();
            foreach (var contender in contenders)
                databases.Add(await CopyAsync(contender.Template));
            for (var turn = 0; turn < Turns; turn++)
            {
                for (var i = 0; i < contenders.Length; i++)
                    results[i].Add(await contenders[i].Measure(databases[i]));
            }

            foreach (var database in databases)
                await DropAsync(database);
        }

        return [.. results.Select(Median)];
    }

    /// <summary>A copy by files, which ends with a checkpoint, so that every measurement starts alike.</summary>
    public async Task<string> CopyAsync(string template)
    {
        var name = $"copy{++_databases}";
        await SqlAsync("postgres", $"CREATE DATABASE {name} TEMPLATE {template} OWNER owner STRATEGY file_copy", "postgres");
        return name;
    }

    public Task DropAsync(string database) => SqlAsync("postgres", $"DROP DATABASE {database} WITH (FORCE)", "postgres");

    public string Url(string database, string role = "owner") =>
        $"postgresql://{role}{_ownerUrl[_ownerUrl.IndexOf('@')..(_ownerUrl.LastIndexOf('/') + 1)]}{database}";

    public async Task<string> SqlAsync(string database, string sql, string role = "owner") =>
        await RunAsync("psql", "-XqAt", "-v", "ON_ERROR_STOP=1", "-f", await WriteAsync("script.sql", [sql]), Url(database, role));

    /// <summary>The time of one statement and its commit, without that of starting psql.</summary>
    public async Task<double> TimeSqlAsync(string database, string statement, string role = "agent") =>
        Number(Timing(), await SqlAsync(database, $"\\timing on\n{statement}", role)) / 1000;

    // On Debian the psql on the PATH is a Perl script, which would flatter us.
    public async Task<string> FindPsqlAsync() => Path.Combine(await RunAsync("pg_config", "--bindir"), "psql");

    public async Task<double> PgbenchAsync(string database, string statement, string length = "--time=2") => Number(
        Rate(), await RunAsync("pgbench", "-n", "-c", "4", "-j", "2", length, "-f", await WriteAsync("pgbench.sql", [statement]), Url(database, "agent")));

    public async Task<string> WriteAsync(string name, IEnumerable<string> lines)
    {
        var path = Path.Combine(_folder, name);
        await File.WriteAllLinesAsync(path, lines, cancellation);
        return path;
    }

    public Task<string> WriteRowsAsync(int count) =>
        WriteAsync($"{count}.csv", Enumerable.Range(1, count).Select(n => $"DOT-{n},name {n}").Prepend("code,name"));

    public string[] AdmitFile(string database, string file, string collection = "tools") =>
        ["admit", "--db", Url(database, "agent"), "--collection", collection, "--file", file, "--commit"];

    /// <summary>The three commands of a request that needs approval. Returns their time, and the most memory that one took.</summary>
    public async Task<(double Seconds, long PeakBytes)> FileApproveAndFinishAsync(string database, string[] file, Func<string, string[]> finish)
    {
        var filing = await MeasureAsync(Cli, file, exitCode: 4);
        var approval = await SqlAsync(database, "SELECT approval_id FROM pgpermit.birth_approval WHERE status = 'PENDING'");
        var approving = await MeasureAsync(Cli, ["approval", "approve", approval, "--db", Url(database)]);
        var finishing = await MeasureAsync(Cli, finish(approval));
        return (filing.Seconds + approving.Seconds + finishing.Seconds, Math.Max(filing.PeakBytes, Math.Max(approving.PeakBytes, finishing.PeakBytes)));
    }

    public async Task<(double Seconds, long PeakBytes)> MeasureAsync(string program, string[] args, int exitCode = 0)
    {
        var peak = 0L;
        var seconds = await SecondsAsync(async () =>
        {
            using var process = Start(program, args);
            var finishing = FinishAsync(process, exitCode);
            while (await Task.WhenAny(finishing, Task.Delay(100, cancellation)) != finishing)
                peak = Math.Max(peak, PeakMemory(process));
            await finishing;
        });
        return (seconds, peak);
    }

    public async Task ExpectAsync(string database, string count, long expected)
    {
        if (await SqlAsync(database, $"SELECT count(*) FROM {count}") is var found && found != expected.ToString(CultureInfo.InvariantCulture))
            throw new InvalidOperationException($"{count} has {found} rows instead of {expected}, so the measurement is void.");
    }

    public Process Start(string program, params string[] args)
    {
        var start = new ProcessStartInfo(program, args) { RedirectStandardOutput = true, RedirectStandardError = true };
        foreach (var name in start.Environment.Keys.Where(name => name.StartsWith("PG", StringComparison.Ordinal) || name == "DATABASE_URL").ToList())
        {
            if (name is not ("PGPERMIT_PG_BIN" or "PGPERMIT_CACHE"))
                start.Environment.Remove(name);
        }

        start.Environment["PGPERMIT_HOME"] = _folder;
        return Process.Start(start)!;
    }

    public async Task<string> RunAsync(string program, params string[] args)
    {
        using var process = Start(program, args);
        return await FinishAsync(process);
    }

    public async Task<string> FinishAsync(Process process, int exitCode = 0)
    {
        var (output, error) = (process.StandardOutput.ReadToEndAsync(cancellation), process.StandardError.ReadToEndAsync(cancellation));
        await process.WaitForExitAsync(cancellation);
        return process.ExitCode == exitCode
            ? (await output).Trim()
            : throw new InvalidOperationException($"{process.StartInfo.FileName} failed: {await error}");
    }

    private static long PeakMemory(Process process)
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

    private static double Number(Regex pattern, string text) => double.Parse(pattern.Match(text).Groups[1].Value, CultureInfo.InvariantCulture);

    [GeneratedRegex(@"Time: ([0-9.]+) ms")]
    private static partial Regex Timing();

    [GeneratedRegex(@"tps = ([0-9.]+)")]
    private static partial Regex Rate();
}
