using System.Runtime.CompilerServices;

namespace PgPermit;

/// <summary>Admits rows, and looks after their permits.</summary>
public sealed class PermitClient
{
    private readonly Database _database;

    internal PermitClient(Database database) => _database = database;

    /// <summary>
    /// Validates the request, finds or creates its permit and inserts the row with the caller's privileges. Where approval is
    /// missing it files the request instead; the same call after the approval admits. Repeating it is safe.
    /// </summary>
    /// <exception cref="PgPermitException">A step refused.</exception>
    public Task<Admission> AdmitAsync(AdmissionRequest request, CancellationToken cancellation = default) =>
        new RowAdmission(_database, request, inserts: true).RunAsync(cancellation);

    /// <summary>The same for a change of a row's values, which the payload names. It is refused if they have changed since it was filed.</summary>
    /// <exception cref="PgPermitException">A step refused.</exception>
    public Task<Admission> ChangeAsync(AdmissionRequest request, CancellationToken cancellation = default) =>
        AdmitAsync((request ?? throw new ArgumentNullException(nameof(request))) with { Operation = Operation.Change }, cancellation);

    /// <summary>The same for the removal of a row.</summary>
    /// <exception cref="PgPermitException">A step refused.</exception>
    public Task<Admission> RemoveAsync(AdmissionRequest request, CancellationToken cancellation = default) =>
        AdmitAsync((request ?? throw new ArgumentNullException(nameof(request))) with { Operation = Operation.Remove }, cancellation);

    /// <summary>Reserves a permit for a plain statement by any client, or files it for approval.</summary>
    /// <exception cref="PgPermitException">A step refused.</exception>
    public Task<Admission> RequestAsync(AdmissionRequest request, CancellationToken cancellation = default) =>
        new RowAdmission(_database, request, inserts: false).RunAsync(cancellation);

    /// <summary>
    /// Admits, or by its operation changes or removes, all rows or none, as one request with one approval. The rows are enumerated once,
    /// and kept in a private temporary file in case the transaction has to be retried. Progress is the number of rows sent.
    /// </summary>
    /// <exception cref="PgPermitException">A step refused. Its problems name the bad rows' lines.</exception>
    public Task<Admission> AdmitRowsAsync(
        RequestOptions request, IAsyncEnumerable<AdmissionRow> rows, IProgress<int>? progress = null, CancellationToken cancellation = default) =>
        new RowsAdmission(_database, request, inserts: true, progress).RunAsync(rows, cancellation);

    /// <summary>Reserves a permit for each row, all or none, as one request with one approval.</summary>
    /// <exception cref="PgPermitException">A step refused. Its problems name the bad rows' lines.</exception>
    public Task<Admission> RequestRowsAsync(
        RequestOptions request, IAsyncEnumerable<AdmissionRow> rows, IProgress<int>? progress = null, CancellationToken cancellation = default) =>
        new RowsAdmission(_database, request, inserts: false, progress).RunAsync(rows, cancellation);

    /// <summary>The permit and code of each row of a request for many, in order. None for a dry run.</summary>
    public async IAsyncEnumerable<AdmittedRow> ReadRowsAsync(
        Admission admission, [EnumeratorCancellation] CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(admission);
        foreach (var part in admission.Permits.Chunk(RowSpool.RowsPerPart))
        {
            var found = await _database.RunAsync(
                Purpose.Read,
                work => work.ReadAsync(
                    $"""
                    SELECT permit_id, entity_code FROM (
                        SELECT permit_id, entity_code FROM pgpermit.birth_registry UNION ALL SELECT permit_id, entity_code FROM pgpermit.edit_registry) r
                    WHERE permit_id = ANY ({part.Select(row => row.PermitId)})
                    """,
                    row => (Id: row.GetGuid(0), Code: row.GetString(1))),
                cancellation).ConfigureAwait(false);
            var codes = found.ToDictionary(row => row.Id, row => row.Code);
            foreach (var (line, permitId) in part)
                yield return new() { Line = line, PermitId = permitId, EntityCode = codes.GetValueOrDefault(permitId) };
        }
    }

    /// <summary>
    /// Ties a client's own idempotency key to a request, given as JSON, for 30 days. Returns true the first time.
    /// </summary>
    /// <exception cref="PgPermitException">The caller sent this key before, with another request.</exception>
    public Task<bool> ClaimKeyAsync(string key, string request, CancellationToken cancellation = default) =>
        _database.ChangeAsync<bool>($"SELECT pg_catalog.to_jsonb(pgpermit.fn_idempotency_key_claim({key}, {request}::jsonb))", cancellation);

    /// <summary>Whether the caller has tied this key to a request, within the time for which that is remembered.</summary>
    public Task<bool> IsKeyClaimedAsync(string key, CancellationToken cancellation = default) =>
        _database.ReadOneAsync<bool>($"SELECT pg_catalog.to_jsonb(pgpermit.in_is_key_claimed({key}))", cancellation);

    /// <summary>A page of permits.</summary>
    public Task<IReadOnlyList<Permit>> ListAsync(PermitFilter? filter = null, CancellationToken cancellation = default)
    {
        filter ??= new();
        return _database.ReadAllAsync<Permit>(
            $"""
            SELECT pgpermit.fn_birth_permit_list(
                {filter.Collection}, {PgPermitJson.WordOrNull(filter.Status)}, {filter.ApprovalId}, {filter.After}, {filter.Limit})
            """,
            cancellation);
    }

    /// <summary>One permit.</summary>
    public async Task<Permit> GetAsync(Guid permitId, CancellationToken cancellation = default) =>
        (await _database.ReadAllAsync<Permit>(
            $"SELECT pg_catalog.to_jsonb(p) FROM pgpermit.birth_admission_permit p WHERE p.permit_id = {permitId}", cancellation).ConfigureAwait(false))
        .SingleOrDefault()
        ?? throw new PgPermitException(PgPermitError.NotFound, $"there is no permit {permitId}", "See the permits with: pgpermit permit list");

    /// <summary>The names of the rows that these permits' foreign keys point at, where the caller may read them.</summary>
    public Task<IReadOnlyList<Reference>> GetReferencesAsync(IEnumerable<Guid> permitIds, CancellationToken cancellation = default) =>
        _database.ReadAllAsync<Reference>($"SELECT pg_catalog.to_jsonb(r) FROM pgpermit.fn_birth_permit_references({permitIds}) r", cancellation);

    /// <summary>Withdraws the caller's own permit or, given an approval's id, its whole request.</summary>
    public Task<Withdrawal> CancelAsync(Guid id, string? reason = null, CancellationToken cancellation = default) =>
        _database.ChangeAsync<Withdrawal>($"SELECT pgpermit.fn_birth_permit_cancel({id}, {reason})", cancellation);

    /// <summary>As an admin, withdraws anyone's permit or, given an approval's id, its whole request.</summary>
    public Task<Withdrawal> RevokeAsync(Guid id, string? reason = null, CancellationToken cancellation = default) =>
        _database.ChangeAsync<Withdrawal>($"SELECT pgpermit.fn_birth_permit_revoke({id}, {reason})", cancellation);

    /// <summary>Records the end of expired permits, windows and grants. Returns the number of permits.</summary>
    public Task<int> SweepAsync(CancellationToken cancellation = default) =>
        _database.ChangeAsync<int>($"SELECT pg_catalog.to_jsonb(pgpermit.fn_birth_permit_watchdog())", cancellation);
}
