using System.Text.Json.Nodes;
using PgPermit.Cli.Output;
using PgPermit.Cli.Parsing;
using PgPermit.Server;
using static PgPermit.Cli.Parsing.CommonOptions;

namespace PgPermit.Cli.Commands;

internal static class ApprovalCommand
{
    public const string SampleId = "5f0c3c0e-2d1b-4c58-9a7e-0b6f4f1d2a90";

    public static Verb Create() => new("approval", "See and decide what waits for a second person", "approval list")
    {
        CreateList(),
        CreateShow(),
        CreateApprove(),
        CreateDeny(),
        CreateApply(),
    };

    private static Verb CreateList()
    {
        var collection = CollectionFilter();
        var all = Flag("--all", "Also those that are decided, withdrawn or expired");
        var limit = Limit();
        return new Verb("list", "List what waits for approval, newest first", "approval list --collection dot_tools") { collection, all, limit }.Runs(
            async run =>
        {
            var approvals = await run.Client.Approvals.ListAsync(
                run.Get(all) ? null : ApprovalStatus.Pending, run.Get(collection), null, run.Get(limit) ?? 50, run.Cancellation);
            return run.Show(approvals, () => Terminal.Table(
                approvals,
                run.Get(all) ? "No approvals." : "Nothing waits for approval.",
                ("ID", a => a.ApprovalId),
                ("COLLECTION", a => a.CollectionNames),
                ("FOR", Subject),
                ("BY", a => Words.Who(a.Principal, a.RequestedByActor)),
                ("STATUS", Standing),
                ("UNTIL", a => a.Status == ApprovalStatus.Pending ? a.ExpiresAt : null)));
        });
    }

    private static Verb CreateShow()
    {
        var id = Id("The approval, or its permit, window or grant");
        var limit = Count("--limit", "How many rows to show. Default: 50");
        return new Verb("show", "Show the very values that an approval covers", $"approval show {SampleId}") { id, limit }.Runs(async run =>
        {
            var a = await run.Client.Approvals.GetAsync(run.Get(id), run.Cancellation);
            var rows = await run.Client.Permits.ListAsync(new() { ApprovalId = a.ApprovalId, Limit = run.Get(limit) ?? 50 }, run.Cancellation);
            var json = JsonOutput.ToObject(a);
            json["rows"] = new JsonArray([.. rows.Select(JsonOutput.ToObject)]);
            var references = await run.Client.Permits.GetReferencesAsync(rows.Select(row => row.PermitId), run.Cancellation);
            json["references"] = new JsonArray([.. references.Select(JsonOutput.ToObject)]);
            return run.Show(json, () => Describe(a, rows, references));
        });
    }

    private static Verb CreateApprove()
    {
        var ids = Ids("The approvals. Each is decided on its own");
        var reason = Text("--reason", "TEXT", "Why");
        var digest = Text("--digest", "SHA256", "Approve only if this is the digest of what it covers");
        return new Verb("approve", "Approve other people's requests", $"approval approve {SampleId} --reason 'checked the price'") { ids, reason, digest }
            .Runs(run => run.Get(digest) is not null && run.Get(ids).Length > 1
                ? throw new CliException("usage", "--digest is that of one approval", "Give one id with it.", ExitCodes.Usage)
                : DecideAsync(run, run.Get(ids), id => run.Client.Approvals.ApproveAsync(id, run.Get(reason), run.Get(digest), run.Cancellation)));
    }

    private static Verb CreateDeny()
    {
        var ids = Ids("The approvals. Each is decided on its own");
        var reason = Text("--reason", "TEXT", "Why, for the requester");
        return new Verb("deny", "Deny other people's requests", $"approval deny {SampleId} --reason 'wrong price'") { ids, reason }
            .Runs(run => DecideAsync(run, run.Get(ids), id => run.Client.Approvals.DenyAsync(id, run.Get(reason), run.Cancellation)));
    }

    private static Verb CreateApply()
    {
        var id = Id("The approval");
        return new Verb("apply", "Carry out your own approved request: a proposal, a row or a file", $"approval apply {SampleId}") { id }
            .Runs(async run => await OutcomeReport.ShowAsync(run, await run.Client.Approvals.ApplyAsync(run.Get(id), run.Cancellation)));
    }

    // With several, the JSON is a list that has an approval or an error for each, and the exit code is that of the first error.
    private static async Task<int> DecideAsync(Invocation run, Guid[] ids, Func<Guid, Task<Approval>> decide)
    {
        var (results, exitCode) = (new JsonArray(), ExitCodes.Done);
        foreach (var id in ids)
        {
            try
            {
                var a = await decide(id);
                results.Add((JsonNode)JsonOutput.ToObject(a));
                if (!run.AsJson)
                    Terminal.Lines([Decided(a), .. a.Warnings.Select(warning => $"{warning.Message} {warning.Hint}")]);
            }
            catch (PgPermitException e) when (ids.Length > 1)
            {
                var failure = Failure.From(e, "approval");
                results.Add((JsonNode)new JsonObject { ["approval_id"] = id, ["error"] = failure.ToJson() });
                exitCode = exitCode == ExitCodes.Done ? failure.ExitCode : exitCode;
                if (!run.AsJson)
                    failure.Report(asJson: false);
            }
        }

        return run.Show(ids.Length == 1 ? results[0] : results, () => { }, exitCode);
    }

    private static string Decided(Approval a) => a switch
    {
        { Status: ApprovalStatus.Denied } => $"Denied {Title(a)}.",
        { Status: ApprovalStatus.Pending } => $"Your vote is in. {Title(a)} is still waiting: {Standing(a)}.",
        { Application: ApplicationStatus.Due, Warnings: [] } => $"Approved {Title(a)}. The worker carries it out.",
        { Application: ApplicationStatus.Applied or ApplicationStatus.Failed } => $"{Title(a)} was approved before: {Standing(a)}.",
        { IsProposal: true } =>
            $"Approved {Title(a)}. Until {Words.Of(a.ExpiresAt)}, its requester can carry it out with: pgpermit approval apply {a.ApprovalId}",
        _ => $"Approved {Title(a)}. It can be used until {Words.Of(a.ExpiresAt)}.",
    };

    private static string Title(Approval a) => $"{Subject(a)} in {Words.Of(a.CollectionNames)}";

    private static string Subject(Approval a) => a.Kind switch
    {
        ApprovalKind.Window => "a migration window",
        ApprovalKind.BreakGlass => "a break-glass grant",
        _ when a.IsProposal => $"{(a.Undoes is null ? "a proposal" : "an undo")} ({Words.Writes(a.NewRows, a.ChangedRows, a.RemovedRows)})",
        _ when a is { NewRows: > 0, ChangedRows: > 0 } => $"{Words.Of(a.NewRows)} new and {Words.Count(a.ChangedRows, "changed row")}",
        _ => a.Operation switch { Operation.Change => "changing ", Operation.Remove => "removing ", _ => "" }
            + (a.EntityCode ?? Words.Count(a.RowCount ?? 0, "row")),
    };

    private static string Standing(Approval a) => a switch
    {
        { Status: ApprovalStatus.Pending, IsProposal: true } => "PENDING, " + string.Join("; ",
            from effect in a.Effects
            where effect.ApprovalsGiven < effect.ApprovalsNeeded
            select $"{effect.ApprovalsGiven} of {Words.Count(effect.ApprovalsNeeded, "approval")} for {effect.CollectionName}"),
        { Status: ApprovalStatus.Approved, IsProposal: true, ApprovalsNeeded: 0 } => "APPROVED, needed no approver",
        { Status: ApprovalStatus.Pending } => $"PENDING, {a.Votes.Count} of {Words.Count(a.ApprovalsNeeded, "approval")}",
        { Application: ApplicationStatus.Due } => "APPROVED, not applied yet",
        { Application: ApplicationStatus.Applied } => "APPROVED, applied",
        { Application: ApplicationStatus.Failed } => "APPROVED, failed to apply",
        _ => Words.Of(a.Status),
    };

    private static string Describe(Vote vote) =>
        $"{Words.Who(vote.Principal, vote.Actor)}, {Words.Of(vote.VotedAt)}{(vote.Reason is null ? "" : $": {vote.Reason}")}";

    private static void Describe(Approval a, IReadOnlyList<Permit> rows, IReadOnlyList<Reference> references)
    {
        // An approval stays APPROVED when its permits are used or end. A proposal's all go the same way.
        var step = a is { IsProposal: true, Status: ApprovalStatus.Approved } && rows is [var first, ..] ? first : null;
        Terminal.Line($"Approval {a.ApprovalId} for {Title(a)}");
        Terminal.Fields(
        [
            ("status", Standing(a)),
            ("cause", a.ApplyError),
            ("on approval", a.Application == ApplicationStatus.Planned ? $"the worker carries it out, as {a.AskedAs}" : null),
            .. a.Warnings.Select(warning => ("warning", (object?)$"{warning.Message} {warning.Hint}")),
            ("requested by", Words.Who(a.Principal, a.RequestedByActor)),
            ("requested", a.RequestedAt),
            ("carried out", step?.ConsumedAt),
            ("not carried out", step?.EndedAt is { } ended ? $"{Words.Of(step.Status)}, {Words.Of(ended)}. {step.FailureReason}".TrimEnd() : null),
            ("until", a.Status is ApprovalStatus.Pending or ApprovalStatus.Approved && (step?.ConsumedAt ?? step?.EndedAt) is null ? a.ExpiresAt : null),
            ("species", rows.Count > 0 && !a.IsProposal ? rows[0].SpeciesCode : null),
            ("for role", a.Exception?.Role),
            ("allows", a.Exception is null ? null : "adding, changing and removing rows with any values, without permits"),
            ("reason", a.Reason ?? a.Exception?.Reason),
            ("open for", a.Exception is { } e ? Words.Duration(e.TtlSeconds) : null),
            ("row limit", a.Exception is null ? null : (object?)a.Exception.RowLimit ?? "none"),
            ("digest", a.Digest),
            ("undoes", a.Undoes),
            ("replaces", a.Replaced is { } replaced ? $"{replaced.ApprovalId} ({Words.Of(replaced.Status)})" : a.Replaces),
            ("which was denied by", a.Replaced?.Denial is { } objection ? Describe(objection) : null),
            ("denied before by", a.EarlierDenial is { } denial && denial != a.Replaced?.Denial ? Describe(denial) : null),
            .. a.Votes.Select(vote => (vote.Approves ? "approved by" : "denied by", (object?)Describe(vote))),
        ]);
        if (a.Kind != ApprovalKind.Rows)
            return;

        Terminal.Line();
        if (a.IsProposal)
            ProposalRows.Print(a, rows);
        else
            ApprovalRows.Print(a, rows);
        Terminal.Lines(references.Select(r =>
            $"{r.ColumnName} {Words.Of(rows.First(row => row.PermitId == r.PermitId).ValueOf(r))} points at: {r.Name}").Distinct());
        ProposalRows.PrintClaims(a);
    }
}
