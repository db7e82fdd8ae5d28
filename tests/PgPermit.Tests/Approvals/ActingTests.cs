namespace PgPermit.Tests.Approvals;

/// <summary>Which of a role's settings and limits count when the worker or a server writes for it.</summary>
public sealed class ActingTests : WorkerTest
{
    private const string Tenant = "ALTER TABLE payees ALTER note SET DEFAULT current_setting('app.tenant', true)";

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task A_default_reads_the_custom_setting_that_the_requester_has_stored(bool byWorker)
    {
        await SqlAsync(Tenant);
        await StoreAsync("agent", "app.tenant = 'a'");
        await StoreAsync(WorkerRole, "app.tenant = 'the workers'");
        var id = await ApprovedAsync(Payee("P-1"));
        Assert.Empty((await Agent.Approvals.GetAsync(id)).Warnings);

        await (byWorker ? Worker.Approvals.ApplyNextAsync() : (Task)(await ServerAsync()).Permits.AdmitAsync(Payee("P-1")));

        Assert.Equal(["a"], await ListAsync("SELECT coalesce(note, 'NULL') FROM payees"));
    }

    [Fact]
    public async Task Nothing_is_written_for_a_tenant_that_the_role_has_left()
    {
        await SqlAsync("""
            ALTER TABLE payees ENABLE ROW LEVEL SECURITY;
            CREATE POLICY tenant ON payees USING (name = coalesce(current_setting('app.tenant', true), name))
            """);
        await StoreAsync("agent", "app.tenant = 'a'");
        var id = await ApprovedAsync(Payee("P-1", name: "a"));
        await StoreAsync("agent", "app.tenant = 'b'");

        Assert.Equal(new(id, ApplicationStatus.Failed), await Worker.Approvals.ApplyNextAsync());
        Assert.Equal(0, await CountAsync("payees"));
    }

    [Fact]
    public async Task What_a_role_has_stored_for_PostgreSQL_or_for_pgpermit_does_not_apply()
    {
        await SqlAsync("""
            ALTER TABLE payees ALTER note SET DEFAULT concat_ws(' ',
                current_setting('search_path') ~ 'elsewhere', current_setting('statement_timeout'), nullif(current_setting('pgpermit.extra', true), ''))
            """);
        await ApprovedAsync(Payee("P-1"));
        foreach (var setting in new[] { "search_path = elsewhere, public", "statement_timeout = '1h'", "pgpermit.extra = 'x'" })
            await StoreAsync("agent", setting);

        await Worker.Approvals.ApplyNextAsync();

        Assert.DoesNotMatch("^t|1h|x", Assert.Single(await ListAsync("SELECT note FROM payees")));
    }

    [Theory]
    [InlineData(Tenant)]
    [InlineData("ALTER TABLE payees ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON payees USING (current_setting('app.tenant', true) IS NULL)")]
    public async Task Filing_warns_of_a_setting_that_the_table_reads_and_the_role_has_not_stored(string reading)
    {
        await SqlAsync(reading);

        var filed = await Cli.RunAsync(Db, "agent", "admit", "--collection", "payees", "--code", "P-1", "--name", "a", "--commit");

        Assert.Equal(4, filed.ExitCode);
        Assert.Contains("app.tenant", filed.Err);
    }

    [Fact]
    public async Task A_login_whose_password_has_expired_hears_so_before_filing()
    {
        var expired = $"expired_{Guid.NewGuid():N}";
        await Db.Cluster.AdministerAsync($"CREATE ROLE {expired} LOGIN VALID UNTIL '2000-01-01' IN ROLE agent ROLE {WorkerRole}");

        var refusal = await RefusedAsync(PgPermitError.NotAllowed, As(expired).Permits.AdmitAsync(Payee("P-1")));

        Assert.Empty(await Owner.Approvals.ListAsync());
        await Printed.RunAsync(Db, refusal.Hint);
        Assert.Equal(PermitStatus.Requested, (await As(expired).Permits.AdmitAsync(Payee("P-1"))).Status);
    }

    [Fact]
    public async Task A_server_reads_the_row_of_a_change_with_the_tokens_rights()
    {
        await FinishAsync(Payee("P-1") with { Payload = """{"iban": "secret"}""" });
        await SqlAsync($"GRANT SELECT ON payees TO {WorkerRole}; REVOKE SELECT ON payees FROM agent");

        var change = Row("payees", """{"iban": "new"}""") with { Code = "P-1", Operation = Operation.Change };

        await RefusedAsync(PgPermitError.NotAllowed, (await ServerAsync()).Permits.RequestAsync(change));
    }

    private async Task StoreAsync(string role, string setting)
    {
        await Db.ExecuteAsync("postgres", $"ALTER ROLE {role} IN DATABASE {Db.Name} SET {setting}");
        Db.Source(role).Clear();
    }
}
