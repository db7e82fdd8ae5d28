using System.Globalization;
using System.Net;
using System.Runtime.CompilerServices;
using System.Text;

namespace PgPermit.Server.Pages;

/// <summary>
/// Markup. It can be made only from an interpolated string in the source: the literal parts are trusted, and every hole that
/// is not markup itself is escaped. Between tags, characters that would be invisible or turn the text round are spelled out.
/// </summary>
[InterpolatedStringHandler]
internal sealed class Html(int literalLength, int formattedCount)
{
    private readonly StringBuilder _markup = new(literalLength + (16 * formattedCount));
    private bool _isInTag;

    /// <summary>Gives an interpolated string its type where C# would take it for a plain string.</summary>
    public static Html H(Html markup) => markup;

    public static Html? If(bool condition, Html markup) => condition ? markup : null;

    public void AppendLiteral(string literal)
    {
        _markup.Append(literal);
        if (literal.AsSpan().LastIndexOfAny('<', '>') is >= 0 and var last)
            _isInTag = literal[last] == '<';
    }

    public void AppendFormatted(Html? markup) => _markup.Append(markup?._markup);

    public void AppendFormatted(IEnumerable<Html?> parts)
    {
        foreach (var part in parts)
            AppendFormatted(part);
    }

    public void AppendFormatted(long number) => _markup.Append(number.ToString(_isInTag ? "D" : "N0", CultureInfo.InvariantCulture));

    public void AppendFormatted(Guid id) => _markup.Append(id.ToString());

    public void AppendFormatted(string? text)
    {
        if (_isInTag || text is null || !text.AsSpan().ContainsAnyExceptInRange(' ', '~'))
        {
            _markup.Append(WebUtility.HtmlEncode(text));
            return;
        }

        foreach (var rune in text.EnumerateRunes())
        {
            _markup.Append(rune.Value switch
            {
                '\n' => "<mark title=\"line break\">↵</mark><br>",
                '\t' => "<mark>tab</mark>",
                _ when HiddenCharacters.Contains(rune) => $"<mark title=\"invisible character\">U+{rune.Value:X4}</mark>",
                _ => WebUtility.HtmlEncode(rune.ToString()),
            });
        }
    }

    public override string ToString() => _markup.ToString();
}
