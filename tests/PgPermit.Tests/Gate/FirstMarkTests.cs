using PgPermit.Tests.Guards;

namespace PgPermit.Tests.Gate;

/// <summary>Each way to a birth keeps the marks of that very row, so only a later write past the gate is drift.</summary>
public sealed class FirstMarkTests : GuardTest
{
    private const string Request = "SELECT pgpermit.fn_birth_permit_request('accounts', 'C');";

    [Theory]
    [InlineData("""SELECT pgpermit.fn_birth_admit('accounts', 'C', payload => '{"iban": "c"}')""")]
    [InlineData("""SELECT pgpermit.fn_birth_admit_rows('accounts', ARRAY['{"code": "D", "iban": "d"}', '{"code": "C", "iban": "c"}']::jsonb[])""")]
    [InlineData($"{Request} INSERT INTO accounts (code) VALUES ('C')")]
    [InlineData($"{Request} INSERT INTO accounts (code, iban) VALUES ('D', 'd'), ('C', NULL), ('E', 'e')")]
    [InlineData("INSERT INTO accounts (code, iban) VALUES ('D', 'd'), ('C', 'c'), ('', 'e'), ('F', 'f'); DELETE FROM accounts WHERE code = ''")]
    [InlineData("INSERT INTO accounts (code, iban) SELECT 'C', 'c' UNION ALL SELECT n::text, n::text FROM generate_series(1, 1500) n")]
    [InlineData("UPDATE accounts SET code = 'C', iban = 'c' WHERE code = 'B'")]
    public async Task A_new_row_has_its_own_marks(string birth)
    {
        await GuardAsync(mode: Mode.Warning);

        await Db.ExecuteAsync("agent", birth);
        await PastTheGateAsync("UPDATE accounts SET iban = 'forged' WHERE code = 'C'");

        Assert.Equal(await CountAsync("pgpermit._birth"), await CountAsync("pgpermit._allowed"));
        Assert.Contains("drift 1", await VerifyAsync());
    }
}
