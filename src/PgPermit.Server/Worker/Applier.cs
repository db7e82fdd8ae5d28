namespace PgPermit.Server;

/// <summary>Carries out approved requests. A request that takes long keeps one lane busy, and the next poll opens another.</summary>
internal sealed class Applier(ApprovalClient approvals, TroubleLog trouble)
{
    private const string Activity = "applying";
    private const int MostLanes = 8;

    // Enough for the largest file. After a failover the old connection may never answer, and never close.
    private static readonly TimeSpan Limit = TimeSpan.FromHours(1);
    private static readonly TimeSpan RestAfterFault = TimeSpan.FromSeconds(2);

    private readonly List<Task> _lanes = [];

    public void Poll(CancellationToken stop)
    {
        _lanes.RemoveAll(lane => lane.IsCompleted);
        if (_lanes.Count < MostLanes)
            _lanes.Add(RunLaneAsync(stop));
    }

    public Task EndAsync() => Task.WhenAll(_lanes);

    /// <summary>Tries each request that is due, once. Returns how many it has applied.</summary>
    public async Task<int> DrainAsync(CancellationToken stop)
    {
        var postponed = new HashSet<Guid>();
        var applied = 0;
        while (true)
        {
            using var call = CancellationTokenSource.CreateLinkedTokenSource(stop);
            call.CancelAfter(Limit);
            var attempt = await approvals.ApplyNextAsync(call.Token);
            if (attempt is null || (attempt.Application == ApplicationStatus.Due && !postponed.Add(attempt.ApprovalId)))
                return applied;
            applied += attempt.Application == ApplicationStatus.Applied ? 1 : 0;
        }
    }

    private async Task RunLaneAsync(CancellationToken stop)
    {
        try
        {
            await DrainAsync(stop);
            trouble.Worked(Activity);
        }
        catch (Exception e)
        {
            if (!stop.IsCancellationRequested)
                trouble.Failed(Activity, e);
            await Task.Delay(RestAfterFault, stop).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }
}
