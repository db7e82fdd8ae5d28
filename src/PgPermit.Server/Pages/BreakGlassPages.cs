using System.Globalization;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Routing;
using PgPermit.Server.Api;
using PgPermit.Server.Guards;
using static PgPermit.Server.Pages.Html;

namespace PgPermit.Server.Pages;

/// <summary>Emergency grants, the rows that they admitted, and their review.</summary>
internal static class BreakGlassPages
{
    private const int RowsPerPage = 100;

    public static void Map(IEndpointRouteBuilder console)
    {
        console.MapGet("/break-glass", ListAsync);
        console.MapGet("/break-glass/{id}", ShowAsync);
        console.MapPost("/break-glass/{id}/review", async (Visit visit, Guid id) =>
        {
            if (!long.TryParse(visit.Http.Request.Form["rows"], CultureInfo.InvariantCulture, out var rowsSeen))
                throw ProblemException.InvalidArgument("the form does not say how many rows were shown", "Go back, reload the page and try again.");
            await visit.Client.Exceptions.ReviewBreakGlassAsync(id, ApprovalPage.Reason(visit), rowsSeen, visit.Cancellation);
            return Results.LocalRedirect($"/break-glass/{id}");
        });
    }

    /// <summary>Whether to offer the review. The database decides whether it counts.</summary>
    public static bool MayReview(Caller me, Exemption grant) => grant.NeedsReview && me.Capabilities.Contains(Capability.Approver)
        && !new[] { me.Principal, me.MintedBy }.Intersect([grant.Principal, grant.Role]).Any();

    public static Html Item(Exemption grant) => Layout.Item(
        $"/break-glass/{grant.ExceptionId}",
        Subject(grant),
        $"{Words.Count(grant.RowsAdmitted, "row")} written · asked for by {Values.Text(grant.Principal)} {Words.When(grant.RequestedAt)}",
        Badge(grant));

    private static Html Subject(Exemption grant) => $"Emergency access to {Values.Text(grant.CollectionName)} for {Values.Text(grant.Role)}";

    private static Html Badge(Exemption grant) => grant switch
    {
        { Status: ExemptionStatus.Open } => Words.Badge("bad", "Open now"),
        { NeedsReview: true } => Words.Badge("warn", "Review"),
        { Status: ExemptionStatus.Reviewed } => Words.Badge("good", "Reviewed"),
        { Status: ExemptionStatus.Requested } => Words.Badge("plain", "Waits for approval"),
        _ => Words.Badge("plain", "Never opened"),
    };

    private static async Task<Layout> ListAsync(Visit visit)
    {
        var grants = await visit.Client.Exceptions.ListAsync(ApprovalKind.BreakGlass, 200, visit.Cancellation);
        return new("Break-glass", $"""
            <h1>Break-glass</h1>
            <p class="lead">In an emergency, an admin can briefly let rows be written without permits. Someone else then reviews them.</p>
            {(grants.Count > 0 ? Layout.List(grants.Select(Item)) : Layout.Empty("It has never been used", $"There is nothing to review."))}
            """);
    }

    private static async Task<Layout> ShowAsync(Visit visit, Guid id, long? after)
    {
        // The count is read before the rows, so a review never covers a row that could not be seen.
        if (await visit.Client.Exceptions.FindAsync(id, visit.Cancellation) is not { Kind: ApprovalKind.BreakGlass } grant)
            throw new ProblemException(404, "not_found", "request", "there is no such break-glass grant", "Check the link that brought you here.");

        var births = await visit.Client.Exceptions.ListBirthsAsync(id, after, RowsPerPage + 1, visit.Cancellation);
        var edits = await visit.Client.Exceptions.ListEditsAsync(id, after, RowsPerPage + 1, visit.Cancellation);
        var rows = births.Select(birth => (birth.Id, Row: Row(birth))).Concat(edits.Select(edit => (edit.Id, Row: Row(edit)))).OrderBy(row => row.Id).ToList();
        var path = $"/break-glass/{id}";
        var isOpen = grant.Status == ExemptionStatus.Open;
        return new("Break-glass", $"""
            <a class="back" href="/break-glass">Break-glass</a>
            <h1>{Subject(grant)} {Badge(grant)}</h1>
            {(grant.ReviewedBy is { } reviewer
                ? Layout.Notice("good", "Reviewed", $"By {Values.Text(reviewer)}{(grant.ReviewNote is { } note ? H($": {Values.Text(note)}") : H($"."))}")
                : null)}
            {Layout.Facts(
                ("Asked for by", Values.Text(grant.Principal)),
                ("Opened", grant.OpenedAt is { } opened ? H($"{Words.Date(opened)}") : null),
                (isOpen ? "Closes" : "Closed", If(grant.OpenedAt is not null, $"{Words.Date(grant.ClosedAt ?? grant.ExpiresAt)}")),
                ("Reason", Values.Text(grant.Reason)))}
            <div class="heading"><h2>{Words.Count(grant.RowsAdmitted, "row")} written</h2>
              {Layout.Pager(after is null ? null : path, rows.Count > RowsPerPage ? $"{path}?after={rows[RowsPerPage - 1].Id}" : null)}</div>
            {(rows.Count == 0 ? Layout.Empty("No rows", $"Nothing was written with this access.") : H($"""
                <div class="card scroll" tabindex="0" role="region" aria-label="The rows"><table>
                  <thead><tr><th>Code</th><th>What happened</th></tr></thead>
                  <tbody>{rows.Take(RowsPerPage).Select(row => row.Row)}</tbody>
                </table></div>
                """))}
            {(MayReview(visit.Caller, grant) ? H($"""
                <section class="card padded decision">{Layout.Form(visit.Http, $"{path}/review", $"""
                    <input type="hidden" name="rows" value="{grant.RowsAdmitted}">
                    <label for="reason">Your note <span class="quiet">(optional)</span></label>
                    <textarea id="reason" name="reason" rows="2" maxlength="2000"></textarea>
                    <div class="actions"><button class="primary">Mark as reviewed{(isOpen ? " and close" : "")}</button></div>
                    """)}</section>
                """) : If(grant.NeedsReview, $"""<p class="quiet">An approver who neither opened nor held this access has to review it.</p>"""))}
            """);
    }

    private static Html Row(Birth birth) => $"""
        <tr><td><a href="{Links.Story(birth.CollectionName, birth.EntityCode)}">{Values.Text(birth.EntityCode)}</a>
          {(birth.RetiredAt is null ? null : Words.Badge("plain", "Deleted since"))}</td>
          <td>Added {Words.When(birth.BornAt)} by {Values.Text(birth.Principal)}</td></tr>
        """;

    private static Html Row(Edit edit) => $"""
        <tr><td><a href="{Links.Story(edit.CollectionName, edit.EntityCode ?? "")}">{Values.Text(edit.EntityCode ?? "")}</a></td>
          <td>{(edit.Operation == Operation.Remove ? "Removed" : "Changed")} {Words.When(edit.RecordedAt)} by {Values.Text(edit.Principal)}
            {Values.List(edit.Columns)}</td></tr>
        """;
}
