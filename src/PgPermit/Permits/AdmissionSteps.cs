using Npgsql;

namespace PgPermit;

/// <summary>What a request for one row and a request for many have in common around their statements.</summary>
internal abstract class AdmissionSteps(Database database, RequestOptions options, bool inserts)
{
    protected RequestOptions Options { get; set; } = options ?? throw new ArgumentNullException(nameof(options));

    protected string? Role => PgPermitJson.WordOrNull(Options.Role);

    protected bool Inserts => inserts;

    /// <summary>As SQL names it. Null for a plain birth.</summary>
    protected string? OperationWord => Options.Operation != Operation.Birth ? PgPermitJson.Word(Options.Operation) : Options.OrChange ? "or_change" : null;

    /// <summary>Whether deferred constraints are ours to fire. A caller who is to commit may still rely on them waiting.</summary>
    protected bool Finishes => Options.DryRun || database.OwnsTransactions;

    /// <summary>What to record a failure as.</summary>
    protected abstract AdmissionRequest FailedRequest { get; }

    protected PermitStatus Reached(PermitStatus status) => status == PermitStatus.Consumed && Finishes ? PermitStatus.Finalized : status;

    protected async Task<Admission> RunAsync(Func<Work, Task<Admission>> steps, bool isOneStatement, CancellationToken cancellation)
    {
        RequestSteps.CheckWait(database, Options.Wait, Options.DryRun);
        var filed = await SendAsync(steps, isOneStatement, cancellation).ConfigureAwait(false);
        if (Options.Wait is not { } limit || filed is not { Status: PermitStatus.Requested, ApprovalId: { } id }
            || !await RequestSteps.WaitForApprovalAsync(database, id, limit, cancellation).ConfigureAwait(false))
        {
            return filed;
        }

        // Under that approval alone. The worker may be doing the same, and then one of the two finds it done.
        Options = Options with { ApprovalId = id, Replaces = null };
        try
        {
            return await SendAsync(steps, isOneStatement, cancellation).ConfigureAwait(false) with
            {
                Replayed = false,
                ReplayedRows = filed.ReplayedRows,
                ChangedRows = filed.ChangedRows,
            };
        }
        catch (PgPermitException e) when (e.Error == PgPermitError.ApprovalMismatch)
        {
            throw Errors.OfApproval(await new ApprovalClient(database).GetAsync(id, cancellation).ConfigureAwait(false)) ?? e;
        }
    }

    private async Task<Admission> SendAsync(Func<Work, Task<Admission>> steps, bool isOneStatement, CancellationToken cancellation)
    {
        try
        {
            return await database.RunAsync(
                Options.DryRun ? Purpose.Rehearse : isOneStatement ? Purpose.Insert : Purpose.InsertMany,
                async work =>
                {
                    if ((inserts || OperationWord is not null) && database.Token is not null)
                        await RequestSteps.BecomeTokenRoleAsync(work).ConfigureAwait(false);
                    await RequestSteps.ReplaceAsync(work, Options.Replaces).ConfigureAwait(false);
                    return await RequestSteps.StepAsync("insert", steps(work)).ConfigureAwait(false);
                },
                cancellation).ConfigureAwait(false);
        }
        catch (PgPermitException e)
        {
            e.Collection ??= Options.Collection;
            e.EntityCode ??= FailedRequest.Code;

            // The gate's own hints are for a plain INSERT. Here the permit's very values were sent, so something changed them.
            if (e is { Error: PgPermitError.NoPermit or PgPermitError.ValuesDiffer, Detail: null } && OperationWord is null)
            {
                e.Hint = "A trigger or a new default changed the row, or a trigger inserted another. Ask for the code and values that the table stores. "
                    + "If a trigger fills a guarded column, an admin can declare that with: pgpermit protect TABLE --computed COLUMN";
            }

            if (database.OwnsTransactions && !Options.DryRun && e.Step is "validate" or "insert" or "finalize"
                && e.Error is not (PgPermitError.OutcomeUnknown or PgPermitError.InvalidArgument or PgPermitError.LimitExceeded))
            {
                await TryRecordAsync(e, cancellation).ConfigureAwait(false);
            }

            if (database.OwnsTransactions && !Options.DryRun && e is { Error: PgPermitError.StalePermit, PermitId: { } stale })
                await RequestSteps.TryWithdrawAsync(database, e, stale, cancellation).ConfigureAwait(false);

            throw;
        }
    }

    /// <summary>The rows that the table would refuse. Keeps nothing.</summary>
    protected Task<IReadOnlyList<(Guid PermitId, string SqlState, string Message)>> RehearseAsync(Work work, IEnumerable<Guid> permitIds) =>
        work.ReadAsync(
            $"SELECT * FROM pgpermit.fn_birth_permit_rehearse({Options.Collection}, {permitIds})",
            row => (row.GetGuid(0), row.GetString(1), row.GetString(2)));

    protected static PgPermitException Rejection(string sqlState, string message) =>
        Errors.TranslateInsert(new PostgresException(message, "ERROR", "ERROR", sqlState, where: "in_insert"), "insert")
        ?? new(PgPermitError.RowRejected, message, "Send the request again.") { Step = "insert" };

    private async Task TryRecordAsync(PgPermitException failure, CancellationToken cancellation)
    {
        var request = FailedRequest;

        // A role that was turned away before it tried anything has not used up an approval.
        var step = failure.SqlState == "PP020" ? "validate" : failure.Step;
        try
        {
            failure.PermitId = await database.ChangeAsync<Guid>(
                $"""
                SELECT pg_catalog.to_jsonb(pgpermit.fn_birth_permit_fail({Options.Collection}, {failure.Message}, {step}, {request.Code},
                    {Options.Actor}, {request.Payload}::jsonb, {request.Name}, {Options.Species}, {Role}, {request.Key}, {Options.Tool},
                    {PgPermitJson.Word(Options.Operation)}))
                """,
                cancellation).ConfigureAwait(false);
            if (step != "validate"
                && await new PermitClient(database).GetAsync(failure.PermitId.Value, cancellation).ConfigureAwait(false) is { ApprovalId: not null })
            {
                failure.Hint += " The permit has failed, so sending the request again asks for a new approval.";
            }
        }
        catch (Exception e) when (e is PgPermitException or NpgsqlException)
        {
            // The caller needs the refusal itself more than word that it could not be recorded.
        }
    }
}
