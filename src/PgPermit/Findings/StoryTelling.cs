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
        (not null, false) => "It has a birth, but its row is gone (a phantom).",
        ({ } birth, _) => $"It exists, and came {How(birth)}.",
        (null, true) => "Its row exists, but has no birth (an orphan).",
        _ when Permits.Any(permit => permit.Status == PermitStatus.Requested) => "It waits for approval.",
        _ when Permits.Any(permit => permit.Status == PermitStatus.Reserved) => "It has a permit, and has not been inserted yet.",
        _ when Births.Count > 0 => "It was deleted, or got another code.",
        _ => Permits.Count > 0 ? "It was asked for, but never inserted." : "Nothing is known of it.",
    };

    /// <summary>The story in order of time.</summary>
    public IReadOnlyList<Moment> Timeline => [.. Moments().OrderBy(moment => moment.At)];

    private static string Who(string principal, string actor) => principal == actor ? principal : $"{principal} (as {actor})";

    private static string Because(string? reason) => reason is null ? "." : $": {reason}";

    private static string How(Birth birth) => birth.Path switch
    {
        BirthPath.Permit => "under a permit",
        BirthPath.Legacy => "from before the cutoff (legacy)",
        BirthPath.Migration => "through a migration window",
        BirthPath.BreakGlass => "through break-glass",
        BirthPath.Unchecked => "while the gate was off (unchecked)",
        _ => "after the cutoff without a permit (violation)",
    };

    private IEnumerable<Moment> Moments()
    {
        foreach (var permit in Permits)
        {
            var asker = Who(permit.Principal, permit.RequestedByActor);
            yield return new(
                permit.RequestedAt, $"{asker} asked for the permit {permit.PermitId}{(permit.RequestedByDot is { } tool ? $", with {tool}" : "")}.");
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

        foreach (var change in Recodings)
            yield return new(change.RecodedAt, $"{change.Principal} recorded that its code {change.OldCode} had become {change.NewCode}: {change.Reason}");

        foreach (var birth in Births)
        {
            var origin = birth is { PermitId: null, DotOrigin: { } from } ? $" from {from}" : "";
            yield return new(birth.BornAt, $"It was born {How(birth)}, recorded as {birth.Principal}{origin}.");
            if (birth.RetiredAt is { } retired)
                yield return new(retired, "Its row was deleted, or got another code.");
        }
    }
}
