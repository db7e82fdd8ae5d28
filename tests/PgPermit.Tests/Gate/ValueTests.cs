namespace PgPermit.Tests.Gate;

/// <summary>Bound columns are compared by their type, and no other column is read.</summary>
public sealed class ValueTests : DatabaseTest
{
    [Theory]
    [InlineData("json", """{"role": "user"}""", """'{"role":"admin","role":"user"}'""", """'{ "role":"user" }'""")]
    [InlineData("json", """{"a": [{"b:": ":"}]}""", """'{"a":[{"b:":1,"b:":":"}]}'""", """'{"a":[{"b:":":"}]}'""")]
    [InlineData("json", """{"a": "x"}""", """'{"a":"\u0000"}'""", """'{"a":"\u0078"}'""")]
    [InlineData("document", """{"role": "user"}""", """'{"role":"admin","role":"user"}'""", """'{ "role":"user" }'""")]
    [InlineData("json", "null", "'null'", "NULL")]
    [InlineData("jsonb", "null", "'null'", "NULL")]
    [InlineData("jsonb[]", "\"{NULL}\"", "ARRAY['null'::jsonb]", "ARRAY[NULL::jsonb]")]
    [InlineData("int[]", "[1, 2]", "'[0:1]={1,2}'", "'{1,2}'")]
    [InlineData("int[]", "null", "'{}'", "NULL")]
    [InlineData("int2vector", "\"1 2\"", "'2 1'", "'1 2'")]
    [InlineData("pair", "null", "ROW(NULL, NULL)", "NULL")]
    [InlineData("box", "\"(1,1),(0,0)\"", "'(2,2),(1,1)'", "'(0,0),(1,1)'")]
    [InlineData("text COLLATE caseless", "\"abc\"", "'abd'", "'ABC'")]
    [InlineData("money", "100", "10000", "100")]
    [InlineData("money[]", "\"{100}\"", "ARRAY[10000::money]", "ARRAY[100::money]")]
    public async Task A_value_that_only_looks_like_the_permits_is_refused(string type, string payload, string other, string same)
    {
        if (type.Contains("caseless"))
        {
            await NeedIcuAsync();
            await SqlAsync("CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)");
        }

        await SqlAsync($"CREATE TYPE pair AS (a int, b text); CREATE DOMAIN document AS json; CREATE TABLE t (id serial PRIMARY KEY, v {type})");
        await ProtectAsync("t");
        await Agent.Permits.RequestAsync(Row("t", $$"""{"id": 50, "v": {{payload}}}"""));
        await Agent.Permits.RequestAsync(Row("t", $$"""{"v": {{payload}}}"""));

        foreach (var id in (string[])["50", "DEFAULT"])
        {
            await FailsAsync("PP002", "cms", $"SET lc_monetary = 'es_CL.UTF-8'; INSERT INTO t VALUES ({id}, {other})");
            await Db.ExecuteAsync("cms", $"SET lc_monetary = 'es_CL.UTF-8'; INSERT INTO t VALUES ({id}, {same})");
        }

        Assert.Equal(2, await CountAsync("pgpermit.birth_registry WHERE path = 'permit'"));
    }

    [Theory]
    [InlineData(Mode.Blocking)]
    [InlineData(Mode.Off)]
    public async Task A_free_column_is_not_read(Mode mode)
    {
        await SqlAsync("CREATE TABLE t (id serial PRIMARY KEY, name text, doc json, scan bytea); ALTER TABLE t ALTER scan SET STORAGE EXTERNAL");
        await ProtectAsync("t", mode);
        await Agent.Permits.RequestAsync(Row("t", """{"id": 50, "name": "a"}"""));
        await Agent.Permits.RequestRowsAsync(new() { Collection = "t" }, Rows("""{"name": "b"}""", """{"name": "c"}"""));
        await using var cms = await Db.OpenAsync("cms");
        const string Free = """'"\u0000"', repeat('x', 100000)::bytea""";

        await cms.ExecuteAsync($"BEGIN; INSERT INTO t VALUES (50, 'a', {Free}); INSERT INTO t VALUES (DEFAULT, 'b', {Free}), (DEFAULT, 'c', {Free})");

        Assert.Equal(0, await cms.ScalarAsync<long>("SELECT pg_stat_get_xact_tuples_fetched(reltoastrelid) FROM pg_class WHERE oid = 't'::regclass"));
        await cms.ExecuteAsync("COMMIT");
        Assert.Equal(["1 permit", "2 permit", "50 permit"], await BirthsAsync("t"));
    }

    [Fact]
    public async Task In_mode_off_no_value_fails_a_write_whatever_the_permits_name()
    {
        await SqlAsync("CREATE TABLE t (id serial PRIMARY KEY, doc json, scan bytea, at text)");
        await ProtectAsync("t", Mode.Off);
        const string Values = """ "doc": 1, "scan": "x", "at": "never" """;
        await Agent.Permits.RequestRowsAsync(new() { Collection = "t" }, Rows($$"""{"id": 50, {{Values}}}""", $$"""{{{Values}}}"""));
        await SqlAsync("ALTER TABLE t ALTER at TYPE interval USING NULL");

        await Db.ExecuteAsync("cms", """
            INSERT INTO t VALUES (50, '"\u0000"', repeat('x', 135000000)::bytea, '1 day');
            INSERT INTO t VALUES (DEFAULT, '1e999999', 'x', '1 day')
            """);

        Assert.Equal(["1 unchecked", "50 unchecked"], await BirthsAsync("t"));
    }

    [Theory]
    [InlineData("interval", "1 day", "24 hours", "25 hours")]
    [InlineData("citext", "abc", "ABC", "abd")]
    [InlineData("numrange", "[1,2)", "[1.0,2.00)", "[1,2]")]
    public async Task A_request_with_equal_values_is_the_same_request(string type, string first, string equal, string other)
    {
        await SqlAsync($"CREATE EXTENSION citext; CREATE TABLE t (id serial PRIMARY KEY, v {type})");
        await ProtectAsync("t", policy: new() { Role = GovernanceRole.Governed });

        foreach (var code in (string?[])["50", null])
        {
            AdmissionRequest With(string value) => Row("t", $$"""{"v": "{{value}}"}""") with { Code = code };
            var filed = await Agent.Permits.AdmitAsync(With(first));
            await Approver.Approvals.ApproveAsync(filed.ApprovalId!.Value);

            var admitted = await Agent.Permits.AdmitAsync(With(equal));

            Assert.Equal((filed.PermitId, PermitStatus.Finalized), (admitted.PermitId, admitted.Status));
            Assert.True((await Agent.Permits.AdmitAsync(With(equal))).Replayed);
        }

        // The rows have the spelling that the approver saw.
        Assert.Equal([first, first], await ListAsync("SELECT v::text FROM t"));
        await RefusedAsync(PgPermitError.AlreadyBorn, Agent.Permits.AdmitAsync(Row("t", $$"""{"id": 50, "v": "{{other}}"}""")));
    }

    [Theory]
    [InlineData("ALTER TYPE mood RENAME TO temper")]
    [InlineData("CREATE SCHEMA hidden; REVOKE ALL ON SCHEMA hidden FROM agent, cms; ALTER TYPE mood SET SCHEMA hidden")]
    public async Task The_name_of_a_columns_type_plays_no_part(string change)
    {
        await SqlAsync("CREATE TYPE mood AS ENUM ('a', 'b', 'c', 'd'); CREATE TABLE t (code mood PRIMARY KEY, v mood DEFAULT 'a', w mood[])");
        await ProtectAsync("t");
        await using var agent = await Db.OpenAsync("agent");
        await agent.ExecuteAsync("""SELECT pgpermit.fn_birth_admit('t', 'a', payload => '{"v": "b"}')""");
        await agent.ExecuteAsync("DELETE FROM t");

        await SqlAsync($"{change}; ANALYZE t");

        await agent.ExecuteAsync("""SELECT pgpermit.fn_birth_admit('t', 'b', payload => '{"v": "b"}'), pgpermit.fn_birth_admit('t', 'c')""");
        await Agent.Permits.AdmitRowsAsync(new() { Collection = "t" }, Rows("""{"code": "d", "w": ["a"]}"""));
        await agent.ExecuteAsync("DELETE FROM t WHERE v = 'b'");
        Assert.Equal(["c permit", "d permit"], await BirthsAsync("t"));
    }

    [Fact]
    public async Task A_permit_for_another_operation_admits_no_row()
    {
        await Agent.Permits.RequestAsync(Tool("DOT-1"));
        await SqlAsync("UPDATE pgpermit._permit SET operation = 'change'");

        await FailsAsync("PP001", "cms", InsertTool("DOT-1"));
        await RefusedAsync(PgPermitError.PermitConflict, Agent.Permits.AdmitAsync(Tool("DOT-1")));
    }
}
