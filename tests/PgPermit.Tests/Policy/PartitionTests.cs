namespace PgPermit.Tests.Policy;

public sealed class PartitionTests : DatabaseTest
{
    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await SqlAsync("""
            CREATE TABLE t (code text NOT NULL, region int NOT NULL, PRIMARY KEY (code, region)) PARTITION BY LIST (region);
            CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
            CREATE TABLE t2 (region int NOT NULL, code text NOT NULL);
            ALTER TABLE t ATTACH PARTITION t2 FOR VALUES IN (2)
            """);
        await ProtectAsync("t");
    }

    [Theory]
    [InlineData("t", 1)]
    [InlineData("t2", 2)]
    [InlineData("t3a", 3)]
    public async Task Inserts_through_the_parent_a_leaf_or_a_later_leaf_are_gated_under_the_parent(string target, int region)
    {
        await SqlAsync("CREATE TABLE t3 PARTITION OF t FOR VALUES IN (3) PARTITION BY LIST (code); CREATE TABLE t3a PARTITION OF t3 DEFAULT");
        var insert = $"INSERT INTO {target} (code, region) VALUES ('a', {region})";
        await FailsAsync("PP001", "cms", insert);

        await Agent.Permits.RequestAsync(Row(target, $$"""{"code": "a", "region": {{region}}}"""));
        await Db.ExecuteAsync("cms", insert);

        Assert.Equal(["a permit"], await BirthsAsync("t"));
        Assert.Empty(await VerifyAsync());
    }

    [Theory]
    [InlineData(Mode.Blocking)]
    [InlineData(Mode.Off)]
    public async Task A_row_that_moves_between_partitions_needs_no_permit_and_keeps_its_birth(Mode mode)
    {
        await AdmitAsync("a", "b");
        await Owner.Rollout.SetModeAsync("t", mode, "test");

        await Db.ExecuteAsync("cms", "UPDATE t SET region = 2; UPDATE t SET region = 1 WHERE code = 'a'");

        Assert.Equal(["a permit", "b permit"], await BirthsAsync("t"));
        Assert.Equal(2, await CountAsync("pgpermit.birth_registry"));
    }

    [Theory]
    [InlineData("UPDATE t SET code = 'z', region = 2", "PP001")]
    [InlineData("UPDATE t SET code = 'z'", "PP001")]
    [InlineData("DELETE FROM t; INSERT INTO t VALUES ('a', 2)", "PP001")]
    [InlineData("INSERT INTO t VALUES ('a', 2)", "PP004")]
    [InlineData("UPDATE t SET region = 2; INSERT INTO t VALUES ('a', 1)", "PP004")]
    [InlineData("ALTER TABLE t DETACH PARTITION t1; INSERT INTO t VALUES ('a', 2)", "PP004")]
    public async Task Nothing_else_passes_for_a_move(string statements, string sqlState)
    {
        await AdmitAsync("a");

        await FailsAsync(sqlState, "owner", statements);
    }

    [Fact]
    public async Task Rows_of_an_attached_partition_are_found_by_verify()
    {
        await SqlAsync("""
            CREATE TABLE t3 (LIKE t); INSERT INTO t3 VALUES ('x', 3), ('y', 3);
            ALTER TABLE t ATTACH PARTITION t3 FOR VALUES IN (3)
            """);

        Assert.Equal(["orphans 2"], await VerifyAsync());
        Assert.Equal(["x", "y"], await ListAsync("SELECT entity_code FROM pgpermit.v_birth_orphan WHERE collection_name = 't' ORDER BY 1"));
    }

    [Fact]
    public async Task Truncating_a_partition_retires_only_its_births()
    {
        await AdmitAsync("a", "b");
        await SqlAsync("UPDATE t SET region = 2 WHERE code = 'b'");

        await SqlAsync("TRUNCATE t1");
        Assert.Equal(["b permit"], await BirthsAsync("t"));
        await SqlAsync("TRUNCATE t");
        Assert.Empty(await BirthsAsync("t"));
    }

    [Fact]
    public async Task A_disabled_trigger_on_one_leaf_is_found_and_repaired()
    {
        await SqlAsync("ALTER TABLE t2 DISABLE TRIGGER pgpermit_insert");
        Assert.Equal(["tampered_gate 1"], await VerifyAsync());

        await Owner.Policy.ProtectAsync("t");

        await FailsAsync("PP001", "cms", "INSERT INTO t VALUES ('a', 2)");
    }

    [Fact]
    public async Task A_renamed_column_is_followed_in_every_leaf()
    {
        await AdmitAsync("a");
        await SqlAsync("ALTER TABLE t RENAME code TO label");

        await FailsAsync("PP001", "cms", "INSERT INTO t VALUES ('b', 2)");
        await Agent.Permits.AdmitAsync(Row("t", """{"label": "b", "region": 2}"""));
        await SqlAsync("UPDATE t SET region = 2; DELETE FROM t WHERE label = 'a'");

        Assert.Equal(["b permit"], await BirthsAsync("t"));
    }

    [Fact]
    public async Task A_protected_table_cannot_slip_under_a_parent()
    {
        var error = await FailsAsync("0A000", "owner", "CREATE TABLE p (LIKE payees) PARTITION BY LIST (code); ALTER TABLE p ATTACH PARTITION payees DEFAULT");

        Assert.Contains("unprotect", error.MessageText);
    }

    private Task<Admission> AdmitAsync(params string[] codes) =>
        Agent.Permits.AdmitRowsAsync(new() { Collection = "t" }, Rows(codes.Select(code => $$"""{"code": "{{code}}", "region": 1}""")));
}
