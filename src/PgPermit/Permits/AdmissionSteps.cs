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
        if (Options.Wait is not null && (Options.DryRun || !database.OwnsTransactions))
        {
            throw new PgPermitException(
                PgPermitError.InvalidArgument, "nobody can approve a request that is not committed", "Wait only outside a dry run and your own transaction.");
        }

        var filed = await SendAsync(steps, isOneStatement, cancellation).ConfigureAwait(false);
        if (Options.Wait is not { } limit || filed is not { Status: PermitStatus.Requested, ApprovalId: { } id })
            return filed;

        var approvals = new ApprovalClient(database);
        var decided = await approvals.WaitAsync(id, limit, approval => approval.Status != ApprovalStatus.Pending, cancellation).ConfigureAwait(false);
        if (decided.Status == ApprovalStatus.Pending)
            return filed;
        if (Errors.OfApproval(decided) is { } refusal)
            throw refusal;

        // Under that approval alone. The worker may be doing the same, and then one of the two finds it done.
        Options = Options with { ApprovalId = id };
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
            throw Errors.OfApproval(await approvals.GetAsync(id, cancellation).ConfigureAwait(false)) ?? e;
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
                        await BecomeTokenRoleAsync(work).ConfigureAwait(false);
                    return await StepAsync("insert", steps(work)).ConfigureAwait(false);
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
                await TryWithdrawAsync(e, stale, cancellation).ConfigureAwait(false);

            throw;
        }
    }

    protected static async Task<T> StepAsync<T>(string step, Task<T> statement)
    {
        try
        {
            return await statement.ConfigureAwait(false);
        }
        catch (PostgresException e) when (Errors.TranslateInsert(e, step) is { } refusal)
        {
            throw refusal;
        }
    }

    protected static Task FireDeferredAsync(Work work) => StepAsync("finalize", work.ReadAsync($"SET CONSTRAINTS ALL IMMEDIATE", _ => true));

    /// <summary>The rows that the table would refuse. Keeps nothing.</summary>
    protected Task<IReadOnlyList<(Guid PermitId, string SqlState, string Message)>> RehearseAsync(Work work, IEnumerable<Guid> permitIds) =>
        work.ReadAsync(
            $"SELECT * FROM pgpermit.fn_birth_permit_rehearse({Options.Collection}, {permitIds})",
            row => (row.GetGuid(0), row.GetString(1), row.GetString(2)));

    protected static PgPermitException Rejection(string sqlState, string message) =>
        Errors.TranslateInsert(new PostgresException(message, "ERROR", "ERROR", sqlState, where: "in_insert"), "insert")
        ?? new(PgPermitError.RowRejected, message, "Send the request again.") { Step = "insert" };

    // A write, and the read of a row that is to change, must run with the privileges and row security of the token's role, not the server's.
    private static async Task BecomeTokenRoleAsync(Work work)
    {
        var role = (await work.OneAsync<Caller>($"SELECT pgpermit.fn_whoami() FROM pgpermit.in_readable('registrar')").ConfigureAwait(false)).Role;
        try
        {
            await work.ExecuteAsync($"SELECT pgpermit.in_act_as({role})").ConfigureAwait(false);
        }
        catch (PostgresException e) when (e.SqlState == PostgresErrorCodes.InsufficientPrivilege)
        {
            throw new PgPermitException(
                PgPermitError.NotAllowed,
                $"the server's database role cannot act as {role}, so it cannot insert for it",
                $"Have a role administrator grant {role} to the role that the server connects as.",
                e)
            {
                Step = "policy",
            };
        }
    }

    // It would hold its row until it expires. One that the refusal has rolled back is gone already.
    private async Task TryWithdrawAsync(PgPermitException failure, Guid permitId, CancellationToken cancellation)
    {
        try
        {
            await new PermitClient(database).CancelAsync(permitId, "Stale: its row has changed since the request.", cancellation).ConfigureAwait(false);
        }
        catch (Exception e) when (e is PgPermitException or NpgsqlException)
        {
            if (e is not PgPermitException { Error: PgPermitError.NotFound })
                return;
        }

        failure.Hint = "Nothing was overwritten, and the request is withdrawn. Look at the row: sending the request again asks anew.";
    }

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
