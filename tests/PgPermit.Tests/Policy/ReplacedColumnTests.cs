namespace PgPermit.Tests.Policy;

/// <summary>A column gives way to one of the same name and type. The table looks as it did, but its columns have other numbers.</summary>
public sealed class ReplacedColumnTests : DatabaseTest
{
    public static TheoryData<string, bool, bool> Cases
    {
        get
        {
            var cases = new TheoryData<string, bool, bool>();
            foreach (var last in (string[])["code", "iban"])
            {
                foreach (var (isPartitioned, isGuarded) in new[] { (false, false), (false, true), (true, false), (true, true) })
                    cases.Add(last, isPartitioned, isGuarded);
            }

            return cases;
        }
    }

    [Theory]
    [MemberData(nameof(Cases))]
    public async Task A_session_that_has_written_before_goes_by_the_new_column(string last, bool isPartitioned, bool isGuarded)
    {
        await SqlAsync($"CREATE TABLE t (region int, note text, {(last == "code" ? "iban" : "code")} text, {last} text)"
            + (isPartitioned ? " PARTITION BY LIST (region); CREATE TABLE rest PARTITION OF t DEFAULT" : ""));
        await ProtectAsync("t", policy: new() { Role = GovernanceRole.Observed, Guard = isGuarded ? ["iban"] : null, GuardDelete = isGuarded });
        await using var session = await Db.OpenAsync("agent");
        async Task WriteInEveryWayAsync(string code)
        {
            await session.ExecuteAsync($$"""SELECT pgpermit.fn_birth_permit_request('t', '{{code}}', payload => '{"iban": null}')""");
            Assert.Equal("PP002", (await session.FailsAsync($"INSERT INTO t (code, iban) VALUES ('{code}', 'bad')")).SqlState);
            await session.ExecuteAsync($"INSERT INTO t (code) VALUES ('{code}')");
            await session.ExecuteAsync($$"""SELECT pgpermit.fn_birth_admit('t', '{{code}}2', payload => '{"iban": "good"}')""");
            await session.ExecuteAsync($"UPDATE t SET note = 'free' WHERE code = '{code}'");
            Assert.Equal("PP001", (await session.FailsAsync($"UPDATE t SET code = 'forged' WHERE code = '{code}'")).SqlState);
            if (isGuarded)
            {
                Assert.Equal("PP001", (await session.FailsAsync($"UPDATE t SET iban = 'bad' WHERE code = '{code}'")).SqlState);
                await session.ExecuteAsync($$"""SELECT pgpermit.fn_row_change('t', '{{code}}', '{"iban": "new"}')""");
            }

            await session.ExecuteAsync(isGuarded ? $"SELECT pgpermit.fn_row_remove('t', '{code}')" : $"DELETE FROM t WHERE code = '{code}'");
        }

        await WriteInEveryWayAsync("A");
        await SqlAsync($"ALTER TABLE t ADD copy text; UPDATE t SET copy = {last}; ALTER TABLE t DROP {last}; ALTER TABLE t RENAME copy TO {last}");
        await WriteInEveryWayAsync("B");

        Assert.Equal(["A2 good", "B2 good"], await ListAsync("SELECT code || ' ' || iban FROM t ORDER BY 1"));
        Assert.Empty(await VerifyAsync());
    }

    [Theory]
    [InlineData("code")]
    [InlineData("iban")]
    public async Task A_column_that_is_renamed_stays_enforced_when_others_take_the_two_names(string last)
    {
        await CreateAsync($"{(last == "code" ? "iban" : "code")} text, former text, {last} text");
        await using var warm = await Db.OpenAsync("cms");
        await warm.ExecuteAsync("UPDATE t SET former = 'free'");

        await SqlAsync($"ALTER TABLE t DROP former; ALTER TABLE t RENAME {last} TO former; ALTER TABLE t ADD {last} text");

        Assert.Equal(SqlStates.GateBroken, (await warm.FailsAsync("UPDATE t SET former = 'bad'")).SqlState);
        await FailsAsync(SqlStates.GateBroken, "cms", "UPDATE t SET former = 'bad'");
        Assert.Contains((await Owner.Findings.GetStatusAsync()).Findings, finding => finding.Kind == "columns_in_doubt");
    }

    /// <summary>The writer's snapshot shows the columns as they were noted before the first change.</summary>
    [Theory]
    [InlineData("DROP iban, ADD iban text", "iban", "READ COMMITTED")]
    [InlineData("DROP iban, ADD iban text", "iban", "REPEATABLE READ")]
    [InlineData("RENAME iban TO account", "account", "REPEATABLE READ")]
    [InlineData("RENAME code TO label", "label", "REPEATABLE READ")]
    public async Task What_protect_has_noted_is_followed_through_the_next_rename(string change, string column, string level)
    {
        await CreateAsync("code text, iban text");
        await using var writer = await Db.OpenAsync("cms");
        await writer.ExecuteAsync($"BEGIN ISOLATION LEVEL {level}; SELECT 1");

        await SqlAsync($"ALTER TABLE t {change}");
        await Owner.Policy.ProtectAsync("t");
        await SqlAsync($"ALTER TABLE t RENAME {column} TO renamed");

        Assert.Equal("PP001", (await writer.FailsAsync("UPDATE t SET renamed = 'bad'")).SqlState);
    }

    [Theory]
    [InlineData(Mode.Blocking, null)]
    [InlineData(Mode.Blocking, 5)]
    [InlineData(Mode.Warning, null)]
    [InlineData(Mode.Warning, 5)]
    public async Task A_snapshot_from_before_protect_follows_the_columns_exactly(Mode mode, int? newMaxWaiting)
    {
        await CreateAsync("code text, junk int, iban text, note text", mode);
        await using var old = await Db.OpenAsync("cms");
        await old.ExecuteAsync("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");

        await SqlAsync("ALTER TABLE t RENAME code TO sku");
        await Owner.Policy.ProtectAsync("t", new() { MaxWaiting = newMaxWaiting });
        await SqlAsync("ALTER TABLE t DROP junk; ALTER TABLE t RENAME iban TO former; ALTER TABLE t ADD iban text; ALTER TABLE t RENAME sku TO label");

        await old.ExecuteAsync("UPDATE t SET note = 'free'");
        if (mode == Mode.Blocking)
        {
            Assert.Equal(SqlStates.GateBroken, (await old.FailsAsync("UPDATE t SET former = 'bad'")).SqlState);
            return;
        }

        await old.ExecuteAsync("UPDATE t SET former = 'bad'; INSERT INTO t (label) VALUES ('B'); COMMIT");
        Assert.Contains("B violation", await BirthsAsync("t"));
        Assert.Equal(["A {former}"], await ListAsync("SELECT entity_code || ' ' || columns::text FROM pgpermit.edit_registry"));
    }

    private async Task CreateAsync(string columns, Mode mode = Mode.Blocking)
    {
        await SqlAsync($"CREATE TABLE t ({columns}); INSERT INTO t (code) VALUES ('A')");
        await ProtectAsync("t", mode, new() { Guard = ["iban"] });
    }
}
