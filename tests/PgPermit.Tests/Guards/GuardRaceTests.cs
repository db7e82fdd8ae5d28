using Npgsql;

namespace PgPermit.Tests.Guards;

public sealed class GuardRaceTests : GuardTest
{
    private const string ToX = """SELECT pgpermit.fn_row_change('accounts', 'A', '{"iban": "x"}')""";
    private const string ToY = """SELECT pgpermit.fn_row_change('accounts', 'A', '{"iban": "y"}')""";
    private const string Remove = "SELECT pgpermit.fn_row_remove('accounts', 'A')";
    private const string Update = "UPDATE accounts SET iban = 'x' WHERE code = 'A'";

    public static TheoryData<string> Levels => ["read committed", "repeatable read", "serializable"];

    [Theory]
    [MemberData(nameof(Levels))]
    public async Task Of_two_edits_of_a_row_one_wins_and_the_other_is_told(string level)
    {
        await GuardAsync();

        foreach (var (round, (first, second, refusal, left)) in new[]
        {
            (ToX, ToY, "PP009", "A x, B b"), (ToX, Remove, "PP009", "A x, B b"), (Remove, ToY, "PP018", "B b"),
        }.Index())
        {
            await Agent.Permits.AdmitRowsAsync(
                new() { Collection = "accounts", OrChange = true, Key = $"{round}" }, Rows("""{"code": "A", "iban": "a"}"""));
            Assert.Equal(level == "read committed" ? refusal : "40001", await RaceAsync(level, ("agent", first), ("agent2", second)));
            Assert.Equal(left, await IbansAsync());
        }

        Assert.Empty(await VerifyAsync());
    }

    [Theory]
    [MemberData(nameof(Levels))]
    public async Task Racing_copies_of_a_change_make_one_and_get_one_answer(string level)
    {
        await GuardAsync(GovernanceRole.Governed);
        await Db.ExecuteAsync("postgres", $"ALTER ROLE agent IN DATABASE {Db.Name} SET default_transaction_isolation = '{level}'");
        await ApproveAsync(await Agent.Permits.AdmitAsync(Iban("A", "x")));
        await using var first = await Db.OpenAsync("agent");
        await first.ExecuteAsync($"BEGIN; {ToX}");
        var copies = Task.WhenAll(Enumerable.Range(0, 4).Select(_ => Agent.Permits.AdmitAsync(Iban("A", "x"))));
        await Db.WaitUntilBlockedAsync(4);

        await first.ExecuteAsync("COMMIT");

        Assert.All(await copies, copy => Assert.True(copy.Replayed));
        Assert.Equal(1, await CountAsync("pgpermit.birth_approval"));
        Assert.Equal(["A change iban permit"], await EditsAsync());
    }

    [Theory]
    [MemberData(nameof(Levels))]
    public async Task Of_a_revoke_and_the_update_one_wins(string level)
    {
        await GuardAsync();
        static string Revoke(Admission permit) => $"SELECT pgpermit.fn_birth_permit_revoke('{permit.PermitId}')";

        var revoked = await Agent.Permits.RequestAsync(Iban("A", "x"));
        Assert.Equal(level == "read committed" ? "PP001" : "40001", await RaceAsync(level, ("owner", Revoke(revoked)), ("cms", Update)));
        Assert.Equal("A a, B b", await IbansAsync());

        var used = await Agent.Permits.RequestAsync(Iban("A", "x"));
        Assert.Equal(level == "read committed" ? "PP022" : "40001", await RaceAsync(level, ("cms", Update), ("owner", Revoke(used))));
        Assert.Equal((PermitStatus.Revoked, PermitStatus.Finalized), (await StatusAsync(revoked), await StatusAsync(used)));
    }

    [Theory]
    [InlineData(true, ToX, Update, "replayed")]
    [InlineData(true, ToX, ToX, "replayed")]
    [InlineData(true, Remove, "DELETE FROM accounts WHERE code = 'A'", "replayed")]
    [InlineData(false, ToX, ToY, "PP009")]
    [InlineData(false, ToX, Remove, "PP018")]
    public async Task Whoever_has_locked_the_row_wins_without_a_deadlock(bool isApproved, string request, string write, string answer)
    {
        await GuardAsync(isApproved ? GovernanceRole.Governed : GovernanceRole.Observed);
        if (isApproved)
            await ApproveAsync(await Agent.Permits.AdmitAsync(request == Remove ? Removal("A") : Iban("A", "x")));
        await using NpgsqlConnection writer = await Db.OpenAsync("agent"), requester = await Db.OpenAsync("agent");
        await writer.ExecuteAsync("BEGIN; UPDATE accounts SET note = 'n' WHERE code = 'A'");
        var asking = requester.ScalarAsync<bool>($"SELECT (x).replayed FROM ({request}) r (x)");
        await Db.WaitUntilBlockedAsync();

        await writer.ExecuteAsync($"{write}; COMMIT");

        var refusal = await Record.ExceptionAsync(async () => Assert.True(await asking));
        Assert.Equal(answer, refusal is null ? "replayed" : Assert.IsType<PostgresException>(refusal).SqlState);
        Assert.Single(await EditsAsync());
    }

    [Fact]
    public async Task A_request_that_is_only_filed_does_not_wait_for_its_row()
    {
        await GuardAsync(GovernanceRole.Governed);
        await using var writer = await Db.OpenAsync("cms");
        await writer.ExecuteAsync("BEGIN; UPDATE accounts SET note = 'n' WHERE code = 'A'");

        Assert.Equal(PermitStatus.Requested, (await Agent.Permits.AdmitAsync(Iban("A", "x"))).Status);
        Assert.Equal(PermitStatus.Requested, (await Agent.Permits.AdmitAsync(Iban("A", "x"))).Status);
    }

    [Fact]
    public async Task A_requester_who_may_not_write_the_table_locks_no_row()
    {
        await GuardAsync();
        await SqlAsync("REVOKE UPDATE, DELETE ON accounts FROM agent, PUBLIC");
        await using var writer = await Db.OpenAsync("owner");
        await writer.ExecuteAsync("BEGIN; UPDATE accounts SET note = 'n' WHERE code = 'A'");

        await FailsAsync("PP020", "agent", ToX);
    }

    [Theory]
    [InlineData("REVOKE UPDATE ON accounts FROM owner, PUBLIC")]
    [InlineData("""
        CREATE FUNCTION is_writer() RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN ASSERT current_user = 'agent'; RETURN true; END $$;
        ALTER TABLE accounts ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
        CREATE POLICY see ON accounts FOR SELECT USING (true); CREATE POLICY edit ON accounts FOR UPDATE USING (is_writer())
        """)]
    public async Task A_row_that_pgpermit_may_not_lock_is_changed_without_the_lock(string restriction)
    {
        await GuardAsync();
        await SqlAsync(restriction);

        await Db.ExecuteAsync("agent", ToX);

        Assert.Equal("A x, B b", await IbansAsync());
    }

    [Fact]
    public async Task A_new_guard_waits_for_writers_and_binds_those_with_older_snapshots()
    {
        await SqlAsync($"{Table}; INSERT INTO accounts (code, iban) VALUES ('A', 'a'), ('B', 'b')");
        await ProtectAsync("accounts");
        await using var old = await Db.OpenAsync("agent");
        await old.ExecuteAsync("UPDATE accounts SET note = 'n'");
        await old.ExecuteAsync("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
        await using var writer = await Db.OpenAsync("cms");
        await writer.ExecuteAsync($"BEGIN; {Update}");
        var guarding = Owner.Policy.ProtectAsync("accounts", Guarded);
        await Db.WaitUntilBlockedAsync();

        await writer.ExecuteAsync("COMMIT");
        await guarding;

        Assert.Equal("PP001", (await old.FailsAsync("UPDATE accounts SET iban = 'y' WHERE code = 'B'")).SqlState);
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task A_snapshot_from_before_approval_was_required_gets_no_edit_without_it()
    {
        await GuardAsync();
        await using var old = await Db.OpenAsync("agent");
        await old.ExecuteAsync("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");

        await Owner.Policy.ProtectAsync("accounts", new() { Role = GovernanceRole.Governed });

        Assert.Equal("PP001", (await old.FailsAsync(ToX)).SqlState);
    }

    [Fact]
    public async Task A_permit_does_not_pass_to_a_later_row_with_the_same_code_and_values()
    {
        await GuardAsync();
        await Agent.Permits.RequestAsync(Iban("A", "x"));

        await SqlAsync("SELECT pgpermit.fn_rollout('accounts', 'warning', 'test')");
        await CmsAsync("DELETE FROM accounts WHERE code = 'A'; INSERT INTO accounts (code, iban) VALUES ('A', 'a')");
        await SqlAsync("SELECT pgpermit.fn_rollout('accounts', 'blocking', 'test')");

        await FailsAsync("PP001", "cms", Update);
    }

    [Fact]
    public async Task A_snapshot_that_shows_no_rows_does_not_excuse_a_truncate()
    {
        await SqlAsync(Table);
        await ProtectAsync("accounts", policy: Guarded);
        await using var old = await Db.OpenAsync("cms");
        await old.ExecuteAsync("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");

        await Agent.Permits.AdmitAsync(Account("A"));

        Assert.Equal("PP001", (await old.FailsAsync("TRUNCATE accounts")).SqlState);
    }

    /// <summary>The second waits for the first, which then commits. Returns the second's SQLSTATE.</summary>
    private async Task<string> RaceAsync(string level, (string Role, string Sql) first, (string Role, string Sql) second)
    {
        await using NpgsqlConnection winner = await Db.OpenAsync(first.Role), loser = await Db.OpenAsync(second.Role);
        await winner.ExecuteAsync($"BEGIN ISOLATION LEVEL {level}; {first.Sql}");
        var losing = loser.FailsAsync($"BEGIN ISOLATION LEVEL {level}; {second.Sql}");
        await Db.WaitUntilBlockedAsync();
        await winner.ExecuteAsync("COMMIT");
        return (await losing).SqlState;
    }
}
