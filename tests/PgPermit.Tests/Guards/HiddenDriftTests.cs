namespace PgPermit.Tests.Guards;

/// <summary>Ways in which a value that nobody allowed could pass for an allowed one before any scan has seen it.</summary>
public sealed class HiddenDriftTests : GuardTest
{
    [Fact]
    public async Task What_changed_while_the_gate_was_off_is_in_a_finding_and_in_the_rows_story()
    {
        await GuardAsync();
        await Owner.Policy.ProtectAsync("accounts", new() { SwitchOff = true });
        await CmsAsync("UPDATE accounts SET iban = 'x' WHERE code = 'A'; DELETE FROM accounts WHERE code = 'B'");

        await Cli.RunAsync(Db, "owner", "protect", "accounts", "--mode", "blocking");

        Assert.Equal(
            ["A (iban, while the gate was off)", "B (removed, while the gate was off)"],
            (await Owner.Findings.VerifyAsync()).Problems.SelectMany(problem => problem.Samples));
        Assert.Contains("iban changed while the gate was off", (await Agent.Findings.ExplainAsync("accounts", "A")).Summary);
    }

    [Fact]
    public async Task A_permit_that_is_used_while_the_gate_is_off_leaves_no_drift()
    {
        await GuardAsync();
        await Owner.Policy.ProtectAsync("accounts", new() { SwitchOff = true });

        await Agent.Permits.AdmitAsync(Iban("A", "x"));
        await Agent.Permits.AdmitAsync(Removal("B"));
        await Cli.RunAsync(Db, "owner", "protect", "accounts", "--mode", "blocking");

        Assert.Empty(await VerifyAsync());
    }

    [Theory]
    [InlineData(Operation.Change)]
    [InlineData(Operation.Remove)]
    public async Task A_permitted_edit_does_not_erase_drift_that_nobody_has_seen(Operation operation)
    {
        await GuardAsync();
        await PastTheGateAsync("UPDATE accounts SET iban = 'thief' WHERE code = 'A'");

        await Agent.Permits.AdmitAsync(operation == Operation.Change ? Iban("A", "a") : Removal("A"));

        Assert.Equal(["A (iban)"], Assert.Single((await Owner.Findings.VerifyAsync()).Problems).Samples);
        await Owner.Findings.AcknowledgeAsync("drift", "accounts", "looked into");
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task Later_drift_of_a_row_does_not_replace_what_was_seen_before()
    {
        await GuardAsync();
        await PastTheGateAsync("UPDATE accounts SET iban = 'x' WHERE code = 'A'");
        await VerifyAsync();

        await PastTheGateAsync("UPDATE accounts SET iban = 'a', credit = 1 WHERE code = 'A'");

        Assert.Equal(["A (iban, credit)"], Assert.Single((await Owner.Findings.VerifyAsync()).Problems).Samples);
    }

    [Fact]
    public async Task Taking_a_guard_off_and_putting_it_back_makes_no_new_baseline()
    {
        await GuardAsync();
        await Owner.Policy.ProtectAsync("accounts", new() { Unguard = ["iban"] });
        await CmsAsync("UPDATE accounts SET iban = 'x' WHERE code = 'A'");

        await Cli.RunAsync(Db, "owner", "protect", "accounts", "--guard", "iban");

        Assert.Equal(["drift 1"], await VerifyAsync());
    }

    [Fact]
    public async Task A_large_table_keeps_its_unseen_drift_when_the_guard_comes_off()
    {
        await SqlAsync($"{Table}; INSERT INTO accounts (code, iban, note) SELECT n, 'a', repeat('x', 1000) FROM generate_series(1000, 3499) n");
        await ProtectAsync("accounts", policy: Guarded);
        await Owner.Rollout.BackfillAsync("accounts");
        await PastTheGateAsync("UPDATE accounts SET iban = 'x' WHERE code = '2000'");

        await Owner.Policy.ProtectAsync("accounts", new() { Unguard = ["iban"] });

        Assert.Equal(["drift 1"], await VerifyAsync());
    }

    [Theory]
    [InlineData("DELETE FROM parts WHERE note = 'first'")]
    [InlineData("DELETE FROM parts WHERE note = 'twin'")]
    [InlineData("WITH moved AS (UPDATE parts SET region = 3 WHERE note = 'first') DELETE FROM parts WHERE note = 'twin'")]
    public async Task Of_rows_that_share_a_code_on_a_partitioned_table_none_can_be_deleted(string statement)
    {
        await SqlAsync("""
            CREATE TABLE parts (region int, code text, note text) PARTITION BY LIST (region);
            CREATE TABLE near PARTITION OF parts FOR VALUES IN (1); CREATE TABLE far PARTITION OF parts DEFAULT;
            INSERT INTO parts VALUES (1, 'A', 'first')
            """);
        await ProtectAsync("parts", policy: new() { GuardDelete = true });
        await PastTheGateAsync("INSERT INTO parts VALUES (2, 'A', 'twin')", "parts");

        await FailsAsync(SqlStates.NoPermit, "cms", statement);

        Assert.Equal(2, await CountAsync("parts"));
    }

    [Fact]
    public async Task In_mode_warning_a_write_that_repeats_a_used_permit_does_not_fail()
    {
        await GuardAsync(mode: Mode.Warning);

        await Db.ExecuteAsync("agent", """
            SELECT pgpermit.fn_row_change('accounts', 'A', '{"iban": "b"}');
            UPDATE accounts SET iban = 'a' WHERE code = 'A';
            UPDATE accounts SET iban = 'b' WHERE code = 'A'
            """);

        Assert.Equal(["A change iban permit", "A change iban violation", "A change iban violation"], await EditsAsync());
    }
}
