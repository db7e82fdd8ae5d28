using System.Collections.Concurrent;
using Npgsql;
using PgPermit.Tests.Handoff;
using Xunit.Abstractions;

namespace PgPermit.Tests.Operations;

/// <summary>
/// 32 clients admit, replay, approve and revoke while clients, the worker and PostgreSQL are killed. Two clients are CLI processes,
/// killed by signal. The others use the library, and are killed by having their sockets cut. The seed fixes each client's choices
/// and the order of the kills; how they interleave is up to the machine.
/// </summary>
[Trait("Category", "Slow")]
public sealed class FaultTests(ITestOutputHelper output)
{
    private const int Seed = 20261220;
    private const int Clients = 32;
    private const int ProcessClients = 2;

    private readonly Ledger _ledger = new();
    private readonly ConcurrentDictionary<int, Func<Task>> _killers = new();
    private int _front = 10;
    private volatile bool _isOver;

    [Fact]
    public async Task Every_acknowledged_admission_survives_a_hundred_kills_exactly_once() => Assert.Empty(await RunAsync(kills: 100, sabotage: null));

    [Fact]
    public async Task The_run_fails_when_a_request_no_longer_recognises_its_earlier_self() => Assert.Contains(
        await RunAsync(kills: 10, """
            CREATE OR REPLACE FUNCTION pgpermit._is_same_intent(p pgpermit._permit, request pgpermit._request, payload jsonb) RETURNS boolean
            LANGUAGE sql IMMUTABLE AS 'SELECT false'
            """),
        broken => broken.StartsWith("twice: orders", StringComparison.Ordinal));

    private async Task<List<string>> RunAsync(int kills, string? sabotage)
    {
        var cluster = await TestCluster.StartPrivateAsync();
        await using var db = await TestDatabase.CreateEmptyAsync(cluster);
        await Template.PrepareAsync(db.Source("owner"));
        await db.ExecuteAsync("owner", $"{Ledger.Setup}; {sabotage}");
        using var receiver = new Receiver();
        var home = new Dictionary<string, string?> { ["PGPERMIT_HOME"] = Scratch.Folder() };
        var added = await Cli.RunAsync(
            db, "owner", home, null, "subscriber", "add", "hook", "--url", receiver.Url, "--type", "handoff.object_born", "--timeout", "2s", "--retry-delay",
                "1s");
        Assert.True(added.ExitCode == 0, added.ToString());
        var worker = Cli.Start(db, "owner", home, "worker");
        var clients = Task.WhenAll(
            Enumerable.Range(0, Clients).Select(n => Task.Run(() => n < ProcessClients ? RunProcessesAsync(db, n) : RunLibraryAsync(db, n))));

        try
        {
            var random = new Random(Seed);
            for (var kill = 0; kill < kills; kill++)
            {
                var goal = _ledger.Acknowledged + random.Next(3, 15);
                await Wait.UntilAsync(() => Task.FromResult(clients.IsCompleted || _ledger.Acknowledged >= goal), "clients get on", TimeSpan.FromMinutes(3));
                var victim = random.Next(100);
                if (victim < 15)
                {
                    cluster.Kill();
                    cluster.Start();
                }
                else if (victim < 35)
                {
                    await worker.DisposeAsync();
                    worker = Cli.Start(db, "owner", home, "worker");
                }
                else
                {
                    await _killers.GetValueOrDefault(victim < 50 ? random.Next(ProcessClients) : random.Next(ProcessClients, Clients), () =>
                        Task.CompletedTask)();
                }
            }

            _isOver = true;
            await clients;
            db.Source("owner").Clear();
            var broken = await _ledger.AuditAsync(db.Source("owner"), receiver);
            output.WriteLine(
                $"{kills} kills, {_ledger.Acknowledged} acknowledgements, {await db.ScalarAsync<long>("owner", "SELECT count(*) FROM pgpermit.birth_registry")} births");
            return broken;
        }
        finally
        {
            _isOver = true;
            await worker.DisposeAsync();
        }
    }

    // Clients draw from a narrow, moving range of requests, so that they race and replay all the time.
    private AdmissionRequest NextRequest(Random random)
    {
        var name = $"n{(random.Next(4) == 0 ? Interlocked.Increment(ref _front) : Volatile.Read(ref _front) - random.Next(10))}";
        return random.Next(3) switch
        {
            0 => new() { Collection = "orders", Name = name },
            1 => new() { Collection = "dot_tools", Code = $"DOT-{name}", Name = name },
            _ => new() { Collection = "payees", Code = name, Name = name },
        };
    }

    private async Task RunLibraryAsync(TestDatabase db, int number)
    {
        var random = new Random(Seed + number);
        using var relay = new Relay(db.Cluster);
        _killers[number] = () => Task.Run(relay.Cut);
        var sources = ((string[])["agent", "approver", "owner"]).Select(role => NpgsqlDataSource.Create(relay.ConnectionString(role, db.Name))).ToArray();
        var (agent, approver, owner) = (new PgPermitClient(sources[0]), new PgPermitClient(sources[1]), new PgPermitClient(sources[2]));
        var request = NextRequest(random);
        while (!_isOver)
        {
            try
            {
                var admission = await (random.Next(4) == 0 ? agent.Permits.RequestAsync(request) : agent.Permits.AdmitAsync(request));
                if (admission.Status == PermitStatus.Finalized)
                {
                    _ledger.Admitted(request.Collection, request.Name!, admission.EntityCode, admission.PermitId);
                    request = NextRequest(random);
                }
                else if (random.Next(4) == 0 && (await owner.Permits.RevokeAsync(admission.PermitId!.Value)).Status == PermitStatus.Revoked)
                {
                    _ledger.Revoked(admission.PermitId.Value);
                }
                else if (admission.Status == PermitStatus.Requested)
                {
                    await approver.Approvals.ApproveAsync(admission.ApprovalId!.Value);
                }
            }
            catch (PgPermitException e) when (e.Error is PgPermitError.WrongState or PgPermitError.OutcomeUnknown)
            {
                // Another client got there first, or the commit was cut off: the same request goes again.
            }
            catch (PgPermitException e) when (e.Error is PgPermitError.AlreadyBorn or PgPermitError.PermitConflict)
            {
                _ledger.Refused(e);
                request = NextRequest(random);
            }
            catch (NpgsqlException e) when (e is not PostgresException { InvariantSeverity: "ERROR" })
            {
                await Task.Delay(50);
            }
        }

        foreach (var source in sources)
            await source.DisposeAsync();
    }

    private async Task RunProcessesAsync(TestDatabase db, int number)
    {
        var random = new Random(Seed + number);
        var name = NextRequest(random).Name!;
        while (!_isOver)
        {
            await using var process = Cli.Start(db, "agent", "admit", "--collection", "orders", "--name", name, "--commit", "--json");
            _killers[number] = () => Task.Run(process.Kill);
            var result = await process.FinishAsync(deadline: TimeSpan.FromMinutes(3));
            if (result.ExitCode == 0)
            {
                _ledger.Admitted("orders", name, result.Json.GetProperty("entity_code").GetString(), result.Json.GetProperty("permit_id").GetGuid());
                name = NextRequest(random).Name!;
            }
        }
    }
}
