namespace PgPermit.Tests.Approvals;

public sealed class ApprovalTests : DatabaseTest
{
    [Fact]
    public async Task A_governed_request_waits_and_the_same_call_admits_after_approval()
    {
        var filed = await Agent.Permits.AdmitAsync(Payee("P-1"));
        var still = await Agent.Permits.AdmitAsync(Payee("P-1"));
        Assert.Equal((PermitStatus.Requested, filed.ApprovalId), (still.Status, still.ApprovalId));
        await FailsAsync("PP008", "cms", "INSERT INTO payees VALUES ('P-1', 'a')");
        Assert.InRange(filed.ExpiresAt!.Value - DateTimeOffset.Now, TimeSpan.FromDays(6.9), TimeSpan.FromDays(7));

        var approval = await Approver.Approvals.ApproveAsync(filed.ApprovalId!.Value, "fine");
        var admitted = await Agent.Permits.AdmitAsync(Payee("P-1"));

        Assert.Equal((PermitStatus.Finalized, filed.PermitId), (admitted.Status, admitted.PermitId));
        Assert.Equal(24, (approval.ExpiresAt - approval.DecidedAt!.Value).TotalHours, precision: 3);
        Assert.Equal(["code", "name"], approval.BoundColumns.Order());
        Assert.Equal(["iban", "note"], approval.FreeColumns);
    }

    [Fact]
    public async Task A_dry_run_without_approval_files_nothing()
    {
        var dry = await Agent.Permits.AdmitAsync(Payee("P-1") with { DryRun = true });

        Assert.Equal((PermitStatus.Requested, null), (dry.Status, dry.ApprovalId));
        Assert.Equal(0, await CountAsync("pgpermit.birth_approval") + await CountAsync("pgpermit.birth_admission_permit"));
    }

    [Fact]
    public async Task A_dry_run_finds_what_a_trigger_would_change_before_an_approval_is_spent()
    {
        await SqlAsync("""
            CREATE FUNCTION tidy() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.code := upper(NEW.code); NEW.name := trim(NEW.name); RETURN NEW; END';
            CREATE TRIGGER tidy BEFORE INSERT ON payees FOR EACH ROW EXECUTE FUNCTION tidy()
            """);
        var rows = Rows("""{"code": "P-1", "name": "a"}""", """{"code": "P-2", "name": " a"}""");

        var code = await RefusedAsync(PgPermitError.NoPermit, Agent.Permits.AdmitAsync(Payee("p-1") with { DryRun = true }));
        await RefusedAsync(PgPermitError.ValuesDiffer, Agent.Permits.AdmitAsync(Payee("P-1", " a") with { DryRun = true }));
        var file = await RefusedAsync(PgPermitError.ValuesDiffer, Agent.Permits.AdmitRowsAsync(new() { Collection = "payees", DryRun = true }, rows));

        Assert.Contains("trigger", code.Hint);
        Assert.Equal(2, Assert.Single(file.Problems).Line);
    }

    [Fact]
    public async Task A_failed_insert_ends_the_approval_and_says_so_but_a_missing_privilege_does_not()
    {
        var filed = await Agent.Permits.AdmitAsync(Payee("P-1"));
        await Approver.Approvals.ApproveAsync(filed.ApprovalId!.Value);
        await SqlAsync("REVOKE INSERT ON payees FROM agent");
        await RefusedAsync(PgPermitError.NotAllowed, Agent.Permits.AdmitAsync(Payee("P-1")));
        Assert.Equal(PermitStatus.Reserved, await StatusAsync(filed));

        await SqlAsync("GRANT INSERT ON payees TO agent; ALTER TABLE payees ADD CHECK (false)");

        Assert.Contains("new approval", (await RefusedAsync(PgPermitError.RowRejected, Agent.Permits.AdmitAsync(Payee("P-1")))).Hint);
        Assert.Equal(PermitStatus.Failed, await StatusAsync(filed));
    }

    [Fact]
    public async Task The_requester_cannot_approve_under_any_label_or_role()
    {
        var other = $"desk_{Db.Name}";
        await Db.ExecuteAsync("postgres", $"CREATE ROLE {other}; GRANT {other} TO agent2");
        await Owner.Access.GrantAsync("agent2", Capability.Approver);
        await Owner.Access.GrantAsync(other, Capability.Approver);
        var id = (await As("agent2").Permits.AdmitAsync(Payee("P-1"))).ApprovalId!.Value;

        await RefusedAsync(PgPermitError.SelfApproval, As("agent2").Approvals.ApproveAsync(id));
        await RefusedAsync(PgPermitError.SelfApproval, As("agent2").WithActor("approver").Approvals.ApproveAsync(id));
        await FailsAsync("PP021", "agent2", $"SET ROLE {other}; SELECT pgpermit.fn_approval_approve('{id}')");
        await RefusedAsync(
            PgPermitError.SelfApproval, As("agent2").WithToken((await As("agent2").Access.CreateTokenAsync(other)).Secret!).Approvals.ApproveAsync(id));

        Assert.Equal(ApprovalStatus.Pending, (await Owner.Approvals.GetAsync(id)).Status);
    }

    [Fact]
    public async Task A_quorum_needs_different_people()
    {
        await Owner.Policy.ProtectAsync("payees", new() { Approvals = 2 });
        var id = (await Agent.Permits.AdmitAsync(Payee("P-1"))).ApprovalId!.Value;

        await Approver.Approvals.ApproveAsync(id);
        var twice = await Approver.WithActor("someone else").Approvals.ApproveAsync(id);

        Assert.Equal((ApprovalStatus.Pending, 1, false), (twice.Status, twice.Votes.Count, twice.CanDecide));
        Assert.Equal(PermitStatus.Requested, (await Agent.Permits.AdmitAsync(Payee("P-1"))).Status);
        Assert.Equal(ApprovalStatus.Approved, (await As("approver2").Approvals.ApproveAsync(id)).Status);
    }

    [Fact]
    public async Task A_request_may_state_a_stricter_role_but_not_a_weaker()
    {
        var weaker = await RefusedAsync(PgPermitError.InvalidRequest, Agent.Permits.AdmitAsync(Payee("P-1") with { Role = GovernanceRole.Excluded }));
        var stricter = await Agent.Permits.AdmitAsync(Tool("DOT-1") with { Role = GovernanceRole.Governed });

        Assert.Equal("role", Assert.Single(weaker.Problems).Check);
        Assert.Equal(PermitStatus.Requested, stricter.Status);
    }

    [Fact]
    public async Task An_approval_covers_no_other_values_no_other_code_and_no_second_use()
    {
        var id = (await Agent.Permits.AdmitAsync(Payee("P-1"))).ApprovalId!.Value;
        await RefusedAsync(PgPermitError.ApprovalMismatch, Approver.Approvals.ApproveAsync(id, digest: "something else"));
        await Approver.Approvals.ApproveAsync(id, digest: (await Approver.Approvals.GetAsync(id)).Digest);

        await RefusedAsync(PgPermitError.ApprovalMismatch, Agent.Permits.AdmitAsync(Payee("P-1", "b") with { ApprovalId = id }));
        await RefusedAsync(PgPermitError.ApprovalMismatch, Agent.Permits.AdmitAsync(Payee("P-2") with { ApprovalId = id }));
        await RefusedAsync(PgPermitError.ApprovalMismatch, Agent.Permits.AdmitAsync(Tool("DOT-1") with { ApprovalId = id }));
        await Agent.Permits.AdmitAsync(Payee("P-1") with { ApprovalId = id });
        await SqlAsync("DELETE FROM payees");
        await RefusedAsync(PgPermitError.ApprovalMismatch, Agent.Permits.AdmitAsync(Payee("P-1") with { ApprovalId = id, Key = "again" }));

        Assert.Equal(1, await CountAsync("pgpermit.birth_admission_permit"));
    }

    [Fact]
    public async Task A_denial_revokes_and_asking_again_needs_a_new_approval()
    {
        var filed = await Agent.Permits.AdmitAsync(Payee("P-1"));

        await Approver.Approvals.DenyAsync(filed.ApprovalId!.Value, "wrong bank");

        var permit = await Agent.Permits.GetAsync(filed.PermitId!.Value);
        Assert.Equal((PermitStatus.Revoked, "Denied: wrong bank", "approver"), (permit.Status, permit.FailureReason, permit.EndedBy));
        await RefusedAsync(PgPermitError.WrongState, As("approver2").Approvals.ApproveAsync(filed.ApprovalId.Value));
        var again = await Agent.Permits.AdmitAsync(Payee("P-1"));
        Assert.Equal(PermitStatus.Requested, again.Status);
        Assert.Equal([again.ApprovalId], (await Approver.Approvals.ListAsync()).Select(a => (Guid?)a.ApprovalId));
    }

    [Fact]
    public async Task An_expired_or_withdrawn_request_cannot_be_approved()
    {
        var cancelled = await Agent.Permits.AdmitAsync(Payee("P-1"));
        await Agent.Permits.CancelAsync(cancelled.PermitId!.Value);
        await Owner.Policy.ProtectAsync("payees", new() { RequestTtl = TimeSpan.FromMilliseconds(20) });
        var expired = await Agent.Permits.AdmitAsync(Payee("P-2"));
        await WaitUntilAsync(expired.ExpiresAt);

        await RefusedAsync(PgPermitError.WrongState, Approver.Approvals.ApproveAsync(cancelled.ApprovalId!.Value));
        await RefusedAsync(PgPermitError.WrongState, Approver.Approvals.ApproveAsync(expired.ApprovalId!.Value));

        Assert.Equal([ApprovalStatus.Expired, ApprovalStatus.Cancelled], (await Approver.Approvals.ListAsync(status: null)).Select(a => a.Status));
    }

    [Fact]
    public async Task A_stricter_policy_revokes_permits_that_fall_short_of_it()
    {
        var unapproved = await Agent.Permits.RequestAsync(Tool("DOT-1"));
        var approved = await Agent.Permits.RequestAsync(Tool("DOT-2") with { Role = GovernanceRole.Governed });
        await Approver.Approvals.ApproveAsync(approved.ApprovalId!.Value);

        await Owner.Policy.ProtectAsync("dot_tools", new() { Role = GovernanceRole.Governed });
        Assert.Equal((PermitStatus.Revoked, PermitStatus.Reserved), (await StatusAsync(unapproved), await StatusAsync(approved)));
        Assert.Equal(PermitStatus.Requested, (await Agent.Permits.AdmitAsync(Tool("DOT-3"))).Status);

        await Owner.Policy.ProtectAsync("dot_tools", new() { Approvals = 2 });
        Assert.Equal(PermitStatus.Revoked, await StatusAsync(approved));
    }

    [Theory]
    [InlineData("fn_birth_admit('dot_tools', 'DOT-1', name => 'a')")]
    [InlineData("fn_birth_admit_rows('dot_tools', array_agg(jsonb_build_object('code', 'DOT-' || n, 'name', 'a'))) FROM generate_series(1, 150) n")]
    public async Task A_snapshot_from_before_a_stricter_policy_gets_no_row_without_approval(string call)
    {
        await using var agent = await Db.OpenAsync("agent");
        await agent.ExecuteAsync("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM dot_tools");

        await Owner.Policy.ProtectAsync("dot_tools", new() { Role = GovernanceRole.Governed });

        Assert.Equal("PP001", (await agent.FailsAsync($"SELECT pgpermit.{call}")).SqlState);
    }

    [Fact]
    public async Task Another_registrars_failure_does_not_use_up_an_approval()
    {
        await Owner.Access.GrantAsync("stranger", Capability.Registrar);
        var filed = await Agent.Permits.AdmitAsync(Payee("P-1"));
        await Approver.Approvals.ApproveAsync(filed.ApprovalId!.Value);

        await RefusedAsync(PgPermitError.NotAllowed, As("stranger").Permits.AdmitAsync(Payee("P-1")));

        Assert.Equal(PermitStatus.Reserved, await StatusAsync(filed));
    }

    [Fact]
    public async Task An_approver_is_shown_that_the_very_same_request_was_denied_before()
    {
        async Task<Approval> FileAsync(string name) =>
            await Approver.Approvals.GetAsync((await Agent.Permits.AdmitAsync(Payee("P-1", name))).ApprovalId!.Value);
        await Approver.Approvals.DenyAsync((await FileAsync("a")).ApprovalId, "wrong name");
        var corrected = await FileAsync("b");
        await Agent.Permits.CancelAsync(corrected.ApprovalId);

        var repeated = await FileAsync("a");

        Assert.Null(corrected.EarlierDenial);
        Assert.Equal(("approver", "wrong name"), (repeated.EarlierDenial?.Principal, repeated.EarlierDenial?.Reason));
        Assert.Matches("denied before by +approver, .*: wrong name", (await Cli.RunAsync(Db, "approver", "approval", "show", $"{repeated.ApprovalId}")).Out);
    }
}
