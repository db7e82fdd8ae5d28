namespace PgPermit.Tests.Gate;

/// <summary>Counts the tuples that a write reads, which unlike its time is the same on every machine.</summary>
public sealed class CostTests : DatabaseTest
{
    [Fact]
    public async Task A_delete_finds_codes_of_any_collation_by_their_index()
    {
        await SqlAsync("""CREATE TABLE t (code text COLLATE "C" PRIMARY KEY); INSERT INTO t SELECT n FROM generate_series(10001, 15000) n; ANALYZE t""");
        await ProtectAsync("t");

        Assert.InRange(await Db.TuplesReadAsync("cms", "DELETE FROM t WHERE code <= '10100'"), 100, 1000);
    }

    [Fact]
    public async Task An_approved_file_without_codes_is_linear_whatever_tells_its_rows_apart()
    {
        await SqlAsync("CREATE EXTENSION citext; CREATE TABLE t (id serial PRIMARY KEY, mail citext)");
        await ProtectAsync("t", policy: new() { Role = GovernanceRole.Governed });
        const string Admit = "SELECT pgpermit.fn_birth_admit_rows('t', array_agg(jsonb_build_object('mail', 'm' || n))) FROM generate_series(1, 800) n";
        await Db.ExecuteAsync("agent", Admit);
        await Approver.Approvals.ApproveAsync((await Approver.Approvals.ListAsync())[0].ApprovalId);

        Assert.InRange(await Db.TuplesReadAsync("agent", Admit), 800, 20 * 800);
        Assert.Equal(800, await CountAsync("t"));
    }

    [Fact]
    public async Task A_request_that_waits_costs_plain_writers_nothing()
    {
        await SqlAsync($"CREATE TABLE t (id serial PRIMARY KEY, {string.Join(", ", Enumerable.Range(0, 12).Select(n => $"c{n} int"))})");
        await Owner.Policy.ProtectAsync("t");
        await Db.ExecuteAsync("agent", EverySet(columns: 12));

        Assert.InRange(await Db.TuplesReadAsync("cms", "INSERT INTO t (c0) VALUES (1); INSERT INTO t (c0) VALUES (1), (2)"), 0, 20);
    }

    [Fact]
    public async Task An_approved_file_is_linear_however_many_sets_of_columns_it_names()
    {
        await SqlAsync($"CREATE TABLE t (id serial PRIMARY KEY, {string.Join(", ", Enumerable.Range(0, 8).Select(n => $"c{n} int"))})");
        await ProtectAsync("t", policy: new() { Role = GovernanceRole.Governed });
        await Db.ExecuteAsync("agent", EverySet(columns: 8));
        await Approver.Approvals.ApproveAsync((await Approver.Approvals.ListAsync())[0].ApprovalId);

        Assert.InRange(await Db.TuplesReadAsync("agent", EverySet(columns: 8)), 255, 20 * 255);
        Assert.Equal(255, await CountAsync("t"));
    }

    [Fact]
    public async Task An_admission_writes_its_row_its_permit_and_its_birth_and_approving_a_file_rewrites_no_permit()
    {
        const string Written = """
            SELECT relname || ' ' || n_tup_ins + n_tup_upd + n_tup_del FROM pg_stat_xact_user_tables
            WHERE n_tup_ins + n_tup_upd + n_tup_del > 0 ORDER BY relname
            """;
        var filed = await As("agent2").Permits.AdmitRowsAsync(
            new() { Collection = "payees" }, Rows("""{"code": "1", "name": "a"}""", """{"code": "2", "name": "a"}"""));
        await using var agent = await Db.OpenAsync("agent");
        await using var approver = await Db.OpenAsync("approver");

        await agent.ExecuteAsync("BEGIN; SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-1', name => 'a')");
        await approver.ExecuteAsync($"BEGIN; SELECT pgpermit.fn_approval_approve('{filed.ApprovalId}')");

        Assert.Equal(["_birth 1", "_permit 1", "dot_tools 1"], await agent.ListAsync<string>(Written));
        Assert.Equal(["_approval 2", "_event 1", "_vote 1"], await approver.ListAsync<string>(Written));
    }

    private static string EverySet(int columns) => $"""
        SELECT pgpermit.fn_birth_admit_rows('t', ARRAY(
            SELECT jsonb_object_agg('c' || bit, 1) FROM generate_series(1, {(1 << columns) - 1}) n, generate_series(0, {columns - 1}) bit
            WHERE n >> bit & 1 = 1 GROUP BY n))
        """;
}
