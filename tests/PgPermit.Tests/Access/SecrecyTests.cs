namespace PgPermit.Tests.Access;

/// <summary>No refusal, view or capability reveals a value to someone who could not otherwise be shown it.</summary>
public sealed class SecrecyTests : DatabaseTest
{
    private const string Guess = "INSERT INTO payees VALUES ('P-1', 'wrong', 'wrong')";

    [Theory]
    [InlineData("stranger", "GRANT INSERT ON payees TO stranger", "its permit")]
    [InlineData("stranger", "GRANT INSERT, SELECT (name) ON payees TO stranger", "its permit in column name")]
    [InlineData("agent2", "REVOKE SELECT ON payees FROM agent2", "its permit")]
    [InlineData("cms", "ALTER TABLE payees ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON payees FOR INSERT WITH CHECK (true)", "its permit")]
    [InlineData("cms", "SELECT", "its permit in columns iban, name")]
    [InlineData("agent", "REVOKE SELECT ON payees FROM agent", "its permit in columns iban, name")]
    [InlineData("auditor", "GRANT INSERT ON payees TO auditor", "its permit in columns iban, name")]
    public async Task A_refusal_names_only_columns_that_the_writer_may_see(string role, string privileges, string expected)
    {
        await Agent.Permits.RequestAsync(Payee("P-1") with { Payload = """{"iban": "secret"}""" });
        await SqlAsync(privileges);

        Assert.EndsWith($"differs from {expected}", (await FailsAsync("PP002", role, Guess)).MessageText);
    }

    [Fact]
    public async Task Which_permit_is_closest_tells_nothing_either()
    {
        await SqlAsync("CREATE TABLE t (id serial PRIMARY KEY, a int, b int); GRANT INSERT ON t TO stranger; GRANT USAGE ON t_id_seq TO stranger");
        await ProtectAsync("t");
        await Agent.Permits.RequestAsync(Row("t", """{"a": 1, "b": 1}"""));
        await Agent.Permits.RequestAsync(Row("t", """{"a": 2, "b": 2}"""));

        var first = await FailsAsync("PP002", "stranger", "INSERT INTO t VALUES (7, 1, 0)");
        var second = await FailsAsync("PP002", "stranger", "INSERT INTO t VALUES (7, 2, 0)");

        Assert.Equal((first.MessageText, first.Hint, first.DataTypeName), (second.MessageText, second.Hint, second.DataTypeName));
    }

    [Fact]
    public async Task A_failures_message_is_as_secret_as_the_values_that_it_quotes()
    {
        var failed = await RefusedAsync(PgPermitError.InvalidRequest, Agent.Permits.AdmitAsync(Tool("DOT-1") with { Payload = """{"id": "secret"}""" }));

        Assert.Contains("secret", (await Agent.Permits.GetAsync(failed.PermitId!.Value)).FailureReason);
        Assert.Null((await As("agent2").Permits.GetAsync(failed.PermitId.Value)).FailureReason);
    }

    [Theory]
    [InlineData("SELECT pgpermit.fn_protect('secrets', '{id,api_key}')")]
    [InlineData("SELECT pgpermit.fn_protect('secrets'), pgpermit.fn_protect('secrets', '{api_key}')")]
    [InlineData("""SELECT pgpermit.fn_adopt('secrets', '{"collection": "api_key", "code": "id"}')""")]
    public async Task An_admin_cannot_have_pgpermit_read_a_column_for_it(string call)
    {
        await SqlAsync(
            "CREATE TABLE secrets (id int PRIMARY KEY, api_key text); INSERT INTO secrets VALUES (1, 'k'); GRANT SELECT (id) ON secrets TO stranger");
        await Owner.Access.GrantAsync("stranger", Capability.Admin);

        var refusal = await FailsAsync("PP020", "stranger", call);

        await Printed.RunAsync(Db, refusal.Hint!);
        await Db.ExecuteAsync("stranger", call);
    }
}
