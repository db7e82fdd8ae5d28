using PgPermit.RowFiles;
using Tomlyn;
using Tomlyn.Parsing;

namespace PgPermit.Cli.PolicyFiles;

/// <summary>Finds what makes a text unfit to be read into a syntax tree.</summary>
/// <remarks>
/// Tomlyn's tree parser gives up on deep nesting without naming a line, and keeps every mistake of a file that has millions.
/// Its streaming parser does not recurse, and stops at the first.
/// </remarks>
internal static class TomlScreen
{
    // A policy needs five levels, and its longest key is a table's name with its schema.
    private const int MostLevels = 16;
    private const int LongestKey = 1000;

    // Enough for thousands of tables. The database answers each wrong key with all the right ones, and its answer has to fit one value.
    private const int MostKeys = 100_000;

    /// <summary>Null if the text is well-formed TOML within the limits.</summary>
    public static RowProblem? FirstProblem(string text)
    {
        var (line, keys) = (1, 0);
        try
        {
            var parser = TomlParser.Create(text);
            while (parser.MoveNext())
            {
                // A table that a dotted key implies has no place of its own, so it counts for the line of that key.
                if (parser.Current.Span is { } span)
                    line = span.Start.Line + 1;
                if (parser.Depth > MostLevels)
                    return new(line, $"lists, tables or dotted keys are nested too deeply: more than {MostLevels} levels");
                if (parser.Current.Kind != TomlParseEventKind.PropertyName)
                    continue;
                if (parser.GetPropertyName().Length > LongestKey)
                    return new(line, $"this key is longer than {LongestKey} characters");
                if (++keys > MostKeys)
                    return new(line, $"the file has more than {MostKeys} keys: move what the tables share to [defaults]");
            }

            return null;
        }
        catch (TomlException e)
        {
            return new(e.Line ?? line, e.Diagnostics.FirstOrDefault()?.Message ?? e.Message);
        }
    }
}
