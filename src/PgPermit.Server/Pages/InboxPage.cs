using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Routing;
using PgPermit.Server.Api;
using PgPermit.Server.Guards;
using static PgPermit.Server.Pages.Html;

namespace PgPermit.Server.Pages;

/// <summary>The list of requests for approval, of which several can be decided at once.</summary>
internal static class InboxPage
{
    private const int PageSize = 50;
    private const int ValuesShown = 4;
    private const string TickField = "request";

    // Chromium knows a form again by the names of its first two fields, of which the CSRF token is one.
    // Were the other a box, each new request at the top of the list would clear every tick on Back.
    private static Html SteadyField => $"""<input type="hidden" name="form" value="inbox">""";

    public static void Map(IEndpointRouteBuilder console)
    {
        console.MapGet("/approvals", (Visit visit, string? show, string? after) => ShowAsync(visit, show == "all", after, outcome: null));
        console.MapPost("/approvals/approve", (Visit visit) => DecideAsync(visit, approves: true));
        console.MapPost("/approvals/deny", (Visit visit) => DecideAsync(visit, approves: false));
    }

    public static Html Item(Approval a) => Layout.Item($"/approvals/{a.ApprovalId}", Subject(a), Asked(a), Badge(a));

    public static Html Subject(Approval a) => a switch
    {
        { Kind: ApprovalKind.Window } => H($"Open {Values.Text(a.CollectionName)} for a migration"),
        { Kind: ApprovalKind.BreakGlass } => H($"Open {Values.Text(a.CollectionName)} in an emergency"),
        { IsProposal: true } => ProposalWords.Subject(a),
        { NewRows: > 0, ChangedRows: > 0 } => H($"Add {Words.Count(a.NewRows, "row")} and change {a.ChangedRows} in {Values.Text(a.CollectionName)}"),
        { Operation: Operation.Change } => H($"Change {Rows(a)} in {Values.Text(a.CollectionName)}"),
        { Operation: Operation.Remove } => H($"Remove {Rows(a)} from {Values.Text(a.CollectionName)}"),
        _ => H($"Add {Rows(a)} to {Values.Text(a.CollectionName)}"),
    };

    public static Html Badge(Approval a) => a switch
    {
        { Status: ApprovalStatus.Pending, CanDecide: true } => Words.Badge("accent", "Decide"),
        { Status: ApprovalStatus.Pending } => Words.Badge("plain", "Waits for others"),
        { Application: ApplicationStatus.Failed } => Words.Badge("bad", "Failed"),
        { Application: ApplicationStatus.Applied } or { IsProposal: true, ApprovalsNeeded: 0 } => Words.Badge("good", "Done"),
        { Status: ApprovalStatus.Approved } => Words.Badge("good", "Approved"),
        { Status: ApprovalStatus.Denied } => Words.Badge("bad", "Denied"),
        { Status: ApprovalStatus.Expired } => Words.Badge("plain", "Expired"),
        _ => Words.Badge("plain", "Withdrawn"),
    };

    private static Html Rows(Approval a) => a.EntityCode is { } code ? Values.Text(code) : H($"{Words.Count(a.RowCount ?? 0, "row")}");

    private static Html Asked(Approval a) => $"""
        Asked by {Words.Who(a.Principal, a.RequestedByActor)} {Words.When(a.RequestedAt)}
        {If(a.Status == ApprovalStatus.Pending, $"· expires {Words.When(a.ExpiresAt)}")}
        """;

    // Each is decided on its own, and only if it still covers what the list showed.
    private static async Task<Layout> DecideAsync(Visit visit, bool approves)
    {
        var (decided, refused) = (new List<Approval>(), new List<Html>());
        var choices = visit.Http.Request.Form
            .Where(field => field.Key.StartsWith(TickField, StringComparison.Ordinal))
            .SelectMany(field => field.Value)
            .ToList();
        foreach (var choice in choices.Take(PageSize))
        {
            if (choice?.Split(':') is not [var text, var digest] || !Guid.TryParse(text, out var id))
                throw ProblemException.InvalidArgument("the form names no request", "Go back, reload the page and try again.");
            try
            {
                var approvals = visit.Client.Approvals;
                decided.Add(await (approves
                    ? approvals.ApproveAsync(id, null, digest, visit.Cancellation)
                    : approvals.DenyAsync(id, null, visit.Cancellation)));
            }
            catch (PgPermitException e) when (e.SqlState is ['P', 'P', ..] && (e.Error != PgPermitError.NotAllowed || choices.Count > 1))
            {
                var subject = await SubjectAsync(visit, id);
                refused.Add($"""<p class="notice bad" role="alert">Not decided: <a href="/approvals/{id}">{subject}</a>. {Words.Sentence(e.Message)}</p>""");
            }
        }

        return await ShowAsync(visit, all: false, after: null, decided.Count + refused.Count == 0
            ? Layout.Notice("plain", "Nothing was ticked", $"Tick the requests that you want to decide.")
            : H($"{If(decided.Count > 0, Decided(decided, approves))}{refused}"));
    }

    private static Html Decided(List<Approval> decided, bool approves) => $"""
        <div class="notice {(approves ? "good" : "plain")}" role="status">
          <strong>You {(approves ? "approved" : "denied")} {Words.Count(decided.Count, "request")}</strong>
          <ul class="decided">{decided.Select(a => H($"""
              <li><a href="/approvals/{a.ApprovalId}">{Subject(a)}</a> <small>asked by {Words.Who(a.Principal, a.RequestedByActor)}</small></li>
              """))}</ul>
          <p><a href="/approvals?show=all">See what came of {(decided.Count == 1 ? "it" : "them")}</a></p>
        </div>
        """;

    private static async Task<Html> SubjectAsync(Visit visit, Guid id)
    {
        try
        {
            return Subject(await visit.Client.Approvals.GetAsync(id, visit.Cancellation));
        }
        catch (PgPermitException e) when (e.Error is PgPermitError.NotFound or PgPermitError.NotAllowed)
        {
            return H($"Request {id}");
        }
    }

    private static async Task<Layout> ShowAsync(Visit visit, bool all, string? after, Html? outcome)
    {
        var page = await PermitRoutes.ListApprovalsAsync(visit, all ? null : ApprovalStatus.Pending, collection: null, own: false, after, PageSize);
        var rows = await visit.Client.Approvals.GetFirstRowsAsync(page.Items.Where(a => !a.IsProposal).Select(a => a.ApprovalId), visit.Cancellation);
        var values = await RowValues.ReadAsync(visit, rows);
        var list = H($"""
            <ul class="card inbox">{page.Items.Select(a => Request(a, rows.FirstOrDefault(row => row.ApprovalId == a.ApprovalId), values))}</ul>
            """);
        string Address(string? cursor) => Links.To("/approvals", ("show", all ? "all" : null), ("after", cursor));
        return new("Approvals", $"""
            <div class="heading"><h1>Approvals</h1>{Layout.Tabs(("Waiting", "/approvals", !all), ("All", "/approvals?show=all", all))}</div>
            <p class="lead">Requests to add, change or remove rows. Each needs a yes from someone other than who asked.</p>
            {outcome}
            {(page.Items.Count == 0 ? Layout.Empty(all ? "No requests yet" : "Nothing is waiting", $"Requests that need approval show up here.")
                : !page.Items.Any(CanTick) ? list
                : Layout.Form(visit.Http, "/approvals/approve", $"""
                    {SteadyField}
                    {list}
                    <div class="actions bulk"><button class="primary">Approve ticked</button>
                      <button class="danger" formaction="/approvals/deny">Deny ticked</button></div>
                    """))}
            {Layout.Pager(after is null ? null : Address(null), page.Next is null ? null : Address(page.Next))}
            """);
    }

    // Opening a table to any write deserves a look at its own page. So does a proposal, for which no one row can stand.
    private static bool CanTick(Approval a) => a is { CanDecide: true, Kind: ApprovalKind.Rows, IsProposal: false };

    // After Back or a reload, a browser gives each tick to the box that has the same name, and counts through boxes that share one.
    // The list may have changed by then, so a box's name holds all that its tick agrees to.
    private static Html Tick(Approval a) => $"""
        <label><input type="checkbox" name="{TickField}:{a.ApprovalId}:{a.Digest}" value="{a.ApprovalId}:{a.Digest}" aria-label="Tick this request"></label>
        """;

    private static Html Request(Approval a, Permit? first, RowValues values) => $"""
        <li>
          {If(CanTick(a), Tick(a))}
          <div>
            <div class="heading"><a href="/approvals/{a.ApprovalId}"><strong>{Subject(a)}</strong></a>{If(!CanTick(a), Badge(a))}</div>
            <small>{Asked(a)}{If(CanTick(a), $" · digest <code>{a.Digest?[..8]}</code>")}</small>
            {(a.Reason is { } reason ? H($"""<p class="reason">{Values.Text(reason)}</p>""") : null)}
            {(a.IsProposal ? Tables(a) : first?.Payload is null ? null : Preview(a, first, values))}
            {If(a.Replaces is not null, $"""<p class="small"><a href="/approvals/{a.ApprovalId}">It replaces an earlier request</a></p>""")}
            {a.Warnings.Select(warning => H($"""<p class="caution small">{warning.Message}</p>"""))}
            {(a is { Application: ApplicationStatus.Failed, ApplyError: { } cause } ? H($"""<p class="alarm small">{Values.Text(cause)}</p>""") : null)}
          </div>
        </li>
        """;

    private static Html Tables(Approval a) => $"""
        <dl class="preview">{a.Effects.Take(ValuesShown)
            .Select(effect => H($"<div><dt>{Values.Text(effect.CollectionName)}</dt><dd>{ProposalWords.Counts(effect)}</dd></div>"))}</dl>
        {If(a.Effects.Count > ValuesShown, $"""
            <a class="small" href="/approvals/{a.ApprovalId}">See {Words.Count(a.Effects.Count - ValuesShown, "more table")}</a>
            """)}
        """;

    private static Html Preview(Approval a, Permit first, RowValues values)
    {
        var columns = values.Columns([first]);
        string[] more =
        [
            .. columns.Count > ValuesShown ? [Words.Count(columns.Count - ValuesShown, "more value")] : (string[])[],
            .. a.RowCount is > 1 and var count ? [Words.Count(count - 1, "more row")] : (string[])[],
        ];
        return $"""
            <dl class="preview">{columns.Take(ValuesShown)
                .Select(column => H($"<div><dt>{Values.Text(column)}</dt><dd>{values.Of(first, column)}</dd></div>"))}</dl>
            {If(first.SparedValues is not null, $"""
                <p class="caution small">A rule has let in values that nobody has seen:
                  <a href="/approvals/{a.ApprovalId}">{Values.List([.. first.Spared().Select(spared => spared.Column)])}</a></p>
                """)}
            {If(more.Length > 0, $"""<a class="small" href="/approvals/{a.ApprovalId}">See {string.Join(" and ", more)}</a>""")}
            """;
    }
}
