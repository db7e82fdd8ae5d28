namespace PgPermit;

/// <summary>The steps of a request for one row.</summary>
internal sealed class RowAdmission(Database database, AdmissionRequest request, bool inserts) : AdmissionSteps(database, request, inserts)
{
    protected override AdmissionRequest FailedRequest => (AdmissionRequest)Options;

    public Task<Admission> RunAsync(CancellationToken cancellation)
    {
        if (Options.OrChange)
            throw new PgPermitException(PgPermitError.InvalidArgument, "only a request for many rows can add or change", "Send the row as a list of one.");
        Limits.CheckRow(FailedRequest.Payload, line: null);
        return RunAsync(StepsAsync, isOneStatement: true, cancellation);
    }

    private Sql Call(AdmissionRequest r) => (Inserts, r.Operation) switch
    {
        (false, _) => $"""
            SELECT pg_catalog.to_jsonb(pgpermit.fn_birth_permit_request({r.Collection}, {r.Code}, {r.Actor}, {r.Payload}::jsonb, {r.Ttl},
                {r.Name}, {r.Species}, {Role}, {r.ApprovalId}, {r.Key}, {r.Tool}, {OperationWord}, {r.Reason})) - 'payload'
            """,
        (_, Operation.Change) => $"""
            SELECT pg_catalog.to_jsonb(pgpermit.fn_row_change({r.Collection}, {r.Code}, {r.Payload}::jsonb, {r.Actor}, {r.Name},
                {Role}, {r.ApprovalId}, {r.Key}, {r.Tool}, {r.Reason})) - 'payload'
            """,
        (_, Operation.Remove) => $"""
            SELECT pg_catalog.to_jsonb(pgpermit.fn_row_remove({r.Collection}, {r.Code}, {r.Actor}, {r.Payload}::jsonb,
                {Role}, {r.ApprovalId}, {r.Key}, {r.Tool}, {r.Reason})) - 'payload'
            """,
        _ => $"""
            SELECT pg_catalog.to_jsonb(pgpermit.fn_birth_admit({r.Collection}, {r.Code}, {r.Actor}, {r.Payload}::jsonb, {r.Name},
                {r.Species}, {Role}, {r.ApprovalId}, {r.Key}, {r.Tool}, {r.Reason})) - 'payload'
            """,
    };

    private async Task<Admission> StepsAsync(Work work)
    {
        var r = FailedRequest;
        var permit = await work.OneAsync<PermitOutcome>(Call(r)).ConfigureAwait(false);
        if (r.DryRun && Inserts && permit.Status == PermitStatus.Requested
            && await RehearseAsync(work, [permit.PermitId!.Value]).ConfigureAwait(false) is [var rejected, ..])
        {
            throw Rejection(rejected.SqlState, rejected.Message);
        }

        if (r.DryRun && Inserts)
            await RequestSteps.FireDeferredAsync(work).ConfigureAwait(false);

        var permitIsKept = !(r.DryRun && permit.Created);
        var rowIsKept = !r.DryRun || permit.Replayed;
        return new()
        {
            Status = Reached(permit.Status),
            PermitId = permitIsKept ? permit.PermitId : null,
            ApprovalId = permitIsKept ? permit.ApprovalId : null,
            Operation = r.Operation,
            CollectionName = permit.CollectionName,
            EntityCode = rowIsKept || !permit.GeneratesCode ? permit.EntityCode : null,
            Replayed = permit.Replayed,
            DryRun = r.DryRun,
            ExpiresAt = permitIsKept ? permit.ExpiresAt : null,
            IdempotencyKey = permit.IdempotencyKey,
            BirthId = rowIsKept ? permit.BirthId : null,
            Rows = 1,
            ReplayedRows = permit.Replayed ? 1 : 0,
            ChangedRows = r.Operation == Operation.Change && !permit.Replayed ? 1 : 0,
            GeneratesCodes = permit.GeneratesCode,
            Warnings = permit.Warnings,
        };
    }
}

internal sealed record PermitOutcome(
    Guid? PermitId,
    Guid? ApprovalId,
    string CollectionName,
    string? EntityCode,
    PermitStatus Status,
    string? IdempotencyKey,
    DateTimeOffset? ExpiresAt,
    long? BirthId,
    bool GeneratesCode,
    bool Created,
    bool Replayed,
    IReadOnlyList<string> Warnings);
