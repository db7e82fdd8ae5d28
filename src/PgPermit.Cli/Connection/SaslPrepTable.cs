using System.Globalization;

namespace PgPermit.Cli.Connection;

/// <summary>What SASLprep has to know about each code point. The head of SaslPrepTable.txt explains its lines.</summary>
/// <remarks>.NET has these facts only from ICU, which the CLI does without so that it runs on a bare system.</remarks>
internal static class SaslPrepTable
{
    private static readonly ILookup<string, int[]> Lines = Read();

    public static Dictionary<int, int> CombiningClasses { get; } = Lines["combines"].ToDictionary(line => line[0], line => line[1]);

    public static Dictionary<int, int[]> Decompositions { get; } = Lines["decomposes"].ToDictionary(line => line[0], line => line[1..]);

    public static Dictionary<(int First, int Second), int> Compositions { get; } =
        Lines["composes"].ToDictionary(line => (line[0], line[1]), line => line[2]);

    public static bool IsSpace(int code) => IsIn("space", code);

    public static bool IsDropped(int code) => IsIn("dropped", code);

    /// <summary>Also true for all that Unicode 3.2 had not assigned, such as most emoji.</summary>
    public static bool IsProhibited(int code) => IsIn("prohibited", code);

    public static bool IsRightToLeft(int code) => IsIn("right-to-left", code);

    public static bool IsLeftToRight(int code) => IsIn("left-to-right", code);

    private static bool IsIn(string kind, int code) => Lines[kind].Any(range => range[0] <= code && code <= range[1]);

    private static ILookup<string, int[]> Read()
    {
        using var reader = new StreamReader(typeof(SaslPrepTable).Assembly.GetManifestResourceStream("SaslPrepTable.txt")!);
        return reader.ReadToEnd().Split('\n')
            .Where(line => line is [not '#', ..])
            .Select(line => line.Split(' '))
            .ToLookup(words => words[0], words => Array.ConvertAll(words[1..], word => int.Parse(word, NumberStyles.HexNumber, CultureInfo.InvariantCulture)));
    }
}
