using System.Text;

namespace PgPermit.Cli.Connection;

/// <summary>The form of a password that SCRAM hashes: SASLprep (RFC 4013), as PostgreSQL and libpq apply it.</summary>
internal static class SaslPrep
{
    /// <summary>Where SASLprep refuses a password, PostgreSQL hashes it as it was typed. So that comes back unchanged.</summary>
    public static string Prepare(string password)
    {
        // This also spares most runs the reading of the table.
        if (Ascii.IsValid(password))
            return password;

        // The zero width space is listed both as a space and as dropped. PostgreSQL makes it a space.
        var mapped = password.EnumerateRunes()
            .Select(rune => SaslPrepTable.IsSpace(rune.Value) ? ' ' : rune.Value)
            .Where(code => !SaslPrepTable.IsDropped(code))
            .ToList();

        // The RFC checks the normalized text, but PostgreSQL checks the text before that.
        return mapped.Count == 0 || mapped.Exists(SaslPrepTable.IsProhibited) || MixesDirections(mapped)
            ? password
            : string.Concat(CompatibilityForm.Of(mapped).Select(char.ConvertFromUtf32));
    }

    // Text with any right-to-left letter must start and end with one, and have no left-to-right letter.
    private static bool MixesDirections(List<int> codes) =>
        codes.Exists(SaslPrepTable.IsRightToLeft)
        && (codes.Exists(SaslPrepTable.IsLeftToRight) || !SaslPrepTable.IsRightToLeft(codes[0]) || !SaslPrepTable.IsRightToLeft(codes[^1]));
}
