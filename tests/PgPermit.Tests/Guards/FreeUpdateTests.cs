using Npgsql;

namespace PgPermit.Tests.Guards;

/// <summary>The gate's short way for an update that touches nothing guarded, in a session that has taken it before.</summary>
public sealed class FreeUpdateTests : GuardTest
{
    private const string Free = "UPDATE accounts SET note = 'n' WHERE code = 'A'";

    [Theory]
    [InlineData("")]
    [InlineData("PARTITION BY HASH (code); CREATE TABLE whole PARTITION OF accounts FOR VALUES WITH (MODULUS 1, REMAINDER 0)")]
    public async Task Nothing_guarded_takes_it_even_after_the_table_has_changed(string partitioning)
    {
        await SqlAsync($"{Table} {partitioning}; INSERT INTO accounts (code, iban) VALUES ('A', 'a'), ('B', 'b')");
        await ProtectAsync("accounts", Mode.Blocking, new() { GuardAll = true, Unguard = ["note"] });
        await using var session = await Db.OpenAsync("cms");
        async Task AssertRefusedAsync(string change) => Assert.Equal(
            "PP001", (await Assert.ThrowsAsync<PostgresException>(() => session.ExecuteAsync($"{Free}; UPDATE accounts SET {change}"))).SqlState);

        foreach (var change in (string[])["iban = 'A'", "iban = NULL", "name = ''", "credit = 1", "code = 'C'"])
            await AssertRefusedAsync($"{change} WHERE code = 'A'");
        await AssertRefusedAsync("iban = 'a'");
        await AssertRefusedAsync("iban = 'b'");
        await SqlAsync("ALTER TABLE accounts ADD COLUMN added text");
        await AssertRefusedAsync("added = 'x' WHERE code = 'A'");

        await session.ExecuteAsync(Free);
        Assert.Equal("A a, B b", await IbansAsync());
        Assert.Empty(await EditsAsync());
    }

    [Fact]
    public async Task A_requested_change_of_a_free_column_uses_its_permit()
    {
        await GuardAsync();

        var change = await Agent.Permits.ChangeAsync(Account("A", """{"note": "n"}"""));

        Assert.Equal(PermitStatus.Finalized, change.Status);
        Assert.Equal(["A change note permit"], await EditsAsync());
    }
}
