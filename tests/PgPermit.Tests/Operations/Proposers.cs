using System.Collections.Concurrent;
using Npgsql;

namespace PgPermit.Tests.Operations;

/// <summary>Clients of a fault run that propose transfers: two changes in one table and a birth in another, all or none.</summary>
internal sealed class Proposers(Ledger ledger)
{
    /// <summary>The worker carries them out too, and so races their requesters.</summary>
    public const string Setup = """
        CREATE TABLE purses (id int PRIMARY KEY, coins int); INSERT INTO purses SELECT n, 0 FROM generate_series(0, 19999) n;
        CREATE TABLE transfers (id bigserial PRIMARY KEY, number int);
        SELECT pgpermit.fn_protect(t, guard_all => true, allow_proposals => true, on_approval => 'apply') FROM unnest('{purses,transfers}'::text[]) t;
        SELECT pgpermit.fn_backfill_step('purses', batch_size => 30000);
        SELECT pgpermit.fn_rollout(t, 'blocking', 'test') FROM unnest('{purses,transfers}'::text[]) t
        """;

    private readonly ConcurrentDictionary<int, bool> _done = new();
    private int _front;

    public int Acknowledged => _done.Count;

    /// <summary>One attempt. All proposers send the same transfer, until one of them hears that it is done.</summary>
    public async Task StepAsync(PgPermitClient agent, PgPermitClient approver)
    {
        var number = Volatile.Read(ref _front);
        var outcome = await agent.Proposals.ProposeAsync($"""
            UPDATE purses SET coins = coins - 1 WHERE id = {number * 2};
            INSERT INTO transfers (number) VALUES ({number});
            UPDATE purses SET coins = coins + 1 WHERE id = {(number * 2) + 1}
            """);
        if (outcome.Status == PermitStatus.Requested)
        {
            ledger.Approved((await approver.Approvals.ApproveAsync(outcome.ApprovalId!.Value)).ApprovalId);
            return;
        }

        _done[number] = true;
        Interlocked.CompareExchange(ref _front, number + 1, number);
    }

    /// <summary>Each transfer happened whole and once, or not at all.</summary>
    public async Task<List<string>> AuditAsync(NpgsqlConnection owner) =>
    [
        .. await owner.ListAsync<string>("""
            SELECT 'torn: purse ' || p.id
            FROM purses p LEFT JOIN (SELECT number, count(*) FROM transfers GROUP BY 1) t ON t.number = p.id / 2
            WHERE abs(p.coins) <> coalesce(t.count, 0) OR t.count > 1
            """),
        .. await owner.ListAsync<string>(
            "SELECT 'lost: transfer ' || x FROM (SELECT unnest($1) EXCEPT SELECT number FROM transfers) y (x)", _done.Keys.ToArray()),
    ];
}
