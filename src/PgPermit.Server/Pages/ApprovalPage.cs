using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Routing;
using PgPermit.Server.Api;
using PgPermit.Server.Guards;
using static PgPermit.Server.Pages.Html;

namespace PgPermit.Server.Pages;

/// <summary>One request: the very values that it covers, and the decision.</summary>
internal static class ApprovalPage
{
    private const int RowsPerPage = 100;

    // For the worker, so that the page after a yes can say that it is done.
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(2);

    public static void Map(IEndpointRouteBuilder console)
    {
        console.MapGet("/approvals/{id}", ShowAsync);
        console.MapPost("/approvals/{id}/approve", async (Visit visit, Guid id) =>
        {
            // A form without a digest sends an empty one, which no rows have.
            await visit.Client.Approvals.ApproveAsync(id, Reason(visit), visit.Http.Request.Form["digest"].ToString(), visit.Cancellation);
            return await NextAsync(visit, id);
        });
        console.MapPost("/approvals/{id}/deny", async (Visit visit, Guid id) =>
        {
            await visit.Client.Approvals.DenyAsync(id, Reason(visit), visit.Cancellation);
            return await NextAsync(visit, id);
        });
    }

    public static string? Reason(Visit visit) => visit.Http.Request.Form["reason"].ToString().ReplaceLineEndings("\n").Trim() is [_, ..] text ? text : null;

    public static IEnumerable<Html> Warnings(Approval a) => a.Warnings.Select(warning => Layout.Notice(
        "warn", warning.Kind == "no_approver" ? "This cannot be approved yet" : "This will not finish by itself", $"{warning.Message} {warning.Hint}"));

    private static async Task<IResult> NextAsync(Visit visit, Guid decided) =>
        (await visit.Client.Approvals.ListAsync(limit: 100, cancellation: visit.Cancellation)).FirstOrDefault(a => a.CanDecide) is { } next
            ? Results.LocalRedirect($"/approvals/{next.ApprovalId}?decided={decided}")
            : Results.LocalRedirect($"/approvals/{decided}");

    private static async Task<Layout> ShowAsync(Visit visit, Guid id, string? table, string? after, int? skipped, Guid? decided)
    {
        var a = await visit.Client.Approvals.GetAsync(id, visit.Cancellation);
        if (a is { Application: ApplicationStatus.Due, ApplyError: null, Warnings: [] })
            a = await visit.Client.Approvals.WaitAsync(id, Patience, visit.Cancellation);
        var last = decided is { } earlier ? await visit.Client.Approvals.GetAsync(earlier, visit.Cancellation) : null;
        var (content, first) = await ReadContentAsync(visit, a, table, after, after is null ? 0 : Math.Max(0, skipped ?? 0));
        return new("Approvals", $"""
            {(last is null ? null : H($"""
                <p class="notice plain" role="status">{InboxPage.Badge(last)} <a href="/approvals/{last.ApprovalId}">{InboxPage.Subject(last)}</a>
                  Here is the next request.</p>
                """))}
            <a class="back" href="/approvals">Approvals</a>
            <h1>{InboxPage.Subject(a)}</h1>
            {Standing(a, first, visit.Caller)}
            {Warnings(a)}
            {(a.Reason is { } reason ? H($"""<p class="card padded"><span class="quiet">The reason given:</span> {Values.Text(reason)}</p>""") : null)}
            {Layout.Facts(
                ("Asked by", Words.Who(a.Principal, a.RequestedByActor)),
                ("Asked", Words.When(a.RequestedAt)),
                ("Waits until", If(a.Status == ApprovalStatus.Pending, $"{Words.Date(a.ExpiresAt)}")),
                ("Collection", If(!a.IsProposal, Links.Collection(a.CollectionName))),
                ("Species", !a.IsProposal && first?.SpeciesCode is { } species ? Values.Text(species) : null),
                ("Approvals", If(!a.IsProposal && a.ApprovalsNeeded > 1, $"{a.Votes.Count(vote => vote.Approves)} of {a.ApprovalsNeeded}")),
                ("Undoes", a.Undoes is { } undone ? H($"""<a href="/approvals/{undone}">An earlier request</a>""") : null))}
            {content}
            {(a.Replaced is { } replaced ? Replaced(replaced) : null)}
            {(a.EarlierDenial is { } denial && denial.VotedAt != a.Replaced?.Denial?.VotedAt
                ? H($"""
                    <h2>{(a.RowCount > 1 ? "Some or all of these rows were" : "The same row was")} denied before</h2>
                    <ol class="card timeline">{Vote(denial)}</ol>
                    """)
                : null)}
            {If(a.Votes.Count > 0, $"""<h2>Decisions</h2><ol class="card timeline">{a.Votes.Select(Vote)}</ol>""")}
            {(a.CanDecide ? Decision(visit, a) : null)}
            {If(a.Digest is not null, $"""<p class="quiet small">Digest, a fingerprint of exactly these values: <code>{a.Digest}</code></p>""")}
            """);
    }

    // What the request covers, and one of its permits, whose status tells whether it is done.
    private static async Task<(Html Content, Permit? First)> ReadContentAsync(Visit visit, Approval a, string? table, string? after, long skipped)
    {
        if (a.Exception is { } exception)
            return (Opening(exception), null);
        if (a.IsProposal)
        {
            var proposal = await ProposalView.ReadAsync(visit, a, table, after, skipped, RowsPerPage);
            return (proposal.Show(), proposal.First);
        }

        var rows = await PermitRoutes.ListAsync(visit, new() { ApprovalId = a.ApprovalId }, after, RowsPerPage);
        return (new ApprovalRows(a, rows, await RowValues.ReadAsync(visit, rows.Items), skipped).Show(), rows.Items is [var first, ..] ? first : null);
    }

    private static Html? Standing(Approval a, Permit? first, Caller me) => a.Status switch
    {
        ApprovalStatus.Pending when a.CanDecide => null,
        ApprovalStatus.Pending => Layout.Notice("plain", "Waiting for someone else", $"{(
            a.Votes.Any(vote => vote.Principal == me.Principal) ? "Your approval is in. It needs another."
            : a.Principal == me.Principal ? "Nobody can decide their own request."
            : a.IsProposal ? "You cannot decide this: you approve no table that still needs it, or count as the same person as someone who asked or approved."
            : "You cannot decide this: you are no approver here, or count as the same person as someone who asked or approved.")}"),
        ApprovalStatus.Approved when a.Application == ApplicationStatus.Failed || first?.Status == PermitStatus.Failed => Layout.Notice(
            "bad", "Approved, but it could not be carried out",
            $"Nothing was written. The cause: {Values.Text(a.ApplyError ?? first?.FailureReason ?? "hidden")}"),
        ApprovalStatus.Approved when a is { IsProposal: true, ApprovalsNeeded: 0 } =>
            Layout.Notice("good", "Done", $"None of its tables asked for an approval, so it was carried out at once."),
        ApprovalStatus.Approved when first?.Status == PermitStatus.Finalized && (a.IsProposal || a.IsAllOrNone || a.RowCount == 1) =>
            Layout.Notice("good", "Approved and done", $"""It is in the database. <a href="/approvals">See what else waits</a>"""),
        ApprovalStatus.Approved when a.Application == ApplicationStatus.Due => Layout.Notice(
            "good", "Approved", $"It is not carried out yet. {(a.ApplyError is { } cause ? H($"The worker keeps trying: {Values.Text(cause)}") : null)}"),
        ApprovalStatus.Approved when a.IsProposal && first is { Status: PermitStatus.Cancelled or PermitStatus.Revoked } => Layout.Notice(
            "plain", "Approved, and then withdrawn", $"Nothing was written. {(first.FailureReason is { } why ? Values.Text(why) : null)}"),
        ApprovalStatus.Approved => Layout.Notice("good", "Approved", $"""
            It {(a.ExpiresAt > DateTimeOffset.UtcNow ? "can" : "could")} be used until {Words.Date(a.ExpiresAt)}. <a href="/approvals">See what else waits</a>
            """),
        ApprovalStatus.Denied => Layout.Notice("bad", "Denied", $"""Nothing will be written. <a href="/approvals">See what else waits</a>"""),
        ApprovalStatus.Expired => Layout.Notice("plain", "Expired", $"Nobody decided in time. It can be asked for again."),
        ApprovalStatus.Cancelled => Layout.Notice("plain", "Withdrawn", $"Its requester withdrew it."),
        _ => Layout.Notice("plain", "Withdrawn", $"An admin or a change of policy withdrew it."),
    };

    private static Html Opening(Exemption e) => $"""
        <h2>What this allows</h2>
        <div class="card padded">
          <p>For {Words.Duration(TimeSpan.FromSeconds(e.TtlSeconds))}, <strong>{Values.Text(e.Role)}</strong> may add, change or remove
            <strong>{(e.RowLimit is { } limit ? $"up to {Words.Count(limit, "row")}" : "any number of rows")}</strong> with any values, without permits.</p>
          <p><span class="quiet">The reason given:</span> {Values.Text(e.Reason)}</p>
        </div>
        """;

    private static Html Replaced(ReplacedRequest earlier)
    {
        var end = earlier.Status switch
        {
            ApprovalStatus.Denied => "was denied",
            ApprovalStatus.Expired => "expired",
            ApprovalStatus.Approved => "was approved",
            _ => "was withdrawn",
        };
        return $"""
            <div class="heading"><h2>It replaces a request that {end}</h2><a href="/approvals/{earlier.ApprovalId}">See that request</a></div>
            {(earlier.Denial is { } denial ? H($"""<ol class="card timeline">{Vote(denial)}</ol>""") : null)}
            """;
    }

    private static Html Vote(Vote vote) => $"""
        <li><small>{Words.Date(vote.VotedAt)}</small>{Words.Who(vote.Principal, vote.Actor)}
          {(vote.Approves ? "approved" : "denied")} it{(vote.Reason is null ? H($".") : H($": {Values.Text(vote.Reason)}"))}</li>
        """;

    // A textarea, because Enter in a one-line field would press Approve.
    private static Html Decision(Visit visit, Approval a) => $"""
        <section class="card padded decision">{Layout.Form(visit.Http, $"/approvals/{a.ApprovalId}/approve", $"""
            <input type="hidden" name="digest" value="{a.Digest}">
            <label for="reason">Your reason <span class="quiet">(optional)</span></label>
            <textarea id="reason" name="reason" rows="2" maxlength="2000"></textarea>
            {If(a.Application == ApplicationStatus.Planned && a.Warnings is [], $"""<p class="quiet small">Once approved, it is carried out at once.</p>""")}
            <div class="actions">
              <button class="primary">Approve{(a.IsProposal ? H($" the proposal") : If(a.RowCount > 1, $" all {a.RowCount ?? 0} rows"))}</button>
              <button class="danger" formaction="/approvals/{a.ApprovalId}/deny">Deny</button>
            </div>
            """)}</section>
        """;
}
