using System.Text.Json;
using Npgsql;
using PgPermit.Tests.Server;

namespace PgPermit.Tests.Operations;

/// <summary>The clients of a fault run, through every door. Each sends a request until it is answered, and notes the answer in the ledger.</summary>
internal sealed class Crowd(TestDatabase db, Ledger ledger)
{
    // For a client that finds its server down.
    private static readonly TimeSpan BackOff = TimeSpan.FromMilliseconds(200);

    private int _front = 10;
    private volatile bool _isOver;

    public enum Trade { Admits, Edits, Proposes }

    public void Disperse() => _isOver = true;

    /// <summary>Admits, reserves, approves and revokes with the library or, by its trade, changes and removes, or proposes.</summary>
    public async Task UseLibraryAsync(Relay relay, Random random, Trade trade)
    {
        await using NpgsqlDataSource asAgent = Source("agent"), asApprover = Source("approver"), asOwner = Source("owner");
        var (agent, approver, owner) = (new PgPermitClient(asAgent), new PgPermitClient(asApprover), new PgPermitClient(asOwner));
        for (var request = NextRequest(random); !_isOver;)
        {
            try
            {
                if (trade != Trade.Admits)
                {
                    await (trade == Trade.Edits ? ledger.Editors.StepAsync(asAgent, approver, owner, random) : ledger.Proposers.StepAsync(agent, approver));
                    continue;
                }

                var admission = await (random.Next(4) == 0 ? agent.Permits.RequestAsync(request) : agent.Permits.AdmitAsync(request));
                if (admission.Status == PermitStatus.Finalized)
                {
                    ledger.Admitted(request.Collection, request.Name!, admission.EntityCode, admission.PermitId);
                    request = NextRequest(random);
                }
                else if (random.Next(4) == 0 && (await owner.Permits.RevokeAsync(admission.PermitId!.Value)).Status == PermitStatus.Revoked)
                {
                    ledger.Revoked(admission.PermitId.Value);
                }
                else if (admission.Status == PermitStatus.Requested)
                {
                    ledger.Approved((await approver.Approvals.ApproveAsync(admission.ApprovalId!.Value)).ApprovalId);
                }
            }
            catch (PgPermitException e) when (e.Error is PgPermitError.WrongState or PgPermitError.OutcomeUnknown)
            {
                // Another client got there first, or the commit was cut off: the same request goes again.
            }
            catch (PgPermitException e)
            {
                ledger.Refused(e.Message);
                request = NextRequest(random);
            }
            catch (NpgsqlException e) when (e is not PostgresException { InvariantSeverity: "ERROR" })
            {
                await Task.Delay(BackOff);
            }
        }

        NpgsqlDataSource Source(string role) => NpgsqlDataSource.Create(relay.ConnectionString(role, db.Name));
    }

    public async Task UseApiAsync(string url, string token, Random random)
    {
        using var visitor = new Visitor(url, token);
        for (var name = NextName(random); !_isOver;)
        {
            try
            {
                var answer = await visitor.PostAsync("/api/v1/admit", $$"""{"collection": "orders", "name": "{{name}}", "dry_run": false}""");
                if (answer.Status == 503)
                {
                    await Task.Delay(BackOff);
                    continue;
                }

                if (answer.Status == 200)
                    NoteOrder(name, answer.Json);
                else
                    ledger.Refused(answer.ToString());
                name = NextName(random);
            }
            catch (HttpRequestException)
            {
                await Task.Delay(BackOff);
            }
        }
    }

    public Respawner UseCli(Random random)
    {
        var name = NextName(random);
        return new(db, "agent", Scratch.Folder(), () => ["admit", "--collection", "orders", "--name", name, "--commit", "--json"], result =>
        {
            if (result.ExitCode == 0)
                NoteOrder(name, result.Json);
            else
                ledger.Refused(result.ToString());
            name = NextName(random);
        });
    }

    private void NoteOrder(string name, JsonElement answer) =>
        ledger.Admitted("orders", name, answer.GetProperty("entity_code").GetString(), answer.GetProperty("permit_id").GetGuid());

    // Clients draw from a narrow, moving range, so that they race and replay all the time.
    private string NextName(Random random) => $"n{(random.Next(4) == 0 ? Interlocked.Increment(ref _front) : Volatile.Read(ref _front) - random.Next(10))}";

    private AdmissionRequest NextRequest(Random random) => (random.Next(3), NextName(random)) switch
    {
        (0, var name) => new() { Collection = "orders", Name = name },
        (1, var name) => new() { Collection = "dot_tools", Code = $"DOT-{name}", Name = name },
        (_, var name) => new() { Collection = "payees", Code = name, Name = name },
    };
}
