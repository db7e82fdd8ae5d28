namespace PgPermit.Cli.Connection;

/// <summary>Unicode's normalization form KC, for the code points that SASLprep allows.</summary>
/// <remarks>Without ICU, <see cref="string.Normalize()"/> returns its text unchanged.</remarks>
internal static class CompatibilityForm
{
    // A Hangul syllable is numbered by its leading consonant, its vowel, and its trailing consonant or the lack of one.
    private const int FirstSyllable = 0xAC00;
    private const int FirstLeading = 0x1100;
    private const int FirstVowel = 0x1161;
    private const int NoTrailing = 0x11A7;
    private const int Leadings = 19;
    private const int Vowels = 21;
    private const int Trailings = 28;

    public static List<int> Of(IEnumerable<int> codes) =>
        Compose(OrderMarks(codes.SelectMany(code => SaslPrepTable.Decompositions.GetValueOrDefault(code) ?? [code])));

    // Class 0 is a starter, such as a letter. The others are marks on it, such as accents.
    private static int ClassOf(int code) => SaslPrepTable.CombiningClasses.GetValueOrDefault(code);

    // The marks on each starter are sorted by class. Those of one class keep their order.
    private static List<int> OrderMarks(IEnumerable<int> codes)
    {
        var ordered = new List<int>();
        foreach (var code in codes)
        {
            var place = ordered.Count;
            while (ClassOf(code) > 0 && place > 0 && ClassOf(ordered[place - 1]) > ClassOf(code))
                place--;
            ordered.Insert(place, code);
        }

        return ordered;
    }

    private static List<int> Compose(List<int> codes)
    {
        var composed = new List<int>();
        var starter = -1;
        foreach (var code in codes)
        {
            // A mark that stayed between the two keeps them apart, unless its class is lower.
            var reachesStarter = starter >= 0 && (starter == composed.Count - 1 || ClassOf(composed[^1]) < ClassOf(code));
            if (reachesStarter && Composite(composed[starter], code) is { } composite)
            {
                composed[starter] = composite;
                continue;
            }

            if (ClassOf(code) == 0)
                starter = composed.Count;
            composed.Add(code);
        }

        return composed;
    }

    private static int? Composite(int first, int second)
    {
        var (leading, vowel) = (first - FirstLeading, second - FirstVowel);
        if (leading is >= 0 and < Leadings && vowel is >= 0 and < Vowels)
            return FirstSyllable + (((leading * Vowels) + vowel) * Trailings);

        var (syllable, trailing) = (first - FirstSyllable, second - NoTrailing);
        if (syllable is >= 0 and < Leadings * Vowels * Trailings && syllable % Trailings == 0 && trailing is > 0 and < Trailings)
            return first + trailing;

        return SaslPrepTable.Compositions.TryGetValue((first, second), out var composite) ? composite : null;
    }
}
