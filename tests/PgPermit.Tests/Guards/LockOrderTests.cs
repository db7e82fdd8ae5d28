using Npgsql;

namespace PgPermit.Tests.Guards;

/// <summary>Whatever edits rows locks them first, in the order of its request, and their permits after that.</summary>
public sealed class LockOrderTests : GuardTest
{
    private const string Changes = """ARRAY['{"code": "A", "iban": "x"}', '{"code": "B", "iban": "x"}']::jsonb[]""";
    private const string ChangeBoth = $"SELECT pgpermit.fn_row_change_rows('accounts', {Changes})";
    private const string ChangeOrAddBoth = $"SELECT pgpermit.fn_birth_admit_rows('accounts', {Changes}, or_change => true)";
    private const string RemoveBoth = $"SELECT pgpermit.fn_row_remove_rows('accounts', {Changes})";
    private const string PrepareAndUse = $"""
        SELECT pgpermit.fn_birth_permit_use('accounts', permit_ids)
        FROM pgpermit.fn_birth_permit_request_rows('accounts', {Changes}, operation => 'change', will_insert => true)
        """;

    private const string ChangeB = """SELECT pgpermit.fn_row_change('accounts', 'B', '{"iban": "y"}')""";

    [Theory]
    [InlineData(ChangeBoth, "A x, B x")]
    [InlineData(ChangeOrAddBoth, "A x, B x")]
    [InlineData(PrepareAndUse, "A x, B x")]
    [InlineData(RemoveBoth, "")]
    public async Task A_file_that_waits_for_a_row_does_not_hold_its_permit(string file, string left)
    {
        await GuardAsync();

        await WhileItWaitsForBAsync(file, ChangeB);

        Assert.Equal(left, await IbansAsync());
    }

    [Fact]
    public async Task Nor_does_an_approved_file()
    {
        await GuardAsync(GovernanceRole.Governed);
        await FileAndApproveAsync();

        await WhileItWaitsForBAsync(ChangeBoth, "UPDATE accounts SET iban = 'x' WHERE code = 'B'");

        Assert.Equal("A x, B x", await IbansAsync());
    }

    [Fact]
    public async Task Nor_does_a_request_that_is_tried_before_it_is_filed()
    {
        await GuardAsync(GovernanceRole.Governed);
        await SqlAsync("SELECT pgpermit.fn_protect('accounts', on_approval => 'apply', no_approval_if => 'iban = ''y''')");

        await WhileItWaitsForBAsync(ChangeB.Replace("\"y\"", "\"x\""), ChangeB);

        Assert.Equal(1, await CountAsync("pgpermit.v_birth_admission_pending"));
    }

    [Fact]
    public async Task Nor_does_a_request_that_has_an_expired_permit_to_end()
    {
        await GuardAsync();
        await WaitUntilAsync((await Agent.Permits.RequestAsync(Iban("B", "z") with { Ttl = TimeSpan.FromSeconds(1) })).ExpiresAt);

        await WhileItWaitsForBAsync(ChangeB.Replace("\"y\"", "\"x\""), ChangeB);

        Assert.Equal("A a, B x", await IbansAsync());
    }

    [Fact]
    public async Task The_worker_has_the_rows_by_the_time_it_has_their_permits()
    {
        await GuardAsync(GovernanceRole.Governed);
        await SqlAsync("""
            CREATE SEQUENCE updates; GRANT ALL ON updates TO PUBLIC;
            CREATE FUNCTION count_update() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM nextval('updates'); RETURN NULL; END $$;
            SELECT pgpermit.fn_protect('accounts', on_approval => 'apply')
            """);
        await FileAndApproveAsync();
        await SqlAsync("CREATE TRIGGER count_update BEFORE UPDATE OF iban ON accounts EXECUTE FUNCTION count_update()");
        var worker = $"worker_{Guid.NewGuid():N}";
        await Db.Cluster.AdministerAsync($"CREATE ROLE {worker} LOGIN NOINHERIT IN ROLE agent");
        await Owner.Access.GrantAsync(worker, Capability.Admin);
        const string Apply = "SELECT pgpermit.fn_approval_apply_next() ->> 'application'";
        await using (await HoldAsync("B"))
        {
            Assert.Equal("due", await Db.ScalarAsync<string>(worker, Apply));
            Assert.Equal(0, await CountAsync("updates WHERE is_called"));
        }

        await Wait.UntilAsync(async () => await Db.ScalarAsync<string?>(worker, Apply) == "applied", "it is applied");
        Assert.Equal(1, await CountAsync("updates WHERE is_called"));
    }

    [Fact]
    public async Task Permits_that_take_several_statements_lock_their_rows_in_order()
    {
        await GuardAsync();
        await Agent.Permits.AdmitAsync(Account("C"));
        var permitIds = await Db.ScalarAsync<Guid[]>("agent", """
            SELECT permit_ids FROM pgpermit.fn_birth_permit_request_rows('accounts', operation => 'change', payloads =>
                ARRAY['{"code": "A", "iban": "x"}', '{"code": "B", "credit": 1}', '{"code": "C", "iban": "x"}']::jsonb[])
            """);

        await WhileItWaitsForBAsync(
            $"SELECT pgpermit.fn_birth_permit_use('accounts', '{{{string.Join(',', permitIds)}}}')",
            "UPDATE accounts SET note = 'n' WHERE code = 'C'");

        Assert.Equal("A x, B b, C x", await IbansAsync());
    }

    [Fact]
    public async Task Sorted_files_and_single_changes_race_without_a_deadlock()
    {
        await SqlAsync($"{Table}; INSERT INTO accounts (code, iban) SELECT n, '' FROM generate_series(10, 29) n");
        await ProtectAsync("accounts", policy: Guarded);

        await Task.WhenAll(Enumerable.Range(0, 4).Select(async seed =>
        {
            var random = new Random(seed);
            await using var agent = await Db.OpenAsync("agent");
            for (var round = 0; round < 60; round++)
            {
                var codes = Enumerable.Range(10, 20).OrderBy(_ => random.Next()).Take(5).Order().ToArray();
                var payloads = codes.Select(code => $$"""{"code": "{{code}}", "iban": "{{seed}} {{round}}"}""").ToArray();
                var failure = await Record.ExceptionAsync(() => seed < 2
                    ? agent.ExecuteAsync("SELECT pgpermit.fn_row_change_rows('accounts', $1::jsonb[])", payloads)
                    : agent.ExecuteAsync("SELECT pgpermit.fn_row_change('accounts', NULL, $1::jsonb)", payloads[random.Next(5)]));
                if (failure is not null)
                    Assert.Equal(SqlStates.StalePermit, Assert.IsType<PostgresException>(failure).SqlState);
            }
        }));

        Assert.NotEmpty(await EditsAsync());
        Assert.Empty(await VerifyAsync());
    }

    private async Task FileAndApproveAsync() => await Approver.Approvals.ApproveAsync(await Db.ScalarAsync<Guid>(
        "agent", $"SELECT (request ->> 'approval_id')::uuid FROM pgpermit.fn_row_change_rows('accounts', {Changes})"));

    private async Task<NpgsqlConnection> HoldAsync(string code)
    {
        var holder = await Db.OpenAsync("agent");
        await holder.ExecuteAsync($"BEGIN; UPDATE accounts SET note = 'n' WHERE code = '{code}'");
        return holder;
    }

    /// <summary>Whoever holds the row B can write without waiting. It then rolls back, and the request goes on.</summary>
    private async Task WhileItWaitsForBAsync(string request, string write)
    {
        await using var holder = await HoldAsync("B");
        var waiting = Db.ExecuteAsync("agent", request);
        await Db.WaitUntilBlockedAsync();

        await holder.ExecuteAsync($"SET LOCAL lock_timeout = '200ms'; {write}; ROLLBACK");

        await waiting;
    }
}
