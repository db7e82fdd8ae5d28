using System.Collections.Concurrent;
using Npgsql;
using PgPermit.Tests.Handoff;

namespace PgPermit.Tests.Operations;

/// <summary>What clients were told during a run with faults, to be held against the database afterwards.</summary>
internal sealed class Ledger
{
    /// <summary>The tables that the audit reads. Orders have no unique value, so only pgpermit stands between a repeated request and a second row.</summary>
    public const string Setup = $"""
        CREATE TABLE orders (id bigserial PRIMARY KEY, name text NOT NULL);
        SELECT pgpermit.fn_protect('orders', role => 'observed'), pgpermit.fn_rollout('orders', 'blocking', 'test');
        {Editors.Setup};
        {Proposers.Setup}
        """;

    private const string AllRows = """
        SELECT 'orders' AS collection, id::text AS code, name FROM orders UNION ALL SELECT 'payees', code, name FROM payees
        UNION ALL SELECT 'dot_tools', code, name FROM dot_tools
        """;

    private readonly ConcurrentQueue<string> _admitted = new();
    private readonly ConcurrentQueue<Guid> _approved = new();
    private readonly ConcurrentQueue<Guid> _revoked = new();
    private readonly ConcurrentQueue<string> _refusals = new();

    public Ledger() => (Editors, Proposers) = (new(this), new(this));

    public Editors Editors { get; }

    public Proposers Proposers { get; }

    public int Acknowledged => _admitted.Count;

    public int Replays => _admitted.Count - _admitted.Distinct().Count();

    public int Approvals => _approved.Count;

    public int Revocations => _revoked.Count;

    public void Admitted(string collection, string name, string? code, Guid? permitId) => _admitted.Enqueue($"{collection} {name} {code} {permitId}");

    public void Approved(Guid approvalId) => _approved.Enqueue(approvalId);

    public void Revoked(Guid permitId) => _revoked.Enqueue(permitId);

    /// <summary>No client ever sends two intents for one code, so no refusal is right.</summary>
    public void Refused(string refusal) => _refusals.Enqueue($"refused: {refusal}");

    /// <summary>Every broken promise, in words.</summary>
    public async Task<List<string>> AuditAsync(NpgsqlDataSource asOwner, Receiver receiver)
    {
        await using var owner = await asOwner.OpenConnectionAsync();
        var stored = await owner.ListAsync<string>($"""
            SELECT concat_ws(' ', r.collection, r.name, r.code, p.permit_id) FROM ({AllRows}) r
            JOIN pgpermit.birth_admission_permit p ON (p.collection_name, p.entity_code, p.status) = (r.collection, r.code, 'FINALIZED')
            """);
        List<string> broken =
        [
            .. _refusals,
            .. await Editors.AuditAsync(owner),
            .. await Proposers.AuditAsync(owner),
            .. _admitted.Distinct().Except(stored).Select(admission => $"lost: {admission}"),
            .. await owner.ListAsync<string>($"SELECT 'twice: ' || collection || ' ' || name FROM ({AllRows}) r GROUP BY collection, name HAVING count(*) > 1"),
            .. await owner.ListAsync<string>("SELECT 'spent twice: ' || permit_id FROM pgpermit._record GROUP BY permit_id HAVING count(permit_id) > 1"),
            .. await owner.ListAsync<string>(
                "SELECT 'revoked but used: ' || permit_id FROM pgpermit._record WHERE permit_id = ANY ($1)", _revoked.ToArray()),
            .. await owner.ListAsync<string>(
                "SELECT 'vote lost: ' || x FROM unnest($1) x WHERE x NOT IN (SELECT approval_id FROM pgpermit.birth_approval WHERE votes <> '[]')",
                _approved.ToArray()),
            .. await owner.ListAsync<string>("""
                SELECT 'unapproved: ' || p.entity_code FROM pgpermit.birth_admission_permit p LEFT JOIN pgpermit.birth_approval a USING (approval_id)
                WHERE p.governance_role = 'governed' AND p.status = 'FINALIZED' AND a.votes @> '[{"approves": true}]' IS NOT TRUE
                """),
            .. (await new PgPermitClient(asOwner).Findings.VerifyAsync()).Problems.Select(problem => $"verify: {problem.Kind}"),
        ];

        await Wait.UntilAsync(
            () => owner.ScalarAsync<bool>("SELECT count(*) = 0 FROM pgpermit.event_pending"), "the worker has caught up", TimeSpan.FromMinutes(3));
        var delivered = receiver.Posts.Select(post => post.Json.GetProperty("data")).Select(data =>
            $"{data.GetProperty("collection_name")} {data.GetProperty("entity_code")}");
        var born = await owner.ListAsync<string>("""
            SELECT collection_name || ' ' || entity_code FROM pgpermit.birth_registry WHERE path <> 'legacy'
            UNION ALL SELECT collection_name || ' ' || entity_code FROM pgpermit.edit_registry
            """);
        return [.. broken, .. born.Except(delivered).Select(birth => $"undelivered: {birth}")];
    }
}
