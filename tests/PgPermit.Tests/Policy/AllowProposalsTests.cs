using PgPermit.Cli.PolicyFiles;

namespace PgPermit.Tests.Policy;

public sealed class AllowProposalsTests : DatabaseTest
{
    private const string Relaxed = "SELECT subject FROM pgpermit.event_pending WHERE type = 'policy.relaxed'";

    [Fact]
    public async Task The_setting_stays_until_it_is_ended_and_shows_in_the_views()
    {
        const string Shown = """
            SELECT collection_name FROM pgpermit.collection_registry WHERE allow_proposals
            UNION ALL SELECT key || '=' || value FROM pgpermit.dot_config WHERE key LIKE '%allow_proposals%'
            """;
        Assert.Empty(await ListAsync(Shown));

        var allowed = await Cli.RunAsync(Db, "owner", "protect", "payees", "--allow-proposals");
        var kept = await Owner.Policy.ProtectAsync("payees", new() { Approvals = 2 });

        Assert.Equal((0, ""), (allowed.ExitCode, allowed.Err));
        Assert.Matches("proposals +allowed", allowed.Out);
        Assert.True(kept.AllowProposals);
        Assert.Equal(["payees", "policy.birth_admission.allow_proposals.payees=true"], await ListAsync(Shown));

        var ended = await Cli.RunAsync(Db, "owner", "protect", "payees", "--allow-proposals", "false", "--json");

        Assert.False(ended.Json.GetProperty("allow_proposals").GetBoolean());
        Assert.Empty(await ListAsync(Shown));
    }

    [Fact]
    public async Task Only_turning_it_on_outside_mode_off_is_announced_as_relaxed()
    {
        await SqlAsync("CREATE TABLE notes (code text PRIMARY KEY)");
        await Owner.Policy.ProtectAsync("notes");
        await Owner.Handoff.AddSubscriberAsync("s", new() { Types = ["policy.relaxed"], FromNow = true });

        await Owner.Policy.ProtectAsync("notes", new() { AllowProposals = true });
        await Owner.Policy.ProtectAsync("payees", new() { AllowProposals = true });
        await Owner.Policy.ProtectAsync("payees", new() { AllowProposals = true, Approvals = 2 });
        await Owner.Policy.ProtectAsync("payees", new() { AllowProposals = false });

        Assert.Equal(["payees"], await ListAsync(Relaxed));
    }

    [Fact]
    public async Task A_policy_file_sets_it_and_a_plan_marks_that_as_looser()
    {
        var plan = await PlanAsync("[collections.payees]\nmode = 'blocking'\nallow_proposals = true");
        await Owner.Policy.ApplyAsync(plan);
        var exported = PolicyText.Of(await Owner.Policy.ExportAsync());

        Assert.Equal([("allow_proposals", true)], plan.Differences.Select(difference => (difference.Setting, difference.Loosens)));
        Assert.Matches(@"\[collections.payees\][^\[]*allow_proposals = true", exported);
        Assert.Empty((await PlanAsync(exported)).Differences);
        Assert.Equal(
            [("allow_proposals", false)],
            (await PlanAsync("[collections.payees]\nmode = 'blocking'")).Differences.Select(difference => (difference.Setting, difference.Loosens)));
    }

    [Fact]
    public async Task Protect_warns_of_each_row_security_policy_that_reads_the_table()
    {
        await SqlAsync("""
            CREATE TABLE files (owner text);
            CREATE VIEW my_payees AS SELECT code FROM payees WHERE name = current_user;
            CREATE FUNCTION is_payee(text) RETURNS boolean LANGUAGE sql RETURN $1 IN (SELECT code FROM my_payees);
            CREATE POLICY directly ON files USING (owner IN (SELECT code FROM payees));
            CREATE POLICY through_a_view ON files USING (owner IN (SELECT code FROM my_payees));
            CREATE POLICY through_a_function ON files USING (is_payee(owner));
            CREATE FUNCTION knows(text) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN $1 IN (SELECT code FROM payees); END';
            CREATE POLICY through_plpgsql ON files USING (knows(owner));
            CREATE POLICY unrelated ON files USING (owner IN (SELECT code FROM dot_tools));
            CREATE POLICY own_row ON payees USING (name = current_user);
            CREATE POLICY other_rows ON payees FOR UPDATE USING (EXISTS (SELECT FROM payees AS other WHERE other.name = current_user));
            CREATE POLICY other_rows_by_function ON payees FOR DELETE USING (is_payee(note))
            """);

        var without = await Owner.Policy.ProtectAsync("payees");
        var warned = await Cli.RunAsync(Db, "owner", "protect", "payees", "--allow-proposals");

        Assert.Empty(without.ReadByRowSecurity);
        Assert.Equal(0, warned.ExitCode);
        Assert.Contains("warning: row security reads payees: directly on public.files", warned.Err);
        Assert.Equal(
            [
                "directly on public.files", "other_rows on public.payees", "other_rows_by_function on public.payees",
                "through_a_function on public.files", "through_a_view on public.files", "through_plpgsql on public.files",
            ],
            (await Owner.Policy.ProtectAsync("payees")).ReadByRowSecurity.Order(StringComparer.Ordinal));
    }

    private Task<PolicyPlan> PlanAsync(string text) => Owner.Policy.PlanAsync(PolicyFile.Parse(text, "file").Json);
}
