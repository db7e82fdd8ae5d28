using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Routing;
using PgPermit.Server.Guards;
using static PgPermit.Server.Pages.Html;

namespace PgPermit.Server.Pages;

/// <summary>Finding a code, and its story.</summary>
internal static class SearchPages
{
    public static void Map(IEndpointRouteBuilder console)
    {
        console.MapGet("/search", SearchAsync);
        console.MapGet("/story", TellAsync);
    }

    private static async Task<Layout> SearchAsync(Visit visit, string? q)
    {
        var wanted = q?.Trim() ?? "";
        var matches = await visit.Client.Findings.SearchAsync(wanted, visit.Cancellation);
        return new("Search", $"""
            <h1>Codes{If(wanted != "", $" that start with {Values.Text(wanted)}")}</h1>
            <p class="lead">Choose one to see who asked for it, who approved it and what has happened to it.</p>
            {(matches.Count == 0
                ? Layout.Empty("No code starts like that", $"Type the first characters of a code. Capitals and small letters count as different.")
                : Layout.List(matches.Select(match => Layout.Item(
                    Links.Story(match.CollectionName, match.EntityCode), Values.Text(match.EntityCode), $"in {Values.Text(match.CollectionName)}", null))))}
            {If(matches.Count >= 20, $"""<p class="quiet">There may be more. Type more of the code to narrow it down.</p>""")}
            """);
    }

    private static async Task<Layout> TellAsync(Visit visit, string collection, string code)
    {
        var story = await visit.Client.Findings.ExplainAsync(collection, code, visit.Cancellation);
        return new("Story", $"""
            <h1>{Values.Text(story.EntityCode)}</h1>
            <p class="lead">In {Links.Collection(story.CollectionName)}. {story.Summary}</p>
            {If(story.Timeline.Count > 0, $"""
                <h2>What happened</h2>
                <ol class="card timeline">{story.Timeline.Select(moment => H($"<li><small>{Words.Date(moment.At)}</small>{moment.What}</li>"))}</ol>
                """)}
            {If(story.Approvals.Count > 0, $"<h2>Its requests</h2>{Layout.List(story.Approvals.Select(InboxPage.Item))}")}
            """);
    }
}
