namespace PgPermit.Tests.Access;

/// <summary>Authority that is taken away is gone also for a transaction whose snapshot still shows it.</summary>
public sealed class RevocationTests : DatabaseTest
{
    [Theory]
    [InlineData("admin", "pgpermit.fn_grant('cms', 'admin')")]
    [InlineData("approver", "pgpermit.fn_approval_approve(approval_id) FROM pgpermit.birth_approval")]
    [InlineData("registrar", "pgpermit.fn_birth_admit('dot_tools', 'DOT-1', name => 'a')")]
    public async Task A_capability(string capability, string call)
    {
        var revoke = $"SELECT pgpermit.fn_revoke('cms', '{capability}')";
        await Agent.Permits.AdmitAsync(Payee("P-1"));
        await SqlAsync($"SELECT pgpermit.fn_grant('cms', '{capability}')");
        await SqlAsync($"BEGIN; {revoke}; ROLLBACK");
        await using var old = await Db.OpenAsync("cms");
        await old.ExecuteAsync($"BEGIN ISOLATION LEVEL REPEATABLE READ; SAVEPOINT s; SELECT {call}; ROLLBACK TO s");

        await SqlAsync(revoke);

        Assert.Equal("PP020", (await old.FailsAsync($"SELECT {call}")).SqlState);
    }

    [Fact]
    public async Task A_token()
    {
        var token = await Approver.Access.CreateTokenAsync();
        await using var old = await Db.OpenAsync("cms");
        await old.ExecuteAsync($"BEGIN ISOLATION LEVEL REPEATABLE READ; SET LOCAL pgpermit.token = '{token.Secret}'; SELECT pgpermit.fn_whoami()");

        await Owner.Access.RevokeTokenAsync(token.TokenId);

        Assert.Equal("PP025", (await old.FailsAsync("SELECT pgpermit.fn_whoami()")).SqlState);
    }
}
