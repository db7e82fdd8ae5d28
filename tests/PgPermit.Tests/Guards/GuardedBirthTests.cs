namespace PgPermit.Tests.Guards;

public sealed class GuardedBirthTests : GuardTest
{
    [Fact]
    public async Task A_guarded_column_that_is_left_out_is_bound_to_the_default_that_the_approver_saw()
    {
        await GuardAsync(GovernanceRole.Governed);
        var filed = await Agent.Permits.RequestAsync(Account("C", """{"name": "c"}"""));
        Assert.Equal("""{"iban": null, "credit": 0}""", (await Approver.Permits.GetAsync(filed.PermitId!.Value)).ImpliedValues!.Value.GetRawText());
        Assert.Equal(["note"], (await Approver.Approvals.GetAsync(filed.ApprovalId!.Value)).FreeColumns);
        await ApproveAsync(filed);
        await SqlAsync("ALTER TABLE accounts ALTER credit SET DEFAULT 5");

        await FailsAsync("PP002", "cms", "INSERT INTO accounts (code, name, credit) VALUES ('C', 'c', 1000000)");
        await FailsAsync("PP002", "cms", "INSERT INTO accounts (code, name, credit, iban) VALUES ('C', 'c', 0, 'x')");
        await FailsAsync("PP002", "cms", "INSERT INTO accounts (code, name) VALUES ('C', 'c')");
        await CmsAsync("INSERT INTO accounts (code, name, credit, note) VALUES ('C', 'c', 0.00, 'free')");

        await ApproveAsync(await Agent.Permits.AdmitAsync(Account("D")));
        await Agent.Permits.AdmitAsync(Account("D"));
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task What_the_table_computes_is_shown_as_such_and_guarded_from_then_on()
    {
        await SqlAsync("""
            CREATE TABLE t (code text PRIMARY KEY, id int GENERATED ALWAYS AS IDENTITY, made timestamptz DEFAULT now(), slug text, tidy text,
                            fee money DEFAULT 3, tags text[] DEFAULT ARRAY['a'], twice int GENERATED ALWAYS AS (id * 2) STORED);
            CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.slug = lower(NEW.code); NEW.tidy := upper(NEW.tidy); RETURN NEW; END';
            CREATE TRIGGER fill BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION fill()
            """);
        await ProtectAsync("t", policy: new() { GuardAll = true, Role = GovernanceRole.Governed });
        var request = Row("t", """{"code": "A"}""");
        var filed = await Agent.Permits.AdmitAsync(request);

        Assert.Equal(["id", "made", "slug"], (await Approver.Approvals.ApproveAsync(filed.ApprovalId!.Value)).ComputedColumns);
        await FailsAsync("PP002", "cms", "INSERT INTO t (code, tidy) VALUES ('A', 'x')");
        await FailsAsync("PP002", "cms", "INSERT INTO t (code, fee) VALUES ('A', 4)");
        await Agent.Permits.AdmitAsync(request);
        await FailsAsync("PP001", "cms", "UPDATE t SET made = '2000-01-01'");
        Assert.Empty(await VerifyAsync());
    }

    [Theory]
    [InlineData("-- NEW.iban := 1;\n", "PP002")]
    [InlineData("/* old; NEW.iban := 1; **/", "PP002")]
    [InlineData("NEW.iban := coalesce(upper(NEW.iban), NEW.iban);", "PP002")]
    [InlineData("NEW.iban := coalesce(NEW.iban, NEW.code);", null)]
    public async Task A_trigger_frees_a_column_only_if_it_fills_it(string statement, string? refusal)
    {
        await SqlAsync($"""
            {Table}; CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN {statement} RETURN NEW; END';
            CREATE TRIGGER fill BEFORE INSERT ON accounts FOR EACH ROW EXECUTE FUNCTION fill()
            """);
        await ProtectAsync("accounts", policy: Guarded);
        await Agent.Permits.RequestAsync(Account("A"));

        if (refusal is not null)
            await FailsAsync(refusal, "cms", "INSERT INTO accounts (code, iban) VALUES ('A', 'x')");
        await CmsAsync("INSERT INTO accounts (code) VALUES ('A')");

        Assert.Equal(refusal is null ? "A A" : "A", await IbansAsync());
    }

    [Fact]
    public async Task A_permit_from_before_the_guard_is_bound_too_and_a_request_from_then_still_replays()
    {
        await SqlAsync("CREATE TABLE t (id serial PRIMARY KEY, name text, credit int DEFAULT 1)");
        await ProtectAsync("t");
        await Agent.Permits.AdmitAsync(Row("t", """{"name": "done"}"""));
        await Agent.Permits.RequestAsync(Row("t", """{"name": "open"}"""));

        await Owner.Policy.ProtectAsync("t", new() { Guard = ["credit"] });

        Assert.True((await Agent.Permits.AdmitAsync(Row("t", """{"name": "done"}"""))).Replayed);
        await FailsAsync("PP002", "cms", "INSERT INTO t (name, credit) VALUES ('open', 9)");
        await CmsAsync("INSERT INTO t (name) VALUES ('open')");
    }

    [Fact]
    public async Task A_required_guarded_column_cannot_be_left_to_the_inserter()
    {
        await Owner.Policy.ProtectAsync("dot_tools", new() { Guard = ["name"] });

        var refusal = await RefusedAsync(PgPermitError.InvalidRequest, Agent.Permits.RequestAsync(Tool("DOT-1") with { Name = null }));

        Assert.Contains("column name is required", refusal.Message);
    }

    [Fact]
    public async Task A_new_code_is_a_removal_and_a_birth()
    {
        const string Rename = "UPDATE accounts SET code = 'C' WHERE code = 'A'";
        await GuardAsync();
        await Agent.Permits.RequestAsync(Account("C", """{"iban": "a"}"""));
        Assert.Contains("to remove A", (await FailsAsync("PP001", "cms", Rename)).MessageText);
        await Agent.Permits.RequestAsync(Removal("A"));
        await FailsAsync("PP002", "cms", "UPDATE accounts SET code = 'C', credit = 9 WHERE code = 'A'");

        await CmsAsync(Rename);

        Assert.Equal(["B legacy", "C permit"], await BirthsAsync("accounts"));
        Assert.Equal(["A remove permit"], await EditsAsync());
        Assert.Empty(await VerifyAsync());
    }
}
