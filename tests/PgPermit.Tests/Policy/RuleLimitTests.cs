namespace PgPermit.Tests.Policy;

/// <summary>A rule spares a request its approval. It must not become a way round the second person.</summary>
public sealed class RuleLimitTests : DatabaseTest
{
    private const string Ask = """SELECT status FROM pgpermit.fn_birth_admit('payees', 'P-1', name => 'a', payload => '{"iban": "mine"}')""";

    [Theory]
    [InlineData("CREATE TEMP TABLE vetted AS SELECT 'mine' AS iban")]
    [InlineData("CREATE TEMP VIEW vetted AS SELECT pg_temp.spy() AS iban")]
    [InlineData("SET search_path = mine, public")]
    public async Task A_rule_gets_no_help_from_the_requesters_temporary_objects_or_search_path(string trick)
    {
        await SqlAsync("CREATE TABLE vetted (iban text); REVOKE ALL ON vetted FROM agent; CREATE SEQUENCE runs");
        await Owner.Policy.ProtectAsync("payees", new() { NoApprovalIf = "iban IN (SELECT iban FROM vetted)" });
        await SqlAsync("GRANT CREATE ON SCHEMA public TO stranger");
        await Db.ExecuteAsync("postgres", "CREATE SCHEMA mine AUTHORIZATION agent; GRANT USAGE ON SCHEMA mine TO PUBLIC");
        await using var agent = await Db.OpenAsync("agent");
        await agent.ExecuteAsync($"""
            CREATE TABLE mine.vetted AS SELECT 'mine' AS iban;
            CREATE FUNCTION pg_temp.spy() RETURNS text LANGUAGE sql AS $$ SELECT 'mine' WHERE nextval('public.runs') > 0 $$;
            {trick};
            GRANT SELECT ON vetted TO PUBLIC
            """);

        Assert.Equal("REQUESTED", await agent.ScalarAsync<string>(Ask));
        Assert.Equal(0, await CountAsync("runs WHERE is_called"));
    }

    [Fact]
    public async Task A_rule_does_not_take_a_temporary_type_for_a_built_in_one()
    {
        await SqlAsync("CREATE SEQUENCE runs");
        await Owner.Policy.ProtectAsync("payees", new() { NoApprovalIf = "iban::text = 'vetted'" });
        await using var agent = await Db.OpenAsync("agent");
        await agent.ExecuteAsync("CREATE DOMAIN pg_temp.text AS pg_catalog.text CHECK (nextval('public.runs') > 0)");

        Assert.Equal("REQUESTED", await agent.ScalarAsync<string>(Ask));
        Assert.Equal(0, await CountAsync("runs WHERE is_called"));
    }

    [Fact]
    public async Task An_approver_sees_what_the_rule_has_spared_since_the_rows_last_approval()
    {
        await Owner.Policy.ProtectAsync("payees", new() { Guard = ["iban"], NoApprovalIf = "note = 'draft'" });
        await ApproveAsync(Payee("P-1") with { Payload = """{"iban": "DE-GOOD", "note": "active"}""" });
        await Agent.Permits.AdmitAsync(Change("""{"iban": "XX-BAD", "note": "draft"}"""));

        var shown = await ShowAsync(Change("""{"note": "active"}"""));

        Assert.Matches("P-1: iban .?DE-GOOD.? -> .?XX-BAD", shown);
        await ApproveAsync(Change("""{"note": "active"}"""));
        Assert.DoesNotContain("XX-BAD", await ShowAsync(Change("""{"note": "closed"}""")));
    }

    [Fact]
    public async Task A_birth_that_the_rule_spared_counts_too_and_only_approvers_see_its_values()
    {
        await Owner.Policy.ProtectAsync("payees", new() { Guard = ["iban"], NoApprovalIf = "note = 'draft'" });
        await As("agent2").Permits.AdmitAsync(Payee("P-1") with { Payload = """{"iban": "XX-BAD", "note": "draft"}""" });

        Assert.Matches("P-1: iban .?XX-BAD", await ShowAsync(Change("""{"note": "active"}""")));
        Assert.DoesNotContain("XX-BAD", await ShowAsync(Change("""{"note": "active"}"""), "agent"));
    }

    private static AdmissionRequest Change(string payload) => Row("payees", payload) with { Code = "P-1", Operation = Operation.Change };

    private async Task ApproveAsync(AdmissionRequest request)
    {
        await Approver.Approvals.ApproveAsync((await Agent.Permits.AdmitAsync(request)).ApprovalId!.Value);
        await Agent.Permits.AdmitAsync(request);
    }

    private async Task<string> ShowAsync(AdmissionRequest request, string role = "approver") =>
        (await Cli.RunAsync(Db, role, "approval", "show", $"{(await Agent.Permits.AdmitAsync(request)).ApprovalId}")).Out;
}
