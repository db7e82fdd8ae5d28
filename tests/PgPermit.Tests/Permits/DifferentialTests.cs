using System.Text.RegularExpressions;
using CsCheck;
using Npgsql;

namespace PgPermit.Tests.Permits;

/// <summary>Runs the same histories by the short ways for one row and by the general ways, and compares all that is stored.</summary>
[Trait("Category", "Lengthy")]
public sealed partial class DifferentialTests
{
    private static readonly string[] Tables = ["coded", "serials", "parted"];

    private const string Setup = """
        CREATE TABLE coded (code text PRIMARY KEY, name text NOT NULL, wait interval);
        CREATE TABLE serials (id serial PRIMARY KEY, name text NOT NULL, wait interval DEFAULT '1 hour');
        CREATE TABLE parted (code text, name text NOT NULL, wait interval) PARTITION BY HASH (name);
        CREATE TABLE parted0 PARTITION OF parted FOR VALUES WITH (MODULUS 1, REMAINDER 0);
        SELECT pgpermit.fn_protect(t, pattern => '^[0-9]', species => '{tool}', role => 'observed') FROM unnest('{coded,serials,parted}'::text[]) t
        """;

    // Without its short ways a gate takes the general one, which also serves a request for many rows.
    private const string WithoutShortWays = """
        DO $$
        DECLARE
            f pg_proc;
        BEGIN
            FOR f IN SELECT * FROM pg_proc WHERE proname ~ '^(_gate|in_admit)_[0-9a-f]+$' LOOP
                IF f.proname ~ '^in_' THEN
                    EXECUTE format('DROP FUNCTION %s', f.oid::regprocedure);
                ELSIF f.prosrc ~ 'AND NOT pgpermit._must_recount' THEN
                    EXECUTE regexp_replace(pg_get_functiondef(f.oid), 'AND NOT (pgpermit._must_recount)', 'AND false AND \1', 'g');
                END IF;
            END LOOP;
        END $$
        """;

    private enum Way { Short, General, Many }

    private enum Act { Admit, Request, Insert, Approve, Delete, Cancel, Policy }

    [Fact]
    public async Task One_row_and_many_rows_store_the_same()
    {
        // Episodes of a few steps, each about one row.
        var steps = Gen.Select(
            Gen.Frequency((6, Gen.OneOf(Act.Admit, Act.Request, Act.Insert)), (1, Gen.Const(Act.Approve)), (2, Gen.Enum<Act>())),
            Gen.OneOf("a", "a", "a", "a", "a", "b", null), Gen.OneOf(null, "1 day", "1 day", "24 hours", "24 hours", "24 hours", "x"), Gen.Int[0, 7]);
        var history = Gen.Select(Gen.OneOf(Tables), steps.Array[6]).Array[60].Generate(new PCG(1, 20261220), null, out _)
            .SelectMany((episode, n) => episode.Item2.Select(step => new Step(
                step.Item1, episode.Item1, n % 20 == 9 ? "bad" : $"{n}", step.Item2 is null ? null : $"{step.Item2}{n}", step.Item3, step.Item4)))
            .ToArray();

        var runs = await Task.WhenAll(Enum.GetValues<Way>().Select(way => RunAsync(way, history)));

        foreach (var way in (Way[])[Way.General, Way.Many])
        {
            foreach (var (expected, actual) in runs[(int)Way.Short].Append("end").Zip(runs[(int)way].Append("end")))
                Assert.True(expected == actual, $"Short: {expected}\n{way}: {actual}");
        }

        Assert.All(
            (string[])["CONSUMED", "REQUESTED", "RESERVED", "FINALIZED", "PP001", "PP002", "PP004", "PP008", "PP011", "PP012", "PP013"],
            answer => Assert.Contains(runs[0], line => line.EndsWith($" -> {answer}", StringComparison.Ordinal)));
    }

    private static async Task<List<string>> RunAsync(Way way, Step[] history)
    {
        await using var db = await TestDatabase.CreateAsync();
        await using NpgsqlConnection owner = await db.OpenAsync("owner"), agent = await db.OpenAsync("agent"), approver = await db.OpenAsync("approver");
        await owner.ExecuteAsync($"{Setup}; SELECT pgpermit.fn_rollout(t, 'blocking', 'test') FROM unnest('{{coded,serials,parted}}'::text[]) t");
        var seen = new List<string>();
        foreach (var step in history.Prepend(new(Act.Policy, "coded", "", null, null, 0)))
        {
            var (connection, sql) = step.Act switch
            {
                Act.Approve => (approver, $"""
                    SELECT count(pgpermit.fn_approval_approve(approval_id))::text
                    FROM (SELECT * FROM pgpermit.birth_approval WHERE status = 'PENDING' ORDER BY requested_at LIMIT 2) a
                    """),
                Act.Policy => (owner, $"""
                    SELECT pgpermit.fn_protect('{step.Table}', role => '{(step.Choice % 2 == 0 ? "governed" : "observed")}') ->> 'mode';
                    SELECT pgpermit.fn_rollout('{step.Table}', '{step.Choice switch { 4 => "off", 5 => "warning", _ => "blocking" }}', 'test');
                    {(way == Way.Short ? "" : WithoutShortWays)}
                    """),
                _ => (agent, step.Sql(way)),
            };
            try
            {
                seen.Add($"{step} -> {(await connection.ListAsync<string>(sql)).FirstOrDefault()}");
            }
            catch (PostgresException e)
            {
                seen.Add($"{step} -> {e.SqlState}");
            }

            if (step.Act == Act.Policy && way != Way.Short)
            {
                Assert.Equal(0, await owner.ScalarAsync<long>(
                    "SELECT count(*) FROM pg_proc WHERE proname ~ '^(_gate|in_admit)_[0-9a-f]+$' AND prosrc !~ 'AND false.+AND false'"));
            }
        }

        return [.. seen, .. await StoredAsync(owner)];
    }

    // Every column of every table, with each id replaced by its order of appearance, and without times.
    private static async Task<IEnumerable<string>> StoredAsync(NpgsqlConnection owner)
    {
        var rows = new List<string>();
        foreach (var (table, order) in ((string, string)[])[
            ("pgpermit._permit", "id"), ("pgpermit._approval", "requested_at"), ("pgpermit._birth", "id"), ("pgpermit._event", "id"),
            ("pgpermit._live", "permit_id"), ("pgpermit._claim", "permit_id"), ("pgpermit._unconfirmed", "id"), ("pgpermit._open_concern", "record_id"),
            ("pgpermit._observation", "id"), ("coded", "code"), ("serials", "id"), ("parted", "code, name")])
        {
            // Tries that come to nothing use up numbers.
            rows.AddRange(await owner.ListAsync<string>($$"""
                SELECT '{{table}} ' || (to_jsonb(t) - '{touched_in,birth_id,record_id}'::text[]
                    - CASE WHEN '{{table}}' ~ '_birth|_event|_obs' THEN 'id' ELSE '' END
                                        || jsonb_build_object('touched', to_jsonb(t) ->> 'touched_in' IS NOT NULL))::text
                FROM {{table}} t ORDER BY {{order}}
                """));
        }

        var ids = new Dictionary<string, int>();
        return [.. rows.Select(row => Id().Replace(Time().Replace(row, "time"),
            id => $"#{(ids.TryAdd(id.Value, ids.Count) ? ids.Count - 1 : ids[id.Value])}"))];
    }

    [GeneratedRegex("[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")]
    private static partial Regex Id();

    [GeneratedRegex(@"\d{4}-\d\d-\d\dT[\d:.]+(Z|\+00:00)")]
    private static partial Regex Time();

    private sealed record Step(Act Act, string Table, string Code, string? Name, string? Wait, int Choice)
    {
        public string Sql(Way way)
        {
            (string Column, string? Value)[] all = [("code", Table == "serials" ? null : Code), ("name", Name), ("wait", Wait)];
            var given = all.Where(field => field.Value is not null).ToList();
            var payload = $"'{{{string.Join(", ", given.Select(field => $"\"{field.Column}\": \"{field.Value}\""))}}}'::jsonb";
            var labels = Choice switch { 0 => ", key => 'k'", 1 => ", actor => 'bot', tool => 't', species => 'tool'", _ => "" };
            var function = Act == Act.Admit ? "fn_birth_admit" : "fn_birth_permit_request";
            return Act switch
            {
                Act.Admit or Act.Request when way == Way.Many =>
                    $"SELECT request ->> 'status' FROM pgpermit.{function}_rows('{Table}', ARRAY[{payload}]{labels})",
                Act.Admit or Act.Request => $"SELECT status FROM pgpermit.{function}('{Table}', payload => {payload}{labels})",
                Act.Insert => $"""
                    INSERT INTO {Table} ({string.Join(", ", given.Select(field => field.Column))})
                    VALUES ({string.Join(", ", given.Select(field => $"'{field.Value}'"))}) RETURNING 'inserted'
                    """,
                Act.Delete => $"DELETE FROM {Table} WHERE name = '{Name}' RETURNING 'deleted'",
                _ => """
                    SELECT pgpermit.fn_birth_permit_cancel(permit_id) ->> 'status'
                    FROM (SELECT * FROM pgpermit.v_birth_admission_pending ORDER BY requested_at LIMIT 1) p
                    """,
            };
        }
    }
}
