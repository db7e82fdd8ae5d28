namespace PgPermit.Tests.Guards;

/// <summary>A trigger gives the guarded column <c>credit</c> a value where it has none.</summary>
public sealed class ComputedTests : DatabaseTest
{
    private const string Rich = "INSERT INTO loans (code, credit) VALUES ('A', 1000000)";

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await SqlAsync("""
            CREATE TABLE loans (code text PRIMARY KEY, credit int);
            CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN IF new.credit IS NULL THEN new.credit := 0; END IF; RETURN new; END';
            CREATE TRIGGER fill BEFORE INSERT ON loans FOR EACH ROW EXECUTE FUNCTION fill()
            """);
    }

    [Fact]
    public async Task Protect_and_the_approver_are_told_that_the_column_is_open()
    {
        var protect = await ProtectLoansAsync("--guard", "credit", "--mode", "blocking");

        var shown = await Cli.RunAsync(Db, "approver", "approval", "show", $"{(await Agent.Permits.RequestAsync(Loan("A"))).ApprovalId}");

        Assert.Matches("(?s)computed +credit.*whoever inserts may give it any value", protect.Out);
        Assert.Matches("unless whoever inserts gives a value.*: credit", shown.Out);
    }

    [Fact]
    public async Task A_column_that_is_not_on_the_list_is_bound()
    {
        await ProtectLoansAsync("--guard", "credit", "--computed", "", "--role", "observed", "--mode", "blocking");
        await Agent.Permits.RequestAsync(Loan("A"));

        await FailsAsync(SqlStates.ValuesDiffer, "cms", Rich);

        Assert.Contains("--computed", (await RefusedAsync(PgPermitError.ValuesDiffer, Agent.Permits.AdmitAsync(Loan("B")))).Hint);
        await Agent.Permits.AdmitAsync(Loan("C") with { Payload = """{"credit": 0}""" });
    }

    [Fact]
    public async Task A_trigger_that_only_empties_a_value_opens_nothing()
    {
        await SqlAsync("""
            CREATE OR REPLACE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN IF new.credit = 0 THEN new.credit := NULL; END IF; RETURN new; END'
            """);
        await ProtectLoansAsync("--guard", "credit", "--role", "observed", "--mode", "blocking");
        await Agent.Permits.RequestAsync(Loan("A"));

        await FailsAsync(SqlStates.ValuesDiffer, "cms", Rich);
    }

    [Fact]
    public async Task A_trigger_that_comes_later_opens_nothing()
    {
        await SqlAsync("DROP TRIGGER fill ON loans");
        await ProtectLoansAsync("--guard", "credit", "--role", "observed", "--mode", "blocking");
        await SqlAsync("CREATE TRIGGER fill BEFORE INSERT ON loans FOR EACH ROW EXECUTE FUNCTION fill()");
        await ProtectLoansAsync();
        await Agent.Permits.RequestAsync(Loan("A"));

        await FailsAsync(SqlStates.ValuesDiffer, "cms", Rich);
    }

    [Fact]
    public async Task A_policy_file_without_the_key_keeps_the_list_and_one_with_it_replaces_the_list()
    {
        await ProtectLoansAsync("--guard", "credit");
        var file = Path.Combine(Scratch.Folder(), "policy.toml");
        var exported = (await Cli.RunAsync(Db, "owner", "policy", "export")).Out;
        Assert.Contains("computed = [\"credit\"]", exported);

        foreach (var (line, expected) in new[] { ("", """["credit"]"""), ("computed = []", "[]") })
        {
            await File.WriteAllTextAsync(file, exported.Replace("computed = [\"credit\"]", line));
            var applied = await Cli.RunAsync(Db, "owner", "policy", "apply", file);
            Assert.True(applied.ExitCode == 0, applied.ToString());
            Assert.Equal([expected], await ListAsync("SELECT pgpermit.fn_describe('loans') ->> 'computed'"));
        }
    }

    private static AdmissionRequest Loan(string code) => new() { Collection = "loans", Code = code };

    private async Task<ProcessResult> ProtectLoansAsync(params string[] options)
    {
        var protect = await Cli.RunAsync(Db, "owner", ["protect", "loans", .. options]);
        Assert.True(protect.ExitCode == 0, protect.ToString());
        return protect;
    }
}
