using System.Collections.Concurrent;
using Npgsql;

namespace PgPermit.Tests.Operations;

/// <summary>The guarded table of a fault run, and its clients: they change and remove its rows, with permits and without.</summary>
internal sealed class Editors(Ledger ledger)
{
    /// <summary>The table keeps a history of its own, which owes nothing to pgpermit's records.</summary>
    public const string Setup = """
        CREATE TABLE balances (code text PRIMARY KEY, amount int); INSERT INTO balances SELECT n, 0 FROM generate_series(0, 9999) n;
        CREATE TABLE history (code text, old int, new int);
        CREATE FUNCTION remember() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN INSERT INTO history VALUES (OLD.code, OLD.amount, NEW.amount); RETURN NULL; END';
        CREATE TRIGGER remember AFTER UPDATE OR DELETE ON balances FOR EACH ROW EXECUTE FUNCTION remember();
        SELECT pgpermit.fn_protect('balances', guard => '{amount}', guard_delete => true);
        SELECT pgpermit.fn_backfill_step('balances', batch_size => 20000);
        SELECT pgpermit.fn_rollout('balances', 'blocking', 'test')
        """;

    private readonly ConcurrentQueue<Guid> _done = new();
    private int _front;

    public int Acknowledged => _done.Count;

    /// <summary>One attempt. Editors crowd round one row, until one of them has removed it.</summary>
    public async Task StepAsync(NpgsqlDataSource asAgent, PgPermitClient approver, PgPermitClient owner, Random random)
    {
        var row = Volatile.Read(ref _front);
        var request = new AdmissionRequest { Collection = "balances", Code = $"{row}" };
        try
        {
            if (random.Next(5) == 0)
            {
                await using var connection = await asAgent.OpenConnectionAsync();
                await connection.ExecuteAsync($"{(random.Next(2) == 0 ? "UPDATE balances SET amount = -1" : "DELETE FROM balances")} WHERE code = '{row}'");
                return;
            }

            request = random.Next(6) == 0
                ? request with { Operation = Operation.Remove }
                : request with { Operation = Operation.Change, Payload = $$"""{"amount": {{random.Next(1, 3)}}}""" };
            await CarryOutAsync(new(asAgent), approver, owner, request, random);
        }
        catch (PgPermitException e) when (e.Error == PgPermitError.NoSuchRow)
        {
            Interlocked.CompareExchange(ref _front, row + 1, row);
        }
        catch (Exception e) when (e is PostgresException { SqlState: "PP001" or "PP002" or "PP008" or "PP009" }
            or PgPermitException { Error: PgPermitError.PermitConflict or PgPermitError.StalePermit or PgPermitError.NoPermit or PgPermitError.InvalidRequest })
        {
            // It had no permit, or another editor was first.
        }
    }

    /// <summary>The ninth promise: the table's history and the approved, used permits are the same list.</summary>
    public async Task<List<string>> AuditAsync(NpgsqlConnection owner) =>
    [
        .. await owner.ListAsync<string>("""
            WITH allowed AS (
                SELECT p.entity_code, (p.old_values -> 'amount')::int, (p.payload -> 'amount')::int
                FROM pgpermit.birth_admission_permit p JOIN pgpermit.birth_approval a USING (approval_id)
                WHERE p.collection_name = 'balances' AND p.status = 'FINALIZED' AND a.votes @> '[{"approves": true}]')
            SELECT 'unpermitted: ' || x FROM (TABLE history EXCEPT ALL TABLE allowed) x
            UNION ALL SELECT 'not written: ' || x FROM (TABLE allowed EXCEPT ALL TABLE history) x
            """),
        .. await owner.ListAsync<string>(
            "SELECT 'lost: ' || x FROM (SELECT unnest($1) EXCEPT SELECT permit_id FROM pgpermit.edit_registry) y (x)", _done.ToArray()),
    ];

    private async Task CarryOutAsync(PgPermitClient agent, PgPermitClient approver, PgPermitClient owner, AdmissionRequest request, Random random)
    {
        var answer = await agent.Permits.AdmitAsync(request);
        if (answer.Status == PermitStatus.Requested)
        {
            ledger.Approved((await approver.Approvals.ApproveAsync(answer.ApprovalId!.Value)).ApprovalId);
            if (random.Next(5) == 0 && (await owner.Permits.RevokeAsync(answer.PermitId!.Value)).Status == PermitStatus.Revoked)
                ledger.Revoked(answer.PermitId.Value);
            answer = await agent.Permits.AdmitAsync(request);
        }

        if (answer is { Status: PermitStatus.Finalized, PermitId: { } permit })
            _done.Enqueue(permit);
    }
}
