using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Routing;
using PgPermit.Server.Api;
using PgPermit.Server.Guards;
using static PgPermit.Server.Pages.Html;

namespace PgPermit.Server.Pages;

/// <summary>The list of requests for approval.</summary>
internal static class InboxPage
{
    public static void Map(IEndpointRouteBuilder console) => console.MapGet("/approvals", ShowAsync);

    public static Html Item(Approval a) => Layout.Item(
        $"/approvals/{a.ApprovalId}",
        Subject(a),
        $"""
        Asked by {Words.Who(a.Principal, a.RequestedByActor)} {Words.When(a.RequestedAt)}
        {If(a.Status == ApprovalStatus.Pending, $"· expires {Words.When(a.ExpiresAt)}")}
        """,
        Badge(a));

    public static Html Subject(Approval a) => a switch
    {
        { Kind: ApprovalKind.Window } => H($"Open {Values.Text(a.CollectionName)} for a migration"),
        { Kind: ApprovalKind.BreakGlass } => H($"Open {Values.Text(a.CollectionName)} in an emergency"),
        { NewRows: > 0, ChangedRows: > 0 } => H($"Add {Words.Count(a.NewRows, "row")} and change {a.ChangedRows} in {Values.Text(a.CollectionName)}"),
        { Operation: Operation.Change } => H($"Change {Rows(a)} in {Values.Text(a.CollectionName)}"),
        { Operation: Operation.Remove } => H($"Remove {Rows(a)} from {Values.Text(a.CollectionName)}"),
        _ => H($"Add {Rows(a)} to {Values.Text(a.CollectionName)}"),
    };

    private static Html Rows(Approval a) => a.EntityCode is { } code ? Values.Text(code) : H($"{Words.Count(a.RowCount ?? 0, "row")}");

    private static Html Badge(Approval a) => a.Status switch
    {
        ApprovalStatus.Pending => a.CanDecide ? Words.Badge("accent", "Decide") : Words.Badge("plain", "Waits for others"),
        ApprovalStatus.Approved => Words.Badge("good", "Approved"),
        ApprovalStatus.Denied => Words.Badge("bad", "Denied"),
        ApprovalStatus.Expired => Words.Badge("plain", "Expired"),
        _ => Words.Badge("plain", "Withdrawn"),
    };

    private static async Task<Layout> ShowAsync(Visit visit, string? show, string? after)
    {
        var all = show == "all";
        var page = await PermitRoutes.ListApprovalsAsync(visit, all ? null : ApprovalStatus.Pending, collection: null, after, limit: 50);
        string Address(string? cursor) => Links.To("/approvals", ("show", all ? "all" : null), ("after", cursor));
        return new("Approvals", $"""
            <div class="heading"><h1>Approvals</h1>{Layout.Tabs(("Waiting", "/approvals", !all), ("All", "/approvals?show=all", all))}</div>
            <p class="lead">Requests to add, change or remove rows. Each needs a yes from someone other than who asked.</p>
            {(page.Items.Count > 0
                ? Layout.List(page.Items.Select(Item))
                : Layout.Empty(all ? "No requests yet" : "Nothing is waiting", $"Requests that need approval show up here."))}
            {Layout.Pager(after is null ? null : Address(null), page.Next is null ? null : Address(page.Next))}
            """);
    }
}
