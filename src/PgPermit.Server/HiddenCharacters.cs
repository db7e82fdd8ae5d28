using System.Globalization;
using System.Text;

namespace PgPermit.Server;

/// <summary>Characters that make two texts differ without showing it. The console and the terminal mark the same ones.</summary>
public static class HiddenCharacters
{
    /// <summary>Whether the character is drawn as nothing, as a space, or not at all.</summary>
    public static bool Contains(Rune rune) => Rune.GetUnicodeCategory(rune) switch
    {
        UnicodeCategory.SpaceSeparator => rune.Value != ' ',
        UnicodeCategory.Control or UnicodeCategory.Format or UnicodeCategory.LineSeparator or UnicodeCategory.ParagraphSeparator
            or UnicodeCategory.PrivateUse or UnicodeCategory.OtherNotAssigned => true,
        // Letters, marks and symbols by category, but drawn as nothing: fillers, variation selectors and blanks.
        _ => rune.Value is 0x034F or 0x115F or 0x1160 or 0x17B4 or 0x17B5 or (>= 0x180B and <= 0x180F) or 0x2800 or 0x3164
            or (>= 0xFE00 and <= 0xFE0F) or 0xFFA0 or 0xFFFC or 0x1D159 or (>= 0xE0100 and <= 0xE01EF),
    };
}
