using static PgPermit.Benchmarks.Lab;

namespace PgPermit.Benchmarks;

/// <summary>The reference case from nothing to blocking, while a client inserts into one table after the other.</summary>
internal static class PolicyBenchmarks
{
    private const int Tables = 150;
    private const int Rows = 1_120_000;

    // Any error but a blocking gate's refusal ends pgbench with a failure, and so does a refusal by a gate that is not blocking.
    private const string Writer = """
        CREATE FUNCTION write(n int) RETURNS void LANGUAGE plpgsql AS $$ BEGIN
            EXECUTE format('INSERT INTO t%s (code, name) VALUES (gen_random_uuid(), ''new'')', n);
        EXCEPTION WHEN SQLSTATE 'PP001' THEN
            IF NOT EXISTS (SELECT FROM pgpermit.collection_registry WHERE collection_name = 't' || n AND mode = 'blocking') THEN RAISE; END IF;
        END $$;
        """;

    public static async Task RunAsync(Lab lab)
    {
        var names = Enumerable.Range(1, Tables).Select(n => $"t{n}").ToList();
        var bare = await lab.CopyAsync("sandbox");
        await lab.SqlAsync(bare, Writer + string.Concat(names.Select((name, index) => $"""
            CREATE TABLE {name} ({Columns});
            INSERT INTO {name} (code, name) SELECT 'DOT-' || n, 'name ' || n FROM generate_series({index + 1}, {Rows}, {Tables}) n;
            """)) + "VACUUM ANALYZE");
        var off = await lab.CopyAsync(bare);
        await lab.SqlAsync(off, string.Concat(names.Select(name => $"SELECT pgpermit.fn_protect('{name}');")) + "VACUUM ANALYZE");
        var file = await lab.WriteAsync("pgpermit.toml", ["[defaults]", "mode = 'blocking'", .. names.Select(name => $"[collections.{name}]")]);
        var writes = await lab.WriteAsync("writes.sql", [$"\\set n random(1, {Tables})", "SELECT write(:n)"]);

        async Task<double> UnderWritersAsync(string database, Func<Task> work)
        {
            using var writers = lab.Start("pgbench", "-n", "-c", "2", "--rate=50", "--time=3600", "-f", writes, lab.Url(database, "agent"));
            try
            {
                var seconds = await SecondsAsync(work);
                if (writers.HasExited || await lab.SqlAsync(database, "SELECT count(*) FROM pg_stat_activity WHERE usename = 'agent'", "postgres") != "2")
                    throw new InvalidOperationException("A write failed before its table's switch, so the measurement is void.");
                await lab.RunAsync(Cli, "verify", "--db", lab.Url(database));
                return seconds;
            }
            finally
            {
                writers.Kill();
            }
        }

        // The backfill alone is one session's work too, without a start of the command for each table.
        var backfills = string.Concat(names.Select(name =>
            $"DO $$ BEGIN WHILE pgpermit.fn_backfill_step('{name}') ->> 'phase' <> 'done' LOOP COMMIT; END LOOP; END $$;"));
        var times = await lab.InterleaveAsync(
            (off, db => UnderWritersAsync(db, () => lab.SqlAsync(db, backfills))),
            (bare, db => UnderWritersAsync(db, () => lab.RunAsync(Cli, "policy", "apply", file, "--db", lab.Url(db)))));
        Report("`policy apply`: 150 tables, 1.12 million rows, from nothing to blocking", $"{times[1]:F1} s; backfill alone {times[0]:F1} s",
            $"{times[1] / times[0]:F1}× the time; no write failed", "2× or less", times[1] / times[0] <= 2);
        await lab.DropAsync(bare);
        await lab.DropAsync(off);
    }
}
