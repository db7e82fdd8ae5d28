namespace PgPermit;

/// <summary>One thing that happened to a code.</summary>
/// <param name="At">When.</param>
/// <param name="What">What, in a sentence.</param>
public readonly record struct Moment(DateTimeOffset At, string What);

public sealed partial record Story
{
    /// <summary>Where the code stands now, in a sentence.</summary>
    public string Summary => (Births.LastOrDefault(birth => birth.RetiredAt is null), HasRow) switch
    {
        _ when Drifts.FirstOrDefault(drift => drift.AcceptedAt is null) is { } drift => $"{What(drift)}, and nobody has accepted that (drift).",
        (not null, false) => "It has a birth, but its row is gone (a phantom).",
        ({ } birth, _) => $"It exists, and came {How(birth.Path)}.{Since(birth)}",
        (null, true) => "Its row exists, but has no birth (an orphan).",
        _ when Permits.Any(permit => permit.Status == PermitStatus.Requested) => "It waits for approval.",
        _ when Births.Count == 0 && Permits.LastOrDefault(permit => permit.Status == PermitStatus.Finalized) is { } used =>
            $"It has no birth, and was {(used.Operation == Operation.Remove ? "removed" : "changed")} under a permit.",
        _ when Permits.Any(permit => permit.Status == PermitStatus.Reserved) => "It has a permit, and has not been inserted yet.",
        _ when Births.Count > 0 && RemovalOf(Births[^1]) is { } removal => $"It was removed {How(removal.Path)}.",
        _ when Births.Count > 0 => "It was deleted, or got another code.",
        _ => Permits.Count > 0 ? "It was asked for, but never inserted." : "Nothing is known of it.",
    };

    /// <summary>The story in order of time.</summary>
    public IReadOnlyList<Moment> Timeline => [.. Moments().OrderBy(moment => moment.At)];

    private static string Who(string principal, string actor) => principal == actor ? principal : $"{principal} (as {actor})";

    private static string Short(string value) => value.Length <= 80 ? value : $"{string.Concat(value.EnumerateRunes().Take(60))}...";

    private static string Because(string? reason) => reason is null ? "." : $": {reason}";

    private static string How(BirthPath path) => path switch
    {
        BirthPath.Permit => "under a permit",
        BirthPath.Legacy => "from before the cutoff (legacy)",
        BirthPath.Migration => "through a migration window",
        BirthPath.BreakGlass => "through break-glass",
        BirthPath.Unchecked => "while the gate was off (unchecked)",
        _ => "after the cutoff without a permit (violation)",
    };

    private static string What(Drift drift) => drift switch
    {
        { Columns: [], WhileOff: true } => "It was removed while the gate was off",
        { Columns: [] } => "It was removed past its guard",
        { WhileOff: true } => $"Its {string.Join(", ", drift.Columns)} changed while the gate was off",
        _ => $"Its {string.Join(", ", drift.Columns)} changed past the guard",
    };

    private string Since(Birth birth) => (Edits.LastOrDefault(edit => edit.BirthId == birth.Id) is { } last ? $" It was last changed {How(last.Path)}." : "")
        + (Permits.LastOrDefault(permit => permit.Status == PermitStatus.Requested) is { } waiting
            ? $" {(waiting.Operation == Operation.Remove ? "Its removal" : "A change")} waits for approval." : "");

    private Edit? RemovalOf(Birth birth) => Edits.LastOrDefault(edit => edit.BirthId == birth.Id && edit.Operation == Operation.Remove);

    // With the values, for those who may see them.
    private string Changes(Edit edit) => string.Join(", ", edit.Columns.Select(column =>
        Permits.FirstOrDefault(permit => permit.PermitId == edit.PermitId) is { OldValues: { } before, Payload: { } after }
        && before.TryGetProperty(column, out var old) && after.TryGetProperty(column, out var value)
            ? $"{column} from {Short(old.GetRawText())} to {Short(value.GetRawText())}"
            : column));

    // For a row without a birth, whose edits the story lacks.
    private static string? Changes(Permit permit) => permit is { OldValues: { } before, Payload: { } after }
        ? string.Join(", ",
            from old in before.EnumerateObject()
            let value = after.TryGetProperty(old.Name, out var given) ? given.GetRawText() : null
            where value is not null && value != old.Value.GetRawText()
            select $"{old.Name} from {Short(old.Value.GetRawText())} to {Short(value)}")
        : null;

    private static string Step(Permit permit, Approval proposal)
    {
        var act = permit.Operation switch { Operation.Change => "change", Operation.Remove => "remove", _ => "add" };
        var cause = permit.CausedBy is { } causedBy ? $", by a {PgPermitJson.Word(causedBy)}" : "";
        var undoes = proposal.Undoes is { } undone ? $", which undoes {undone}" : "";
        return $"to {act} it{cause}, in the proposal {proposal.ApprovalId}{undoes}";
    }

    private IEnumerable<Moment> Moments()
    {
        foreach (var permit in Permits)
        {
            var asker = Who(permit.Principal, permit.RequestedByActor);
            var act = permit.Operation switch { Operation.Change => " to change it", Operation.Remove => " to remove it", _ => "" };
            var tool = permit.RequestedByDot is { } name ? $", with {name}" : "";
            var proposal = Approvals.FirstOrDefault(approval => approval.IsProposal && approval.ApprovalId == permit.ApprovalId);
            var request = proposal is null ? $"for the permit {permit.PermitId}{act}" : Step(permit, proposal);
            yield return new(permit.RequestedAt, $"{asker} asked {request}{tool}{Because(permit.Reason ?? proposal?.Reason)}");
            if (permit.SparedBy is { } rule)
                yield return new(permit.RequestedAt, $"That needed no approval, by the rule of {permit.PolicySnapshotRef}: {rule}");
            if (proposal is not null && permit is { Operation: not Operation.Birth, ConsumedAt: { } used }
                && Edits.All(edit => edit.PermitId != permit.PermitId))
            {
                yield return new(used, $"That proposal was carried out{Because(permit.Operation == Operation.Change ? Changes(permit) : null)}");
            }

            if (permit.EndedAt is { } ended)
            {
                var ending = permit.Status switch
                {
                    PermitStatus.Failed => "failed",
                    PermitStatus.Expired => "expired unused",
                    PermitStatus.Cancelled => $"was cancelled by {permit.EndedBy}",
                    _ => $"was revoked by {permit.EndedBy}",
                };
                yield return new(ended, $"That permit {ending}{Because(permit.FailureReason)}");
            }
        }

        foreach (var exception in Exceptions)
        {
            var kind = exception.Kind == ApprovalKind.Window ? "migration window" : "break-glass grant";
            yield return new(
                exception.RequestedAt, $"{exception.Principal} asked for the {kind} {exception.ExceptionId} for {exception.Role}: {exception.Reason}");
            if (exception.ReviewedAt is { } reviewed)
                yield return new(reviewed, $"{exception.ReviewedBy} reviewed that grant{Because(exception.ReviewNote)}");
        }

        foreach (var vote in Approvals.SelectMany(approval => approval.Votes))
            yield return new(vote.VotedAt, $"{Who(vote.Principal, vote.Actor)} {(vote.Approves ? "approved" : "denied")} it{Because(vote.Reason)}");

        foreach (var a in Approvals.Where(approval => approval.Application == ApplicationStatus.Applied))
        {
            yield return new(
                a.AppliedAt!.Value, $"The worker ({a.AppliedBy}) applied what {Who(a.Principal, a.RequestedByActor)} had asked for, as {a.AskedAs}.");
        }

        foreach (var change in Recodings)
            yield return new(change.RecodedAt, $"{change.Principal} recorded that its code {change.OldCode} had become {change.NewCode}: {change.Reason}");

        foreach (var birth in Births)
        {
            var origin = birth is { PermitId: null, DotOrigin: { } from } ? $" from {from}" : "";
            yield return new(birth.BornAt, $"It was born {How(birth.Path)}, recorded as {birth.Principal}{origin}.");
            if (birth.RetiredAt is { } retired && RemovalOf(birth) is null)
                yield return new(retired, "Its row was deleted, or got another code.");
        }

        foreach (var edit in Edits)
        {
            yield return new(edit.RecordedAt, edit.Operation == Operation.Remove
                ? $"{edit.Principal} removed it {How(edit.Path)}."
                : $"{edit.Principal} changed it {How(edit.Path)}: {Changes(edit)}.");
        }

        foreach (var drift in Drifts)
        {
            yield return new(drift.FoundAt, $"Drift was found. {What(drift)}.");
            if (drift.AcceptedAt is { } accepted)
                yield return new(accepted, $"{drift.AcceptedBy} accepted that drift{Because(drift.Reason)}");
        }
    }
}
