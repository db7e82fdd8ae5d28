namespace PgPermit.Tests.Guards;

/// <summary>How changes and removals find their rows.</summary>
public sealed class LookupTests : DatabaseTest
{
    private const string Fill = "INSERT INTO t SELECT n::text, 0 FROM generate_series(1, 5000) n; ANALYZE t";
    private const string ChangeMany = "SELECT pgpermit.fn_row_change_rows('t', array_agg(jsonb_build_object('code', n::text, 'v', 1))) FROM generate_series(1, 500) n";

    [Theory]
    [InlineData("text")]
    [InlineData("varchar(9)")]
    [InlineData("text COLLATE \"POSIX\"")]
    [InlineData("citext")]
    public async Task An_index_on_the_code_spares_reading_the_table(string type)
    {
        await SqlAsync($"CREATE EXTENSION citext; CREATE TABLE t (code {type} PRIMARY KEY, v int); {Fill}");

        Assert.Equal(0, await ScansAsync("t", ChangeMany, """SELECT pgpermit.fn_row_change('t', '600', '{"v": 1}')""", "SELECT pgpermit.fn_row_remove('t', '700')"));
        Assert.Equal(["4999 501"], await ListAsync("SELECT count(*) || ' ' || sum(v) FROM t"));
    }

    [Theory]
    [InlineData("text")]
    [InlineData("text COLLATE \"POSIX\"")]
    public async Task A_row_that_moves_between_partitions_is_found_by_the_index(string type)
    {
        await SqlAsync($"""
            CREATE TABLE t (code {type} NOT NULL, v int) PARTITION BY LIST (v); CREATE INDEX ON t (code);
            CREATE TABLE many PARTITION OF t FOR VALUES IN (0); CREATE TABLE few PARTITION OF t DEFAULT; {Fill}
            """);

        Assert.Equal(0, await ScansAsync("many", """SELECT pgpermit.fn_row_change('t', '600', '{"v": 1}')""", "SELECT pgpermit.fn_row_remove('t', '700')"));
        Assert.Equal(["600"], await ListAsync("SELECT code FROM few"));
    }

    [Fact]
    public async Task Without_an_index_many_rows_share_one_reading_and_one_writing_scan()
    {
        await SqlAsync($"CREATE TABLE t (code text NOT NULL, v int); {Fill}");

        Assert.Equal(2, await ScansAsync("t", ChangeMany));
    }

    /// <summary>Guards t, commits the statements, and counts how often they read all of the relation.</summary>
    private async Task<long> ScansAsync(string relation, params string[] statements)
    {
        await ProtectAsync("t", policy: new() { Guard = ["v"], GuardDelete = true });
        await using var agent = await Db.OpenAsync("agent");
        var scans = $"SELECT pg_stat_get_xact_numscans('{relation}'::regclass)";

        await agent.ExecuteAsync("BEGIN");
        var before = await agent.ScalarAsync<long>(scans);
        foreach (var statement in statements)
            await agent.ExecuteAsync(statement);
        await agent.ExecuteAsync("SET CONSTRAINTS ALL IMMEDIATE");
        var after = await agent.ScalarAsync<long>(scans);
        await agent.ExecuteAsync("COMMIT");
        return after - before;
    }
}
