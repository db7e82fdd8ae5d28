namespace PgPermit.Tests.Guards;

/// <summary>Guards on tables as they really are.</summary>
public sealed class GuardedTableTests : GuardTest
{
    private const string Partitioned = """
        CREATE TABLE accounts (code text, region text, iban text, credit int) PARTITION BY LIST (region);
        CREATE TABLE north PARTITION OF accounts FOR VALUES IN ('n'); CREATE TABLE other PARTITION OF accounts DEFAULT;
        INSERT INTO accounts VALUES ('A', 'n', 'a'), ('B', 'n', 'b')
        """;

    [Fact]
    public async Task Composite_and_generated_codes_name_their_rows()
    {
        await SqlAsync("""
            CREATE TABLE t (id bigint GENERATED ALWAYS AS IDENTITY, day date DEFAULT '2024-03-25', iban text, PRIMARY KEY (id, day));
            INSERT INTO t (iban) VALUES ('a'), ('b')
            """);
        await ProtectAsync("t", policy: new() { GuardAll = true, GuardDelete = true });

        await Agent.Permits.ChangeAsync(Row("t", """{"iban": "x"}""") with { Code = """["1", "2024-03-25"]""" });
        await Agent.Permits.RemoveAsync(Row("t", """{"id": 2, "day": "2024-03-25"}"""));
        await Agent.Permits.AdmitRowsAsync(
            new() { Collection = "t", OrChange = true }, Rows("""{"id": 1, "day": "2024-03-25", "iban": "y"}""", """{"iban": "new"}"""));

        Assert.Equal(["1 y", "3 new"], await ListAsync("SELECT id || ' ' || iban FROM t ORDER BY id"));
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task Rows_that_share_a_code_share_no_permit()
    {
        await SqlAsync("CREATE TABLE accounts (code text, iban text, credit int); INSERT INTO accounts VALUES ('A', 'a'), ('B', 'b'), ('B', 'c')");
        await ProtectAsync("accounts", policy: Guarded);
        Assert.Contains("several rows", (await RefusedAsync(PgPermitError.InvalidRequest, Agent.Permits.AdmitAsync(Iban("B", "x")))).Message);
        await Agent.Permits.RequestAsync(Iban("A", "x"));
        await PastTheGateAsync("INSERT INTO accounts VALUES ('A', 'a')");

        await FailsAsync("PP001", "cms", "UPDATE accounts SET iban = 'x' WHERE code = 'A'");

        Assert.Equal(["duplicate_code 2"], await VerifyAsync());
    }

    [Fact]
    public async Task Rows_that_swap_values_need_a_permit_each()
    {
        const string Swap = "UPDATE accounts SET iban = CASE iban WHEN 'a' THEN 'b' ELSE 'a' END";
        await GuardAsync();
        await FailsAsync("PP001", "cms", Swap);
        await Agent.Permits.RequestAsync(Iban("A", "b"));
        await FailsAsync("PP001", "cms", Swap);
        await Agent.Permits.RequestAsync(Iban("B", "a"));

        await CmsAsync(Swap);

        Assert.Equal("A b, B a", await IbansAsync());
        Assert.Empty(await VerifyAsync());
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task A_row_moves_between_partitions_freely_and_smuggles_nothing(bool guardsRemovals)
    {
        await SqlAsync(Partitioned);
        await ProtectAsync("accounts", policy: Guarded with { GuardDelete = guardsRemovals });
        await CmsAsync("UPDATE accounts SET region = 's'; UPDATE accounts SET region = 'n'");

        foreach (var write in (string[])
        [
            "UPDATE accounts SET region = 's', iban = 'x' WHERE code = 'A'", "UPDATE north SET iban = 'x'",
            "WITH d AS (DELETE FROM accounts WHERE code = 'A' RETURNING code) INSERT INTO accounts SELECT code, 's', 'x' FROM d",
            "WITH d AS (DELETE FROM north WHERE code = 'A' RETURNING code) INSERT INTO north SELECT code, 'n', 'x' FROM d",
            "WITH d AS (DELETE FROM accounts RETURNING *) INSERT INTO accounts SELECT code, 's', translate(iban, 'ab', 'ba') FROM d",
        ])
        {
            await FailsAsync("PP001", "cms", write);
        }

        await FailsAsync("PP004", "cms", "WITH i AS (INSERT INTO other VALUES ('A', 's', 'x') RETURNING 1) DELETE FROM north USING i WHERE code = 'A'");
        await Agent.Permits.ChangeAsync(Account("A", """{"region": "s", "iban": "x"}"""));
        Assert.Equal("A x", await IbansAsync("other"));
        Assert.Equal(["A legacy", "B legacy"], await BirthsAsync("accounts"));
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task Partitions_cannot_be_emptied_unseen()
    {
        await SqlAsync(Partitioned);
        await ProtectAsync("accounts", policy: Guarded);

        await FailsAsync("PP001", "cms", "TRUNCATE north");
        await FailsAsync("PP001", "cms", "DELETE FROM north");
        await CmsAsync("TRUNCATE other");
        await SqlAsync("CREATE TABLE late PARTITION OF accounts FOR VALUES IN ('l')");
        Assert.Equal(["tampered_gate 1"], await VerifyAsync());
        await SqlAsync("DROP TABLE north");

        Assert.Contains("findings ack drift", (await Printed.RepairAllAsync(Db))[^1]);
    }

    [Fact]
    public async Task Cascades_and_other_triggers_write_like_anyone_else()
    {
        await SqlAsync("""
            CREATE TABLE banks (iban text PRIMARY KEY, note text); INSERT INTO banks VALUES ('a'), ('b');
            CREATE TABLE accounts (code text PRIMARY KEY, iban text REFERENCES banks ON UPDATE CASCADE ON DELETE CASCADE, credit int);
            INSERT INTO accounts VALUES ('A', 'a'), ('B', 'b');
            CREATE FUNCTION raise() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN UPDATE accounts SET credit = 9; RETURN NULL; END';
            CREATE TRIGGER raise AFTER UPDATE OF note ON banks EXECUTE FUNCTION raise()
            """);
        await ProtectAsync("accounts", policy: Guarded);
        const string Cascades = "UPDATE banks SET iban = 'x' WHERE iban = 'a'; DELETE FROM banks WHERE iban = 'b'";
        foreach (var write in Cascades.Split(';').Append("UPDATE banks SET note = 'n'"))
            await FailsAsync("PP001", "cms", write);

        await Agent.Permits.RequestAsync(Iban("A", "x"));
        await Agent.Permits.RequestAsync(Removal("B"));
        await CmsAsync(Cascades);

        Assert.Equal(["A change iban permit", "B remove permit"], await EditsAsync());
    }

    [Fact]
    public async Task Asking_reveals_no_row_or_column_that_the_requester_cannot_read()
    {
        await GuardAsync(GovernanceRole.Governed);
        await SqlAsync("""
            ALTER TABLE accounts ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON accounts USING (code = 'A');
            REVOKE SELECT ON accounts FROM agent2, cms; GRANT SELECT (code, credit) ON accounts TO agent2
            """);

        var hidden = await RefusedAsync(PgPermitError.NoSuchRow, Agent.Permits.AdmitAsync(Iban("B", "b")));
        var absent = await RefusedAsync(PgPermitError.NoSuchRow, Agent.Permits.AdmitAsync(Iban("Z", "b")));
        Assert.Equal(absent.Message.Replace('Z', 'B'), hidden.Message);
        await RefusedAsync(PgPermitError.NotAllowed, As("agent2").Permits.AdmitAsync(Iban("A", "a")));
        Assert.DoesNotContain("A", (await FailsAsync("PP001", "cms", "UPDATE accounts SET iban = 'x'")).MessageText);

        var removal = (await As("agent2").Permits.RemoveAsync(Account("A"))).PermitId!.Value;
        Assert.Equal("""{"credit": 0}""", (await As("agent2").Permits.GetAsync(removal)).OldValues!.Value.GetRawText());
        Assert.Null((await Agent.Permits.GetAsync(removal)).OldValues);
    }

    [Fact]
    public async Task A_change_that_row_security_drops_is_no_success()
    {
        await GuardAsync();
        await SqlAsync("ALTER TABLE accounts ENABLE ROW LEVEL SECURITY; CREATE POLICY see ON accounts FOR SELECT USING (true)");

        await RefusedAsync(PgPermitError.StalePermit, Agent.Permits.AdmitAsync(Iban("A", "x")));

        Assert.Empty(await EditsAsync());
    }

    [Fact]
    public async Task Old_values_that_a_requester_makes_up_give_a_permit_that_fits_nothing()
    {
        await GuardAsync();

        await Db.ExecuteAsync("agent", """
            SELECT pgpermit.in_request('reserve', 'accounts', 'A', NULL, '{"iban": "x"}', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL,
                ROW('change', ARRAY['{"code": "A", "iban": "harmless"}'::jsonb], NULL)::pgpermit._sighting)
            """);

        await FailsAsync("PP009", "agent", "UPDATE accounts SET iban = 'x' WHERE code = 'A'");
    }

    [Fact]
    public async Task Each_type_tells_a_change_from_the_same_value_under_any_settings()
    {
        (string Type, string Value, string Same, string Other)[] types =
        [
            ("numeric", "1.5", "1.50", "-1.5"), ("timestamptz", "2024-01-01 10:00Z", "2024-01-01 11:00+01", "2024-01-01 10:00:00.000001Z"),
            ("jsonb", """{"a": 1.0, "b": "1.0"}""", """{"b": "1.0", "a": 1}""", """{"a": 1, "b": "1"}"""), ("json", "null", " null", "0"),
            ("float8", "0.1", "1e-1", "0.10000000000000002"), ("int[]", "{1,2}", "{1, 2}", "{2,1}"), ("bytea", "a", "\\x61", "b"),
            ("point", "(1,2)", "1,2", "(2,1)"), ("interval", "1 hour", "60 min", "1 day"), ("citext", "a", "a", "A"), ("char(3)", "a", "a ", "b"),
        ];
        string Each(Func<(string Type, string Value, string Same, string Other), int, string> part) => string.Join(", ", types.Select(part));
        await SqlAsync($"""
            CREATE EXTENSION citext; CREATE TABLE t (code text PRIMARY KEY, {Each((t, i) => $"c{i} {t.Type} DEFAULT '{t.Value}'")});
            INSERT INTO t VALUES ('A')
            """);
        await ProtectAsync("t", policy: new() { GuardAll = true });
        await Agent.Permits.AdmitAsync(Row("t", """{"code": "B"}"""));
        const string Odd = "SET extra_float_digits = -3; SET TimeZone = 'Asia/Tokyo'; SET bytea_output = escape; SET IntervalStyle = iso_8601";

        await CmsAsync($"{Odd}; UPDATE t SET {Each((t, i) => $"c{i} = '{t.Same}'")}");
        foreach (var (i, type) in types.Index())
        {
            await FailsAsync("PP001", "cms", $"{Odd}; UPDATE t SET c{i} = '{type.Other}'");
            var value = type.Type.StartsWith("json", StringComparison.Ordinal) ? $"'{type.Other}'::jsonb" : $"'{type.Other}'";
            await Db.ExecuteAsync("agent", $"{Odd}; SELECT pgpermit.fn_row_change('t', 'A', jsonb_build_object('c{i}', {value}))");
        }

        Assert.Equal(types.Length, await CountAsync("pgpermit.edit_registry"));
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task Columns_may_have_the_names_that_the_gate_uses()
    {
        string[] names = ["o", "n", "d", "b", "p", "g", "k", "f", "e", "c", "t", "later", "edits", "layout", "typed", "given", "part", "it's {{id}}"];
        await SqlAsync($"CREATE TABLE t (code text PRIMARY KEY, {string.Join(", ", names.Select(name => $"\"{name}\" int"))}); INSERT INTO t VALUES ('A')");
        await ProtectAsync("t", policy: new() { GuardAll = true, GuardDelete = true });

        await Agent.Permits.ChangeAsync(Row("t", $$"""{"code": "A", {{string.Join(", ", names.Select(name => $"\"{name}\": 1"))}}}"""));
        await Agent.Permits.AdmitAsync(Row("t", """{"code": "B"}"""));
        await Agent.Permits.RemoveAsync(Row("t", """{"code": "B"}"""));

        await FailsAsync("PP001", "cms", "UPDATE t SET later = 2");
        Assert.Empty(await VerifyAsync());
    }
}
