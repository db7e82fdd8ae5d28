using System.Text.Json;

namespace PgPermit;

/// <summary>The steps of a request for many rows, which goes to the database in parts.</summary>
internal sealed class RowsAdmission(Database database, RequestOptions options, bool inserts, IProgress<int>? progress)
    : AdmissionSteps(database, options, inserts)
{
    // One failed permit stands for the request. Its own key keeps it apart from any real request without values.
    protected override AdmissionRequest FailedRequest => new() { Collection = Options.Collection, Key = $"rows:{Guid.NewGuid()}" };

    public async Task<Admission> RunAsync(IAsyncEnumerable<AdmissionRow> rows, CancellationToken cancellation)
    {
        var spool = new RowSpool(rows, cancellation);
        await using var disposing = spool.ConfigureAwait(false);
        try
        {
            return await RunAsync(spool, cancellation).ConfigureAwait(false);
        }
        catch (PgPermitException e) when (e.Error == PgPermitError.NeedsApproval && Options.Role is null)
        {
            Options = Options with { Role = GovernanceRole.Governed };
            return await RunAsync(spool, cancellation).ConfigureAwait(false);
        }
    }

    private Task<Admission> RunAsync(RowSpool spool, CancellationToken cancellation) =>
        RunAsync(work => StepsAsync(work, spool), isOneStatement: false, cancellation);

    private async Task<Admission> StepsAsync(Work work, RowSpool spool)
    {
        var (outcome, permits) = Inserts
            ? await AdmitAsync(work, spool).ConfigureAwait(false)
            : await SendAsync(work, spool, insertsNow: false).ConfigureAwait(false);
        if (Inserts && Options.DryRun && outcome.Status == PermitStatus.Requested
            && await FindBadRowsAsync(work, permits, cause: null).ConfigureAwait(false) is { } rejection)
        {
            throw rejection;
        }

        return new()
        {
            Status = Reached(outcome.Status),
            ApprovalId = Options.DryRun && outcome.Created > 0 ? null : outcome.ApprovalId,
            Operation = Options.Operation,
            CollectionName = outcome.CollectionName,
            Replayed = outcome.Rows > 0 && outcome.Replayed == outcome.Rows,
            DryRun = Options.DryRun,
            ExpiresAt = outcome.ExpiresAt,
            Rows = outcome.Rows,
            ReplayedRows = outcome.Replayed,
            ChangedRows = Options.Operation == Operation.Remove ? 0 : outcome.Edited,
            GeneratesCodes = outcome.GeneratesCodes,
            Warnings = outcome.Warnings ?? [],
            Permits = Options.DryRun ? [] : permits,
        };
    }

    private async Task<(RowsOutcome, List<(int Line, Guid PermitId)>)> AdmitAsync(Work work, RowSpool spool)
    {
        await work.ExecuteAsync($"SAVEPOINT pgpermit_rows").ConfigureAwait(false);
        try
        {
            var result = await RequestSteps.StepAsync("insert", SendAsync(work, spool, insertsNow: true)).ConfigureAwait(false);

            // A request that waits has written nothing, and its trial needs deferred constraints to stay deferred.
            if (Finishes && result.Outcome.Status != PermitStatus.Requested)
                await RequestSteps.FireDeferredAsync(work).ConfigureAwait(false);
            await work.ExecuteAsync($"RELEASE pgpermit_rows").ConfigureAwait(false);
            return result;
        }
        catch (PgPermitException e) when (e.Step is "insert" or "finalize")
        {
            // PostgreSQL names the constraint but not the row, so the rows are reserved again and tried until it is found.
            await work.ExecuteAsync($"ROLLBACK TO pgpermit_rows").ConfigureAwait(false);
            var (_, permits) = await SendAsync(work, spool, insertsNow: false).ConfigureAwait(false);
            throw await FindBadRowsAsync(work, permits, e).ConfigureAwait(false) ?? e;
        }
    }

    private async Task<(RowsOutcome Outcome, List<(int Line, Guid PermitId)>)> SendAsync(Work work, RowSpool spool, bool insertsNow)
    {
        var permits = new List<(int Line, Guid PermitId)>();
        string? state = null;
        await foreach (var part in spool.ReadAsync().ConfigureAwait(false))
        {
            (state, var ids) = await SendPartAsync(work, part, state, insertsNow).ConfigureAwait(false);
            // A row with a problem has no permit. The last call refuses the request then.
            for (var i = 0; i < ids.Length; i++)
                permits.Add((part.Lines[i], ids[i].GetValueOrDefault()));
            progress?.Report(permits.Count);
        }

        (state, _) = await SendPartAsync(work, new([], []), state, insertsNow).ConfigureAwait(false);
        return (JsonSerializer.Deserialize(state, PgPermitJson.TypeInfo<RowsOutcome>())!, permits);
    }

    private async Task<(string State, Guid?[] PermitIds)> SendPartAsync(Work work, RowPart part, string? state, bool insertsNow) =>
        (await work.ReadAsync(Call(Options, part, state, insertsNow), row => (row.GetString(0), row.GetFieldValue<Guid?[]>(1))).ConfigureAwait(false))[0];

    private Sql Call(RequestOptions o, RowPart part, string? state, bool insertsNow) => (insertsNow, o.Operation) switch
    {
        (false, _) => $"""
            SELECT request::text, permit_ids FROM pgpermit.fn_birth_permit_request_rows({o.Collection}, {part.Payloads}::jsonb[], {o.Actor},
                {o.Ttl}, {o.Species}, {Role}, {o.ApprovalId}, {o.Key}, {o.Tool}, {Inserts}, {part.Lines}, {state}::jsonb, {part.HasRows},
                {OperationWord}, {o.Reason})
            """,
        (_, Operation.Change) => $"""
            SELECT request::text, permit_ids FROM pgpermit.fn_row_change_rows({o.Collection}, {part.Payloads}::jsonb[],
                {o.Actor}, {Role}, {o.ApprovalId}, {o.Key}, {o.Tool}, {part.Lines}, {state}::jsonb, {part.HasRows}, {o.Reason})
            """,
        (_, Operation.Remove) => $"""
            SELECT request::text, permit_ids FROM pgpermit.fn_row_remove_rows({o.Collection}, {part.Payloads}::jsonb[],
                {o.Actor}, {Role}, {o.ApprovalId}, {o.Key}, {o.Tool}, {part.Lines}, {state}::jsonb, {part.HasRows}, {o.Reason})
            """,
        _ => $"""
            SELECT request::text, permit_ids FROM pgpermit.fn_birth_admit_rows({o.Collection}, {part.Payloads}::jsonb[],
                {o.Actor}, {o.Species}, {Role}, {o.ApprovalId}, {o.Key}, {o.Tool}, {part.Lines}, {state}::jsonb, {part.HasRows}, {o.OrChange}, {o.Reason})
            """,
    };

    private async Task<PgPermitException?> FindBadRowsAsync(Work work, List<(int Line, Guid PermitId)> permits, PgPermitException? cause)
    {
        var rejected = await RehearseAsync(work, permits.Select(row => row.PermitId).Where(id => id != Guid.Empty)).ConfigureAwait(false);
        if (rejected.Count == 0)
            return null;

        var messages = rejected.ToDictionary(row => row.PermitId, row => row.Message);
        var problems = permits.Where(row => messages.ContainsKey(row.PermitId))
            .Select(row => new Problem { Check = "insert", Line = row.Line, Message = messages[row.PermitId] }).ToList();
        cause ??= Rejection(rejected[0].SqlState, rejected[0].Message);
        var act = Options.Operation switch { Operation.Change => "change the rows in", Operation.Remove => "remove the rows from", _ => "admit the rows into" };
        var others = problems.Count > 1 ? "; and more" : "";
        return new(
            cause.Error,
            $"cannot {act} {Options.Collection}: line {problems[0].Line}: {problems[0].Message}{others}",
            cause.Hint,
            cause.InnerException)
        {
            Step = cause.Step,
            Problems = problems,
        };
    }
}

internal sealed record RowsOutcome(
    PermitStatus Status, Guid? ApprovalId, string CollectionName, int Rows, int Created, int Replayed, int Edited, bool GeneratesCodes,
    string[]? Warnings, DateTimeOffset? ExpiresAt);
