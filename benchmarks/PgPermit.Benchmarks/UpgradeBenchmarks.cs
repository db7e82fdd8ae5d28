using System.Globalization;
using static PgPermit.Benchmarks.Lab;

namespace PgPermit.Benchmarks;

/// <summary>From release 1.0.0, at the size of the reference case: 150 collections, and 1.12 million births that each have a permit.</summary>
internal static class UpgradeBenchmarks
{
    private const int Rows = 1_120_000;

    // Inserts until it has seen format 2, and prints how long its slowest insert took.
    private const string Writer = """
        SET client_min_messages = warning;
        CREATE TEMP TABLE waits (seconds float8);
        DO $$
        DECLARE
            started timestamptz;
        BEGIN
            FOR n IN 1..100000 LOOP
                started := clock_timestamp();
                INSERT INTO t1 (code, name) VALUES (n, 'name');
                INSERT INTO waits VALUES (date_part('epoch', clock_timestamp() - started));
                COMMIT;
                EXIT WHEN to_regclass('pgpermit._claim') IS NOT NULL;
                PERFORM pg_sleep(0.02);
                COMMIT;
            END LOOP;
        END $$;
        SELECT max(seconds) FROM waits
        """;

    public static async Task RunAsync(Lab lab)
    {
        var released = await lab.CopyAsync("template0");
        await lab.RunAsync("dotnet", ReleasedCli, "install", "--db", lab.Url(released));
        await lab.SqlAsync(released, $"""
            ALTER DEFAULT PRIVILEGES GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO agent; CREATE TABLE tools ({Columns});
            SELECT pgpermit.fn_grant('agent', 'registrar'), pgpermit.fn_protect('tools', role => 'observed');
            SELECT pgpermit.fn_rollout('tools', 'blocking', 'benchmark');
            {string.Concat(Enumerable.Range(1, 149).Select(n => $"CREATE TABLE t{n} ({Columns}); SELECT pgpermit.fn_protect('t{n}');"))}
            """);
        await lab.RunAsync("dotnet", [ReleasedCli, .. lab.AdmitFile(released, await lab.WriteRowsAsync(Rows))]);
        await lab.SqlAsync(released, "VACUUM ANALYZE");
        var waits = new List<double>();

        async Task<double> UpgradeAsync(string database)
        {
            using var writer = lab.Start(
                "psql", "-XqAt", "-v", "ON_ERROR_STOP=1", "-f", await lab.WriteAsync("writer.sql", [Writer]), lab.Url(database, "agent"));
            var writing = lab.FinishAsync(writer);
            while (!writing.IsCompleted && await lab.SqlAsync(database, "SELECT count(*) FROM t1") == "0")
                await Task.Delay(50, lab.Cancellation);
            var seconds = await SecondsAsync(() => lab.RunAsync(Cli, "install", "--db", lab.Url(database)));
            waits.Add(double.Parse(await writing, CultureInfo.InvariantCulture));
            await lab.ExpectAsync(database, "pgpermit.birth_registry WHERE path = 'permit'", Rows);
            return seconds;
        }

        var times = await lab.InterleaveAsync((released, UpgradeAsync));
        Report("upgrade from 1.0.0: 150 collections, 1.12 million births", $"{times[0]:F1} s", $"a writer waits {Median(waits):F1} s");
        await lab.DropAsync(released);
    }
}
