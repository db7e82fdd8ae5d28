using System.Collections.Concurrent;
using Npgsql;
using PgPermit.Server;

namespace PgPermit.Tests.Handoff;

/// <summary>Short words for the handoff's tests.</summary>
public abstract class HandoffTest : DatabaseTest
{
    protected const string Born = "handoff.object_born";

    protected static readonly string Secret = WebhookSecrets.Generate();

    protected static readonly SubscriberOptions Births = new() { Types = [Born] };

    protected HandoffClient Handoff => Owner.Handoff;

    protected ConcurrentQueue<string> Log { get; } = new();

    protected WorkerOptions Options => new()
    {
        Log = Log.Enqueue,
        Secrets = new(folder: null, _ => Secret),
        PollInterval = TimeSpan.FromMilliseconds(20),
    };

    protected static string Admit(string code) => $"SELECT pgpermit.fn_birth_admit('dot_tools', '{code}', name => 'a')";

    protected async Task BearAsync(params string[] codes)
    {
        foreach (var code in codes)
            await Db.ExecuteAsync("agent", Admit(code));
    }

    /// <summary>A connection whose open transaction holds a birth.</summary>
    protected async Task<NpgsqlConnection> BeginBirthAsync(string code)
    {
        var connection = await Db.OpenAsync("agent");
        await connection.ExecuteAsync($"BEGIN; {Admit(code)}");
        return connection;
    }

    protected Task RollBackBirthAsync(string code) => Db.ExecuteAsync("agent", $"BEGIN; {Admit(code)}; ROLLBACK");

    /// <summary>A collection in mode off, where a plain INSERT is a birth.</summary>
    protected async Task CreateLooseAsync(string table)
    {
        await SqlAsync($"CREATE TABLE {table} (code text PRIMARY KEY)");
        await ProtectAsync(table, Mode.Off);
    }

    /// <summary>Reads and acknowledges all that is due, and returns the subjects.</summary>
    protected async Task<List<string>> DrainAsync(string subscriber = "s", int batchSize = 100) =>
        await Handoff.ConsumeAsync(subscriber, follow: false, batchSize).SelectMany(batch => batch).Select(e => e.Subject!).ToListAsync();

    protected async Task<Subscriber> SubscriberAsync(string name = "s") => (await Handoff.ListSubscribersAsync()).Single(s => s.Name == name);

    protected Task WaitUntilDeliveredAsync(string name = "s") =>
        Wait.UntilAsync(async () => (await SubscriberAsync(name)).Pending == 0, $"{name} has nothing pending");

    /// <summary>How many stretches of ids up to the last one drawn a read still has to look into.</summary>
    protected Task<long> GapsAsync() => CountAsync(
        "pgpermit._subscriber s, pgpermit._event_id i, unnest(int8multirange(int8range(1, i.last_value + 1)) - (s.position).passed)");

    protected Task<Subscriber> AddWebhookAsync(string url, SubscriberOptions? options = null, string name = "s")
    {
        options ??= Births;
        return Handoff.AddSubscriberAsync(name, options with
        {
            Url = url,
            SecretDigest = WebhookSecrets.DigestOf(Secret),
            RetryDelay = options.RetryDelay ?? TimeSpan.FromMilliseconds(10),
        });
    }

    protected Task<WorkerRound> RunOnceAsync() => new Worker(Owner, Options).RunOnceAsync();

    protected IAsyncDisposable StartWorker(WorkerOptions? options = null, PgPermitClient? client = null) =>
        new RunningWorker(new Worker(client ?? Owner, options ?? Options));

    protected async Task<List<string>> FindingsAsync() => [.. (await Owner.Findings.GetStatusAsync()).Findings.Select(finding => finding.Kind)];

    private sealed class RunningWorker : IAsyncDisposable
    {
        private readonly CancellationTokenSource _stop = new();
        private readonly Task _running;

        public RunningWorker(Worker worker) => _running = Task.Run(() => worker.RunAsync(_stop.Token));

        public async ValueTask DisposeAsync()
        {
            await _stop.CancelAsync();
            await _running.WaitAsync(Wait.Deadline);
            _stop.Dispose();
        }
    }
}
