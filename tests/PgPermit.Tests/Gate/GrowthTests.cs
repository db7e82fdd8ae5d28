using System.Text.RegularExpressions;

namespace PgPermit.Tests.Gate;

/// <summary>Counts calls and characters, which unlike times are the same on every machine.</summary>
public sealed class GrowthTests : DatabaseTest
{
    [Theory]
    [InlineData("")]
    [InlineData("PARTITION BY LIST (region); CREATE TABLE rest PARTITION OF t DEFAULT")]
    public async Task Filling_a_new_column_makes_the_gate_look_at_the_table_no_more_than_a_few_times(string partitioning)
    {
        await SqlAsync($"CREATE TABLE t (region int, code text, iban text) {partitioning}; INSERT INTO t SELECT 1, n, n FROM generate_series(1, 300) n");
        await ProtectAsync("t", policy: new() { Guard = ["iban"] });
        await SqlAsync("ALTER TABLE t ADD extra int");
        await using var session = await Db.OpenAsync("postgres");

        await session.ExecuteAsync("BEGIN; SET LOCAL track_functions = 'all'; SET LOCAL ROLE cms; UPDATE t SET extra = 1");

        // A few cheap calls for each row. Reading the table's layout takes dozens.
        Assert.InRange(await session.ScalarAsync<long>("SELECT sum(calls)::bigint FROM pg_stat_xact_user_functions"), 1, 300 * 6);
    }

    [Fact]
    public async Task A_gate_grows_in_proportion_to_its_columns_and_does_not_repeat_its_policy()
    {
        var (narrow, wide) = (await GateOfAsync(50), await GateOfAsync(200));

        Assert.InRange(wide.Length, narrow.Length, 4 * narrow.Length);
        Assert.InRange(Regex.Count(narrow, "a mark in the policy"), 0, 1);
    }

    [Fact]
    public async Task A_template_that_asks_for_an_unknown_part_is_an_error()
    {
        var error = await Db.FailsAsync("owner", """SELECT pgpermit._fill('IF {{chek}} THEN', '{"check": "true"}'::jsonb)""");

        Assert.Contains("chek", error.MessageText);
    }

    private async Task<string> GateOfAsync(int columns)
    {
        var table = $"wide_{columns}";
        await SqlAsync($"CREATE TABLE {table} (code text PRIMARY KEY, {string.Join(", ", Enumerable.Range(1, columns).Select(n => $"c{n} text"))})");
        await ProtectAsync(table, policy: new() { GuardAll = true, GuardDelete = true, CompositionLevel = "a mark in the policy" });
        return await Db.ScalarAsync<string>("owner", $"""
            SELECT prosrc FROM pg_proc JOIN pg_trigger ON tgfoid = pg_proc.oid WHERE tgrelid = '{table}'::regclass AND tgname = 'pgpermit_insert'
            """);
    }
}
