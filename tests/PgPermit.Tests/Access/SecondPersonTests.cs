namespace PgPermit.Tests.Access;

/// <summary>Who counts as another person, for how long, and what they are shown.</summary>
public sealed class SecondPersonTests : DatabaseTest
{
    private const string Millennium = "'1000 years -360000 days 1 minute'";

    [Fact]
    public async Task A_member_who_used_a_groups_grant_cannot_review_it()
    {
        var (group, member) = ($"group_{Db.Name}", $"member_{Db.Name}");
        await Db.ExecuteAsync("postgres", $"CREATE ROLE {group}; CREATE ROLE {member} LOGIN IN ROLE {group}; GRANT INSERT ON payees TO {group}");
        await Owner.Access.GrantAsync(member, Capability.Approver);
        var grant = await Owner.Exceptions.OpenBreakGlassAsync("payees", group, "outage");
        await Db.ExecuteAsync(
            member, $"SET LOCAL ROLE {group}; SET LOCAL app.birth_admission_break_glass = '{grant.ExceptionId}'; INSERT INTO payees VALUES ('P-1', 'a')");
        await Db.ExecuteAsync("postgres", $"REVOKE {group} FROM {member}");
        var token = await As(member).Access.CreateTokenAsync();

        await RefusedAsync(PgPermitError.SelfApproval, As(member).Exceptions.ReviewBreakGlassAsync(grant.ExceptionId));
        await RefusedAsync(PgPermitError.SelfApproval, Owner.WithToken(token.Secret!).Exceptions.ReviewBreakGlassAsync(grant.ExceptionId));
        Assert.Equal(0, (await As(member).Findings.GetStatusAsync()).ReviewsForMe);
        await Approver.Exceptions.ReviewBreakGlassAsync(grant.ExceptionId);
    }

    [Theory]
    [InlineData("ALTER ROLE {0} NOLOGIN")]
    [InlineData("ALTER ROLE {0} VALID UNTIL '2001-01-01'")]
    [InlineData("ALTER ROLE {0} CONNECTION LIMIT 0")]
    [InlineData("REVOKE CONNECT ON DATABASE {1} FROM PUBLIC")]
    public async Task A_token_stops_when_its_maker_can_no_longer_log_in(string lockOut)
    {
        var boss = $"boss_{Db.Name}";
        await Db.ExecuteAsync("postgres", $"CREATE ROLE {boss} LOGIN");
        await Owner.Access.GrantAsync(boss, Capability.Approver);
        var token = await As(boss).Access.CreateTokenAsync();
        var request = await Agent.Permits.AdmitAsync(Payee("P-1"));

        await Db.ExecuteAsync("postgres", string.Format(null, lockOut, boss, Db.Name));

        await RefusedAsync(PgPermitError.InvalidToken, Owner.WithToken(token.Secret!).Approvals.ApproveAsync(request.ApprovalId!.Value));
        Assert.Equal("SUSPENDED", Assert.Single(await Owner.Access.ListTokensAsync()).Status);
    }

    [Fact]
    public async Task A_denial_is_shown_whatever_key_or_company_the_row_comes_back_with()
    {
        await SqlAsync("CREATE TABLE t (id serial PRIMARY KEY, name text)");
        await ProtectAsync("t", policy: new() { Role = GovernanceRole.Governed });
        await Approver.Approvals.DenyAsync((await Agent.Permits.AdmitAsync(Payee("P-1"))).ApprovalId!.Value, "no");
        await Approver.Approvals.DenyAsync((await Agent.Permits.AdmitAsync(Row("t", """{"name": "a"}"""))).ApprovalId!.Value, "no");

        foreach (var (request, expected) in new (Func<Task<Admission>>, string?)[]
        {
            (() => Agent.Permits.AdmitAsync(Payee("P-1") with { Key = "new", Species = "other" }), "no"),
            (() => Agent.Permits.AdmitAsync(Payee("P-1") with { Payload = """{"note": null}""" }), "no"),
            (() => Agent.Permits.AdmitRowsAsync(new() { Collection = "payees" }, Rows("""{"code":"P-0","name":"a"}""", """{"code":"P-1","name":"a"}""")), "no"),
            (() => Agent.Permits.AdmitAsync(Row("t", """{"name": "a"}""") with { Key = "new" }), "no"),
            (() => Agent.Permits.AdmitAsync(Payee("P-1", "corrected")), null),
            (() => Agent.Permits.AdmitAsync(Row("t", """{"name": "b"}""")), null),
        })
        {
            var id = (await request()).ApprovalId!.Value;
            Assert.Equal(expected, (await Approver.Approvals.GetAsync(id)).EarlierDenial?.Reason);
            await Agent.Permits.CancelAsync(id);
        }
    }

    [Theory]
    [InlineData($"fn_protect('payees', ttl => {Millennium})")]
    [InlineData($"fn_protect('payees', approved_ttl => {Millennium})")]
    [InlineData($"fn_protect('payees', request_ttl => {Millennium})")]
    [InlineData($"fn_birth_window_open('payees', 'cms', 'why', {Millennium})")]
    [InlineData($"fn_birth_break_glass_open('payees', 'cms', 'why', {Millennium})")]
    [InlineData($"fn_token_create(ttl => {Millennium})")]
    [InlineData($"fn_subscriber_add('s', timeout => {Millennium})")]
    [InlineData($"fn_subscriber_add('s', retry_delay => {Millennium})")]
    [InlineData($"fn_webhook_claim('s', gen_random_uuid(), {Millennium})")]
    [InlineData($"fn_worker_heartbeat('w', {Millennium})")]
    public Task A_duration_that_only_compares_as_short_is_refused(string call) => FailsAsync("PP024", "owner", $"SELECT pgpermit.{call}");

    [Fact]
    public async Task Durations_that_are_cut_to_their_caps_are_cut_by_their_real_length()
    {
        await Owner.Handoff.AddSubscriberAsync("s");
        await Db.ExecuteAsync(
            "agent", $"SELECT pgpermit.fn_birth_permit_request(t, 'DOT-1', ttl => {Millennium}) FROM unnest('{{dot_tools,payees}}'::text[]) t");
        await Db.ExecuteAsync("approver", "SELECT pgpermit.fn_approval_approve(approval_id) FROM pgpermit.birth_approval");

        // By its seconds this is a minute; by the calendar it is weeks.
        await SqlAsync($"""
            SELECT pgpermit.fn_event_fail('s', 1, 'no', {Millennium}), pgpermit.fn_worker_heartbeat('w', '-4000 years 1461000 days 1 minute')
            """);

        Assert.Equal(5, await CountAsync("""
            (SELECT expires_at FROM pgpermit.birth_admission_permit UNION ALL SELECT retry_at FROM pgpermit._retry
             UNION ALL SELECT resting_until FROM pgpermit._subscriber UNION ALL SELECT beat_at + silent_after FROM pgpermit.queue_heartbeat) t (until)
            WHERE until BETWEEN now() AND now() + interval '24 hours'
            """));
    }

    [Fact]
    public async Task Each_principal_has_only_so_many_requests_waiting()
    {
        await Cli.RunAsync(Db, "owner", "protect", "payees", "--max-waiting", "2");
        var first = await Agent.Permits.AdmitAsync(Payee("P-1"));
        await Agent.Permits.AdmitRowsAsync(new() { Collection = "payees" }, Rows("""{"code": "a", "name": "a"}""", """{"code": "b", "name": "a"}"""));

        var refusal = await RefusedAsync(PgPermitError.LimitExceeded, Agent.Permits.AdmitAsync(Payee("P-2")));
        await RefusedAsync(PgPermitError.LimitExceeded, Agent.Permits.RequestRowsAsync(new() { Collection = "payees" }, Rows("""{"code": "c"}""")));
        Assert.Equal(first.ApprovalId, (await Agent.Permits.AdmitAsync(Payee("P-1"))).ApprovalId);
        await As("agent2").Permits.AdmitAsync(Payee("P-3"));

        await Approver.Approvals.DenyAsync(first.ApprovalId!.Value);
        await Agent.Permits.AdmitAsync(Payee("P-2"));
        await Printed.RunAsync(Db, refusal.Hint);
        await Agent.Permits.AdmitAsync(Payee("P-4"));
        Assert.Equal(100_000, (await Owner.Policy.GetAsync("dot_tools")).MaxWaiting);
        await RefusedAsync(PgPermitError.InvalidArgument, Owner.Policy.ProtectAsync("payees", new() { MaxWaiting = 0 }));
    }
}
