namespace PgPermit.Cli.PolicyFiles;

/// <summary>Which known word an unknown one was meant to be.</summary>
internal static class Nearest
{
    // PostgreSQL's names end here, so the rest of a longer word cannot help.
    private const int MostCharacters = 128;

    /// <summary>Null if none is even half alike.</summary>
    public static string? Of(string? given, IReadOnlyList<string> choices) => given is null ? null : choices.Order(StringComparer.Ordinal)
        .Where(choice => Distance(Plain(given), Plain(choice)) < 0.45).MinBy(choice => Distance(Plain(given), Plain(choice)));

    private static string Plain(string word) => word[..Math.Min(word.Length, MostCharacters)].ToLowerInvariant().Replace('-', '_');

    // The share of their letters that is outside their longest common subsequence. A count would favour short words.
    private static double Distance(string one, string other)
    {
        var common = new int[one.Length + 1, other.Length + 1];
        for (var i = 1; i <= one.Length; i++)
        {
            for (var j = 1; j <= other.Length; j++)
                common[i, j] = one[i - 1] == other[j - 1] ? common[i - 1, j - 1] + 1 : Math.Max(common[i - 1, j], common[i, j - 1]);
        }

        return 1 - (2.0 * common[one.Length, other.Length] / Math.Max(1, one.Length + other.Length));
    }
}
