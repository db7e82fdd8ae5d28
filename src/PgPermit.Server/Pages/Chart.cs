using System.Globalization;
using static PgPermit.Server.Pages.Html;

namespace PgPermit.Server.Pages;

/// <summary>Births by path. Sizes are SVG attributes, because the content security policy allows no inline style.</summary>
internal static class Chart
{
    public const int Days = 7;

    /// <summary>A column for each day, with a legend that gives the same in numbers.</summary>
    public static Html Week(IReadOnlyList<BirthCount> counts)
    {
        if (counts.Count == 0)
            return Layout.Empty("No new rows", $"None was added in the last {Days} days.");

        // The days are the database's, whose time zone may differ from the server's.
        var (first, last) = (counts.Min(count => count.Day), counts.Max(count => count.Day));
        var today = DateOnly.FromDayNumber(Math.Min(Math.Max(DateOnly.FromDateTime(DateTime.Now).DayNumber, last.DayNumber), first.DayNumber + Days - 1));
        var days = Enumerable.Range(1 - Days, Days).Select(today.AddDays).Select(day => (Day: day, Paths: ByPath(counts.Where(c => c.Day == day)))).ToList();
        var most = Math.Max(1, days.Max(day => day.Paths.Sum(path => path.Value)));
        return $"""
            <div class="card chart">
              <ol>{days.Select(day => Column(day.Day, day.Paths, most))}</ol>
              {Legend(ByPath(counts))}
            </div>
            """;
    }

    /// <summary>One bar, split by share.</summary>
    public static Html Bar(IReadOnlyDictionary<BirthPath, long> births)
    {
        var paths = births.OrderBy(path => path.Key).ToList();
        var parts = Stack(paths, births.Values.Sum());
        var label = string.Join(", ", paths.Select(path => $"{Words.Of(path.Key)}: {path.Value}"));
        return $"""
            <svg class="bar" viewBox="0 0 {Math.Max(1, parts.Sum(part => part.Size))} 1" preserveAspectRatio="none" role="img" aria-label="{label}">
              <title>{label}</title>
              {parts.Select(part => H($"""<rect class="{Class(part.Path)}" x="{part.Start}" width="{part.Size}" height="1"/>"""))}
            </svg>
            """;
    }

    public static Html Legend(IEnumerable<KeyValuePair<BirthPath, long>> paths) => $"""
        <ul class="legend">{paths.OrderBy(path => path.Key).Select(path =>
            H($"""<li><i class="{Class(path.Key)}"></i>{Words.Of(path.Key)} <strong>{path.Value}</strong></li>"""))}</ul>
        """;

    private static Html Column(DateOnly day, List<KeyValuePair<BirthPath, long>> paths, long most)
    {
        var parts = Stack(paths, most);
        var height = Math.Max(1000, parts.Sum(part => part.Size));
        return $"""
            <li>
              <svg viewBox="0 0 1 {height}" preserveAspectRatio="none" aria-hidden="true">
                {parts.Select(part => H($"""<rect class="{Class(part.Path)}" y="{height - part.Start - part.Size}" width="1" height="{part.Size}"/>"""))}
              </svg>
              <strong>{Short(paths.Sum(path => path.Value))}</strong><span>{day.ToString("ddd", CultureInfo.InvariantCulture)}</span>
            </li>
            """;
    }

    // In thousandths, and never too thin to see: one violation among a million births is the one that matters.
    private static List<(BirthPath Path, long Start, long Size)> Stack(List<KeyValuePair<BirthPath, long>> paths, long whole)
    {
        var parts = new List<(BirthPath Path, long Start, long Size)>();
        foreach (var (path, count) in paths)
            parts.Add((path, parts.Sum(part => part.Size), Math.Max(30, count * 1000 / whole)));
        return parts;
    }

    private static List<KeyValuePair<BirthPath, long>> ByPath(IEnumerable<BirthCount> counts) =>
        [.. counts.AggregateBy(count => count.Path, 0L, (sum, count) => sum + count.Count).OrderBy(path => path.Key)];

    private static string Short(long count) =>
        count.ToString(count switch { < 10_000 => "N0", < 999_500 => "0,'k'", _ => "0,,.#'M'" }, CultureInfo.InvariantCulture);

    private static string Class(BirthPath path) => $"path-{PgPermitJson.Word(path)}";
}
