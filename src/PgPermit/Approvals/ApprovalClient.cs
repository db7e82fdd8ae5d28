namespace PgPermit;

/// <summary>Requests that need a second person.</summary>
public sealed class ApprovalClient
{
    private readonly Database _database;

    internal ApprovalClient(Database database) => _database = database;

    /// <summary>Approvals, newest first.</summary>
    /// <param name="status">Only those with this status; null for all.</param>
    /// <param name="collection">Only those of this collection.</param>
    /// <param name="after">The last approval of the page before.</param>
    /// <param name="limit">The size of the page.</param>
    /// <param name="cancellation">Cancels the call.</param>
    public Task<IReadOnlyList<Approval>> ListAsync(
        ApprovalStatus? status = ApprovalStatus.Pending,
        string? collection = null,
        Guid? after = null,
        int limit = 50,
        CancellationToken cancellation = default) =>
        _database.ReadAllAsync<Approval>(
            $"SELECT pgpermit.fn_approval_list({PgPermitJson.WordOrNull(status)}, {collection}, {after}, {limit})", cancellation);

    /// <summary>One approval, by its own id or that of its permit, window or grant.</summary>
    public Task<Approval> GetAsync(Guid id, CancellationToken cancellation = default) =>
        _database.ReadOneAsync<Approval>($"SELECT pgpermit.fn_approval_show({id})", cancellation);

    /// <summary>Votes for another principal's request. With a <paramref name="digest"/>, only if that is what it covers.</summary>
    public Task<Approval> ApproveAsync(Guid id, string? reason = null, string? digest = null, CancellationToken cancellation = default) =>
        _database.ChangeAsync<Approval>($"SELECT pgpermit.fn_approval_approve({id}, {reason}, {digest})", cancellation);

    /// <summary>Denies another principal's request, which revokes its permits.</summary>
    public Task<Approval> DenyAsync(Guid id, string? reason = null, CancellationToken cancellation = default) =>
        _database.ChangeAsync<Approval>($"SELECT pgpermit.fn_approval_deny({id}, {reason})", cancellation);
}
