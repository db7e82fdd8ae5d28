using System.Globalization;
using System.Security.Cryptography;
using System.Text;
using System.Text.RegularExpressions;

namespace PgPermit;

/// <summary>Puts the embedded files of sql/ together into one statement.</summary>
internal static partial class InstallScript
{
    // Functions can be made in any order, but a view needs the views that it reads.
    private static readonly string[] TopicsWithViews =
        ["access", "policy", "gate", "permits", "approvals", "exceptions", "findings", "handoff", "log"];

    public static string Build()
    {
        var assembly = typeof(InstallScript).Assembly;
        var files = assembly.GetManifestResourceNames().ToDictionary(name => name.Replace('\\', '/'), name =>
        {
            using var reader = new StreamReader(assembly.GetManifestResourceStream(name)!);
            return reader.ReadToEnd().ReplaceLineEndings("\n");
        });
        var paths = files.Keys.Order(StringComparer.Ordinal).Select(path => (Path: path, Parts: path.Split('/'))).ToList();
        string Join(IEnumerable<string> some) => string.Concat(some.Select(path => $"\n-- sql/{path}\n{files[path]}"));

        var migrations = paths.Where(file => file.Parts[0] == "migrations")
            .GroupBy(file => int.Parse(file.Parts[1], CultureInfo.InvariantCulture), file => file.Path)
            .Select(format => (Format: format.Key.ToString(CultureInfo.InvariantCulture), Body: Join(format))).ToList();
        var definitions = Join(paths
            .Where(file => file.Parts is [not ("migrations" or "install"), not "views.sql"]).Select(file => file.Path)
            .Concat(TopicsWithViews.Select(topic => $"{topic}/views.sql")));

        return Fill(files["install/install.sql"], new()
        {
            ["version"] = assembly.GetName().Version!.ToString(3),
            ["format"] = migrations[^1].Format,
            ["build"] = Digest(string.Concat(migrations.Select(migration => migration.Body)) + definitions),
            ["definitions"] = definitions,
            ["migrations"] = string.Concat(migrations.Select(migration => Fill(files["install/migration.sql"], new()
            {
                ["format"] = migration.Format,
                ["body"] = migration.Body,
                // Comments and layout may be improved after a release; statements may not.
                ["checksum"] = Digest(CommentsAndSpace().Replace(migration.Body, " ")),
            }))),
        });
    }

    private static string Fill(string template, Dictionary<string, string> values) =>
        Placeholder().Replace(template, match => values[match.Groups[1].Value]);

    private static string Digest(string text) => Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(text)));

    [GeneratedRegex(@"\{\{(\w+)\}\}")]
    private static partial Regex Placeholder();

    [GeneratedRegex(@"(?:--[^\n]*|\s)+")]
    private static partial Regex CommentsAndSpace();
}
