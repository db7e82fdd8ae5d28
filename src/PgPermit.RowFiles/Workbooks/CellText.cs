using System.Text;
using System.Text.RegularExpressions;

namespace PgPermit.RowFiles.Workbooks;

/// <summary>Text as a workbook stores it: whole or in runs of one font, with escapes for what XML cannot hold.</summary>
internal static partial class CellText
{
    /// <summary>The text of a shared or an inline string. The reading aids of Japanese text are no part of it.</summary>
    public static string Read(XmlPart xml)
    {
        var text = new StringBuilder();
        foreach (var element in xml.Children())
        {
            if (element == "t")
                text.Append(Unescape(xml.Text()));
            else if (element == "r")
                text.AppendJoin("", xml.Children("t").Select(run => Unescape(run.Text())));
        }

        return text.ToString();
    }

    public static string Unescape(string text) => Escape().Replace(text, escape => $"{(char)Convert.ToUInt16(escape.Groups["code"].Value, 16)}");

    /// <summary>Why PostgreSQL cannot store the text, or null if it can. Only an escape can spell such text.</summary>
    public static string? Flaw(string text) =>
        text.Contains('\0') ? "a NUL character" : LoneSurrogate().IsMatch(text) ? "half of a surrogate pair" : null;

    [GeneratedRegex("_x(?<code>[0-9A-Fa-f]{4})_")]
    private static partial Regex Escape();

    [GeneratedRegex(@"[\uD800-\uDBFF](?![\uDC00-\uDFFF])|(?<![\uD800-\uDBFF])[\uDC00-\uDFFF]")]
    private static partial Regex LoneSurrogate();
}
