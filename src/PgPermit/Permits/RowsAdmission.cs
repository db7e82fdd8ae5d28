using System.Text.Json;

namespace PgPermit;

/// <summary>
/// The steps of a request for many rows. All rows get their permits before the first is inserted, because only then is it
/// known whether the request as a whole is approved.
/// </summary>
internal sealed class RowsAdmission(Database database, RequestOptions options, bool inserts, IProgress<AdmissionProgress>? progress)
    : AdmissionSteps(database, options, inserts)
{
    // One failed permit stands for the request. Its own key keeps it apart from any real request without values.
    protected override AdmissionRequest FailedRequest => new() { Collection = Options.Collection, Key = $"rows:{Guid.NewGuid()}" };

    public async Task<Admission> RunAsync(IAsyncEnumerable<AdmissionRow> rows, CancellationToken cancellation)
    {
        var spool = new RowSpool(rows, cancellation);
        await using var disposing = spool.ConfigureAwait(false);
        return await RunAsync(work => StepsAsync(work, spool), isOneStatement: false, cancellation).ConfigureAwait(false);
    }

    private async Task<Admission> StepsAsync(Work work, RowSpool spool)
    {
        var permits = new List<(int Line, Guid PermitId)>();
        var unused = new List<Guid[]>();
        string? state = null;
        await foreach (var part in spool.ReadAsync().ConfigureAwait(false))
        {
            (state, var ids, var replayed) = await ReserveAsync(work, part, state, more: true).ConfigureAwait(false);
            // A row with a problem has no permit. The last call refuses the request then.
            permits.AddRange(part.Lines.Zip(ids, (line, id) => (line, id.GetValueOrDefault())));
            unused.Add([.. ids.Where((id, index) => id is not null && !replayed[index]).Select(id => id.GetValueOrDefault())]);
            progress?.Report(new(permits.Count, 0));
        }

        (state, _, _) = await ReserveAsync(work, new([], []), state, more: false).ConfigureAwait(false);
        var outcome = JsonSerializer.Deserialize(state, PgPermitJson.TypeInfo<RowsOutcome>())!;

        IReadOnlyList<string> warnings = [];
        if (Inserts && outcome.Status == PermitStatus.Reserved)
        {
            warnings = await InsertAsync(work, unused, permits).ConfigureAwait(false);
            outcome = outcome with { Status = PermitStatus.Consumed };
        }
        else if (Inserts && outcome.Status == PermitStatus.Requested && Options.DryRun
            && await FindBadRowsAsync(work, unused, permits, cause: null).ConfigureAwait(false) is { } rejection)
        {
            throw rejection;
        }

        return new()
        {
            Status = Reached(outcome.Status),
            ApprovalId = Options.DryRun && outcome.Created > 0 ? null : outcome.ApprovalId,
            CollectionName = outcome.CollectionName,
            Replayed = outcome.Rows > 0 && outcome.Replayed == outcome.Rows,
            DryRun = Options.DryRun,
            Rows = outcome.Rows,
            ReplayedRows = outcome.Replayed,
            GeneratesCodes = outcome.GeneratesCodes,
            Warnings = warnings,
            Permits = Options.DryRun ? [] : permits,
        };
    }

    private async Task<(string State, Guid?[] PermitIds, bool[] Replayed)> ReserveAsync(Work work, RowPart part, string? state, bool more) =>
        (await work.ReadAsync(
            $"""
            SELECT request::text, permit_ids, replayed FROM pgpermit.fn_birth_permit_request_rows({Options.Collection}, {part.Payloads}::jsonb[],
                {Options.Actor}, {Options.Ttl}, {Options.Species}, {Role}, {Options.ApprovalId}, {Options.Key}, {Options.Tool},
                {Inserts}, {part.Lines}, {state}::jsonb, {more})
            """,
            row => (row.GetString(0), row.GetFieldValue<Guid?[]>(1), row.GetFieldValue<bool[]>(2))).ConfigureAwait(false))[0];

    private async Task<IReadOnlyList<string>> InsertAsync(Work work, List<Guid[]> unused, List<(int Line, Guid PermitId)> permits)
    {
        string[] warnings = [];
        var inserted = 0;
        await work.ExecuteAsync($"SAVEPOINT pgpermit_rows").ConfigureAwait(false);
        try
        {
            foreach (var ids in unused.Where(ids => ids.Length > 0))
            {
                warnings = (await StepAsync("insert", work.ReadAsync(
                    $"SELECT pgpermit.fn_birth_permit_use({Options.Collection}, {ids})",
                    row => row.GetFieldValue<string[]>(0))).ConfigureAwait(false))[0];
                progress?.Report(new(permits.Count, inserted += ids.Length));
            }

            if (Finishes)
                await FireDeferredAsync(work).ConfigureAwait(false);
        }
        catch (PgPermitException e) when (e.Step is "insert" or "finalize")
        {
            // PostgreSQL names the constraint but not the row, so the rows are tried again to find it.
            await work.ExecuteAsync($"ROLLBACK TO pgpermit_rows").ConfigureAwait(false);
            throw await FindBadRowsAsync(work, unused, permits, e).ConfigureAwait(false) ?? e;
        }

        await work.ExecuteAsync($"RELEASE pgpermit_rows").ConfigureAwait(false);
        return warnings;
    }

    private async Task<PgPermitException?> FindBadRowsAsync(
        Work work, List<Guid[]> unused, List<(int Line, Guid PermitId)> permits, PgPermitException? cause)
    {
        var rejected = await RehearseAsync(work, unused.SelectMany(ids => ids)).ConfigureAwait(false);
        if (rejected.Count == 0)
            return null;

        var messages = rejected.ToDictionary(row => row.PermitId, row => row.Message);
        var problems = permits.Where(row => messages.ContainsKey(row.PermitId))
            .Select(row => new Problem { Check = "insert", Line = row.Line, Message = messages[row.PermitId] }).ToList();
        cause ??= Rejection(rejected[0].SqlState, rejected[0].Message);
        var others = problems.Count > 1 ? "; and more" : "";
        return new(
            cause.Error,
            $"cannot admit the rows into {Options.Collection}: line {problems[0].Line}: {problems[0].Message}{others}",
            cause.Hint,
            cause.InnerException)
        {
            Step = cause.Step,
            Problems = problems,
        };
    }
}

internal sealed record RowsOutcome(
    PermitStatus Status, Guid? ApprovalId, string CollectionName, int Rows, int Created, int Replayed, bool GeneratesCodes);
