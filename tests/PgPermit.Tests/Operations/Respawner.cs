namespace PgPermit.Tests.Operations;

/// <summary>A CLI process that is started again whenever it ends, and reaches the database through a relay of its own.</summary>
internal sealed class Respawner : IAsyncDisposable
{
    private const int KilledBySignal = 128 + 9;

    private readonly Relay _relay;
    private readonly Task _running;
    private volatile RunningProcess? _process;
    private volatile bool _isOver;
    private int _kills;

    /// <summary><paramref name="answered"/> gets each result, unless the process was killed or found the database down.</summary>
    public Respawner(TestDatabase db, string role, string home, Func<string[]> command, Action<ProcessResult> answered)
    {
        _relay = new(db.Cluster);
        var settings = new Dictionary<string, string?> { ["PGPERMIT_DB"] = _relay.Url(role, db.Name), ["PGPERMIT_HOME"] = home };
        _running = Task.Run(async () =>
        {
            while (!_isOver)
            {
                await using var process = _process = Cli.Start(settings, command());
                var result = await process.FinishAsync(deadline: Timeout.InfiniteTimeSpan);
                if (result.ExitCode == KilledBySignal)
                    Interlocked.Increment(ref _kills);
                else if (result.ExitCode != 1)
                    answered(result);
            }
        });
    }

    /// <summary>Sends SIGKILL after the process's nth message to the database from now, and again if it had ended by itself.</summary>
    public async Task KillAsync(int nth)
    {
        for (var before = _kills; _kills == before && !_running.IsCompleted;)
        {
            RunningProcess? victim = null;
            await _relay.InMidCallAsync(nth, () => (victim = _process)!.Kill());
            await Wait.UntilAsync(() => Task.FromResult(_process != victim || _running.IsCompleted), "the killed process is replaced");
        }
    }

    public async ValueTask DisposeAsync()
    {
        _isOver = true;
        await Wait.UntilAsync(
            () =>
            {
                _process?.Kill();
                return Task.FromResult(_running.IsCompleted);
            },
            "the last process has ended");
        _relay.Dispose();
        await _running;
    }
}
