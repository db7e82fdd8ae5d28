namespace PgPermit.Tests;

/// <summary>A test with the usual worker: an admin that is a member of <c>agent</c>. It applies what is approved for <c>payees</c>.</summary>
public abstract class WorkerTest : DatabaseTest
{
    protected string WorkerRole { get; } = $"worker_{Guid.NewGuid():N}";

    protected PgPermitClient Worker => As(WorkerRole);

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await Db.Cluster.AdministerAsync($"CREATE ROLE {WorkerRole} LOGIN NOINHERIT IN ROLE agent");
        await Owner.Access.GrantAsync(WorkerRole, Capability.Admin);
        await Owner.Policy.ProtectAsync("payees", new() { OnApproval = OnApproval.Apply, Guard = ["iban"], GuardDelete = true });
        await new PgPermit.Server.Worker(Worker, new()).BeatAsync(default);
    }

    /// <summary>The client that <c>serve</c> would use for a token of the agent's.</summary>
    protected async Task<PgPermitClient> ServerAsync() => Worker.WithToken((await Agent.Access.CreateTokenAsync()).Secret!);

    protected async Task<Guid> ApprovedAsync(AdmissionRequest request) =>
        (await Approver.Approvals.ApproveAsync((await Agent.Permits.AdmitAsync(request)).ApprovalId!.Value)).ApprovalId;

    /// <summary>Has it approved, and lets the agent finish it in its own session.</summary>
    protected async Task FinishAsync(AdmissionRequest request)
    {
        await ApprovedAsync(request);
        Assert.Equal(PermitStatus.Finalized, (await Agent.Permits.AdmitAsync(request)).Status);

        // The worker finds it done. Otherwise its next turn would go to this request.
        await Worker.Approvals.ApplyNextAsync();
    }
}
