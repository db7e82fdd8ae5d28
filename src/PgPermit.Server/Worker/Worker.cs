using System.Diagnostics;

namespace PgPermit.Server;

/// <summary>
/// Carries out approved requests, sends webhooks, records expiries, refreshes findings and says that it is alive. Each runs by
/// itself, so that none waits for another. Enforcement depends on none of them, and several workers can run at once.
/// </summary>
public sealed class Worker(PgPermitClient client, WorkerOptions options)
{
    private static readonly TimeSpan RetryInterval = TimeSpan.FromSeconds(1);

    // After a failover the old connection may never answer, and never close.
    private static readonly TimeSpan CallLimit = TimeSpan.FromSeconds(30);
    private static readonly TimeSpan ChoreLimit = TimeSpan.FromMinutes(3);
    private static readonly TimeSpan ScanLimit = TimeSpan.FromMinutes(30);

    private readonly TroubleLog _trouble = new(options.Log);

    /// <summary>Writes one heartbeat. It throws what <see cref="RunAsync"/> would only log, such as a role that is no admin.</summary>
    public Task BeatAsync(CancellationToken cancellation) => client.Handoff.HeartbeatAsApplierAsync(options.Name, options.SilentAfter, cancellation);

    /// <summary>Returns when cancelled. Failures are logged and tried again.</summary>
    public async Task RunAsync(CancellationToken cancellation)
    {
        using var courier = new Courier(client.Handoff, options, _trouble);
        var turns = new Dictionary<string, Task>();
        var applier = new Applier(client.Approvals, _trouble);
        await Task.WhenAll(
            KeepApplyingAsync(),
            RepeatAsync("delivery", CallLimit, StartTurnsAsync, cancellation),
            RepeatAsync("heartbeat", ChoreLimit, BeatAndRestAsync, cancellation),
            RepeatAsync("expiry", ChoreLimit, SweepAsync, cancellation),
            RepeatAsync("findings", ScanLimit, RefreshAsync, cancellation));
        await Task.WhenAll(turns.Values);

        async Task KeepApplyingAsync()
        {
            while (!cancellation.IsCancellationRequested)
            {
                applier.Poll(cancellation);
                await RestAsync(options.PollInterval, cancellation);
            }

            await applier.EndAsync();
        }

        async Task<TimeSpan> StartTurnsAsync(CancellationToken call)
        {
            // Before the look at what is due, which would be stale for a turn that ends during it.
            foreach (var (name, _) in turns.Where(turn => turn.Value.IsCompleted).ToList())
                turns.Remove(name);
            foreach (var name in (await ListDueAsync(options.Quiet, call)).Where(name => !turns.ContainsKey(name)))
                turns[name] = ServeAsync(courier, name, cancellation);
            return options.PollInterval;
        }
    }

    /// <summary>Does everything that is due, once. A webhook that fails is left for the next round; a database error is thrown.</summary>
    public async Task<WorkerRound> RunOnceAsync(CancellationToken cancellation = default)
    {
        using var courier = new Courier(client.Handoff, options, _trouble);
        await BeatAsync(cancellation);
        var applied = await new Applier(client.Approvals, _trouble).DrainAsync(cancellation);
        var expired = await client.Permits.SweepAsync(cancellation);

        var givenUp = new HashSet<string>();
        var scanned = new HashSet<string>();
        await Task.WhenAll(DeliverDueAsync(), ScanDueAsync());

        // The scans may have opened findings.
        await DeliverDueAsync();
        await BeatAsync(cancellation);
        return new(courier.Delivered, courier.Failed, expired, scanned.Count, applied);

        async Task ScanDueAsync()
        {
            while (await client.Findings.RefreshAsync(cancellation) is { } collection && scanned.Add(collection))
            {
            }
        }

        async Task DeliverDueAsync()
        {
            var due = (await ListDueAsync(TimeSpan.Zero, cancellation)).Except(givenUp).ToList();
            var ends = await Task.WhenAll(due.Select(name => OutwaitAsync(courier, name, cancellation)));
            givenUp.UnionWith(due.Where((_, index) => ends[index] != TurnEnd.Drained));
        }
    }

    private async Task<IEnumerable<string>> ListDueAsync(TimeSpan quiet, CancellationToken cancellation) =>
        (await client.Handoff.Delivery.ListDueAsync(cancellation)).Concat(await client.Handoff.Delivery.ListMessagesDueAsync(quiet, cancellation));

    // A lease may be that of a worker that was killed, whose job this round is to finish.
    private async Task<TurnEnd> OutwaitAsync(Courier courier, string name, CancellationToken cancellation)
    {
        var waiting = Stopwatch.StartNew();
        while (true)
        {
            var isLastTry = waiting.Elapsed > options.Lease;
            var end = await courier.TakeTurnAsync(name, cancellation);
            if (end != TurnEnd.Taken || isLastTry)
                return end;
            await Task.Delay(options.PollInterval, cancellation);
        }
    }

    private async Task ServeAsync(Courier courier, string name, CancellationToken cancellation)
    {
        try
        {
            if (await courier.TakeTurnAsync(name, cancellation) != TurnEnd.Unable)
                return;
        }
        catch (PgPermitException e) when (e.Error == PgPermitError.NotFound)
        {
            // It was removed in mid-delivery.
        }
        catch (Exception e)
        {
            if (!cancellation.IsCancellationRequested)
                _trouble.Failed(Courier.ActivityOf(name), e);
        }

        await RestAsync(RetryInterval * 2, cancellation);
    }

    private async Task<TimeSpan> BeatAndRestAsync(CancellationToken cancellation)
    {
        await BeatAsync(cancellation);
        return TimeSpan.FromSeconds(Math.Min(options.SilentAfter.TotalSeconds / 4, 5));
    }

    private async Task<TimeSpan> SweepAsync(CancellationToken cancellation)
    {
        await client.Permits.SweepAsync(cancellation);
        return options.UpkeepInterval;
    }

    // A refresh scans one collection at most. While more may be due it comes back sooner, but leaves the server nine tenths of the time.
    private async Task<TimeSpan> RefreshAsync(CancellationToken cancellation)
    {
        var took = Stopwatch.StartNew();
        var hasScanned = await client.Findings.RefreshAsync(cancellation) is not null;
        return hasScanned && took.Elapsed * 9 < options.UpkeepInterval ? took.Elapsed * 9 : options.UpkeepInterval;
    }

    /// <summary>Runs a step until cancelled. The step returns how long to rest after it.</summary>
    private async Task RepeatAsync(string activity, TimeSpan limit, Func<CancellationToken, Task<TimeSpan>> step, CancellationToken cancellation)
    {
        var failures = 0;
        while (!cancellation.IsCancellationRequested)
        {
            using var call = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
            call.CancelAfter(limit);
            TimeSpan rest;
            try
            {
                rest = await step(call.Token);
                failures = 0;
                _trouble.Worked(activity);
            }
            catch (Exception e)
            {
                if (!cancellation.IsCancellationRequested)
                    _trouble.Failed(activity, e);
                // A step that fails slowly, such as a scan that meets statement_timeout, must not keep the server busy.
                rest = RetryInterval * Math.Min(++failures, limit == ScanLimit ? 300 : 5);
            }

            await RestAsync(rest, cancellation);
        }
    }

    private static async Task RestAsync(TimeSpan time, CancellationToken cancellation) =>
        await Task.Delay(time, cancellation).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
}
