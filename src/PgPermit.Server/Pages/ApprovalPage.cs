using System.Globalization;
using System.Text.Json;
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

    public static void Map(IEndpointRouteBuilder console)
    {
        console.MapGet("/approvals/{id}", ShowAsync);
        console.MapPost("/approvals/{id}/approve", async (Visit visit, Guid id) =>
        {
            // A form without a digest sends an empty one, which no rows have.
            await visit.Client.Approvals.ApproveAsync(id, Reason(visit), visit.Http.Request.Form["digest"].ToString(), visit.Cancellation);
            return Results.LocalRedirect($"/approvals/{id}");
        });
        console.MapPost("/approvals/{id}/deny", async (Visit visit, Guid id) =>
        {
            await visit.Client.Approvals.DenyAsync(id, Reason(visit), visit.Cancellation);
            return Results.LocalRedirect($"/approvals/{id}");
        });
    }

    public static string? Reason(Visit visit) => visit.Http.Request.Form["reason"].ToString().ReplaceLineEndings("\n").Trim() is [_, ..] text ? text : null;

    private static async Task<Layout> ShowAsync(Visit visit, Guid id, string? after, int? skipped)
    {
        var a = await visit.Client.Approvals.GetAsync(id, visit.Cancellation);
        var rows = await PermitRoutes.ListAsync(visit, new() { ApprovalId = a.ApprovalId }, after, RowsPerPage);
        var order = await ColumnOrderAsync(visit, a.CollectionName);
        var first = rows.Items is [var row, ..] ? row : null;
        return new("Approvals", $"""
            <a class="back" href="/approvals">Approvals</a>
            <h1>{InboxPage.Subject(a)}</h1>
            {Standing(a, visit.Caller)}
            {Layout.Facts(
                ("Asked by", Words.Who(a.Principal, a.RequestedByActor)),
                ("Asked", Words.When(a.RequestedAt)),
                ("Waits until", If(a.Status == ApprovalStatus.Pending, $"{Words.Date(a.ExpiresAt)}")),
                ("Collection", Links.Collection(a.CollectionName)),
                ("Species", first?.SpeciesCode is { } species ? Values.Text(species) : null),
                ("Approvals", If(a.ApprovalsNeeded > 1, $"{a.Votes.Count(vote => vote.Approves)} of {a.ApprovalsNeeded}")))}
            {(a.Exception is { } exception ? Opening(exception) : Rows(a, rows, order, after is null ? 0 : Math.Max(0, skipped ?? 0)))}
            {(a.EarlierDenial is { } denial ? H($"""<h2>{(a.RowCount > 1 ? "Some or all of these rows were" : "The same row was")} denied before</h2><ol class="card timeline">{Vote(denial)}</ol>""") : null)}
            {If(a.Votes.Count > 0, $"""<h2>Decisions</h2><ol class="card timeline">{a.Votes.Select(Vote)}</ol>""")}
            {(a.CanDecide ? Decision(visit, a) : null)}
            {If(a.Digest is not null, $"""<p class="quiet small">Digest, a fingerprint of exactly these values: <code>{a.Digest}</code></p>""")}
            """);
    }

    // jsonb sorts keys by length, which helps no reader.
    private static async Task<List<string>> ColumnOrderAsync(Visit visit, string collection)
    {
        try
        {
            return [.. (await visit.Client.Policy.GetAsync(collection, visit.Cancellation)).Columns.Select(column => column.Name)];
        }
        catch (PgPermitException e) when (e.Error == PgPermitError.UnknownCollection)
        {
            // A request outlives the protection of its table.
            return [];
        }
    }

    private static Html? Standing(Approval a, Caller me) => a.Status switch
    {
        ApprovalStatus.Pending when a.CanDecide => null,
        ApprovalStatus.Pending => Layout.Notice("plain", "Waiting for someone else", $"{(
            a.Votes.Any(vote => vote.Principal == me.Principal) ? "Your approval is in. It needs another."
            : a.Principal == me.Principal ? "Nobody can decide their own request."
            : "You cannot decide this: you are no approver here, or count as the same person as someone who asked or approved.")}"),
        ApprovalStatus.Approved => Layout.Notice("good", "Approved", $"""
            It {(a.ExpiresAt > DateTimeOffset.UtcNow ? "can" : "could")} be used until {Words.Date(a.ExpiresAt)}. <a href="/approvals">See what else waits</a>
            """),
        ApprovalStatus.Denied => Layout.Notice("bad", "Denied", $"""Nothing will be added. <a href="/approvals">See what else waits</a>"""),
        ApprovalStatus.Expired => Layout.Notice("plain", "Expired", $"Nobody decided in time. It can be asked for again."),
        ApprovalStatus.Cancelled => Layout.Notice("plain", "Withdrawn", $"Its requester withdrew it."),
        _ => Layout.Notice("plain", "Withdrawn", $"An admin or a change of policy withdrew it."),
    };

    private static Html Opening(Exemption e) => $"""
        <h2>What this allows</h2>
        <div class="card padded">
          <p>For {Words.Duration(TimeSpan.FromSeconds(e.TtlSeconds))}, <strong>{Values.Text(e.Role)}</strong> may add
            <strong>{(e.RowLimit is { } limit ? $"up to {Words.Count(limit, "row")}" : "any number of rows")}</strong> with any values, without permits.</p>
          <p><span class="quiet">The reason given:</span> {Values.Text(e.Reason)}</p>
        </div>
        """;

    private static Html Rows(Approval a, Page<Permit> page, List<string> order, long skipped)
    {
        if (page.Items.Any(row => row.Payload is null))
            return Layout.Empty("The values are not yours to see", $"They are shown to who asked, to approvers and to auditors.");

        var payloads = page.Items.Select(row => row.Payload!.Value).ToList();
        var columns = payloads.SelectMany(row => row.EnumerateObject().Select(field => field.Name)).Distinct().OrderBy(order.IndexOf).ToList();
        var path = $"/approvals/{a.ApprovalId}";
        var next = Links.To(path, ("after", page.Next), ("skipped", (skipped + payloads.Count).ToString(CultureInfo.InvariantCulture)));
        var values = a.RowCount == 1 && payloads is [var only]
            ? H($"""
                <h2>The values</h2>
                {(columns.Count == 0 ? Layout.Empty("No value is fixed", $"This asks for one row with any values.") : H($"""
                    <dl class="card fields">{columns.Select(column =>
                        H($"<div><dt>{Values.Text(column)}</dt><dd>{Values.Of(only.GetProperty(column))}</dd></div>"))}</dl>
                    """))}
                """)
            : H($"""
                <div class="heading"><h2>Rows {skipped + 1} to {skipped + payloads.Count} of {a.RowCount ?? 0}
                  <span class="quiet">· {Words.Count(columns.Count, "column")}</span></h2>
                  {Layout.Pager(skipped > 0 ? path : null, page.Next is null ? null : next)}</div>
                <div class="card scroll" tabindex="0" role="region" aria-label="The rows"><table class="rows">
                  <thead><tr><th>#</th>{columns.Select(column => H($"<th>{Values.Text(column)}</th>"))}</tr></thead>
                  <tbody>{payloads.Select((row, index) => H($"<tr><th>{skipped + index + 1}</th>{columns.Select(column => Cell(row, column))}</tr>"))}</tbody>
                </table></div>
                """);
        var free = a.FreeColumns is [_, ..]
            ? H($"""
                <strong>Left free{(a.RowCount > 1 ? " in some or all rows" : "")}:</strong> {Values.List(a.FreeColumns)}
                <span class="quiet">Whoever adds the row may fill these as they like.</span>
                """)
            : H($"""<span class="quiet">No column is left free.</span>""");
        var together = a.IsAllOrNone
            ? H($"""<span class="quiet">These rows can be added only all together.</span>""")
            : H($"""<strong>Not all or none:</strong> <span class="quiet">Each of these rows can be added without the others.</span>""");
        return $"""
            {values}
            <p class="marks caution small">Boxed marks stand for characters in the values that would otherwise be invisible.</p>
            <p class="free">{free}</p>
            {(a.RowCount > 1 ? H($"<p>{together}</p>") : H($""))}
            """;
    }

    private static Html Cell(JsonElement row, string column) =>
        $"""<td data-column="{column}">{(row.TryGetProperty(column, out var value) ? Values.Of(value) : Values.Free)}</td>""";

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
            <div class="actions">
              <button class="primary">Approve{If(a.RowCount > 1, $" all {a.RowCount ?? 0} rows")}</button>
              <button class="danger" formaction="/approvals/{a.ApprovalId}/deny">Deny</button>
            </div>
            """)}</section>
        """;
}
