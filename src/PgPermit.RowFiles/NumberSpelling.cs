using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace PgPermit.RowFiles;

/// <summary>Respells numbers as PostgreSQL reads them. It only moves characters, so no digit is ever lost.</summary>
internal sealed partial class NumberSpelling(DecimalMark? flag, bool pointIsImplied, Currencies currencies, BadRows bad)
{
    // Spreadsheets show longer numbers with an exponent, rounded, and write them so.
    private const int MostDigitsShown = 11;

    private bool _doubtsComma;

    public Convention Point { get; } = new(
        flag is null ? null : flag == DecimalMark.Point,
        "a decimal point",
        "a decimal comma",
        "Say which the file uses with --decimal point or --decimal comma.",
        bad);

    /// <summary>A plainly spelled number without its exponent or a fraction of zeros. Any other is left for PostgreSQL to refuse.</summary>
    public static string AsInteger(string number)
    {
        if (number.AsSpan().ContainsAny('e', 'E'))
        {
            return number.Length < 28 && decimal.TryParse(number, NumberStyles.Float, CultureInfo.InvariantCulture, out var value)
                && value != 0 && decimal.IsInteger(value) ? value.ToString("F0", CultureInfo.InvariantCulture) : number;
        }

        var point = number.IndexOf('.');
        return point > 0 && !number.AsSpan(point + 1).ContainsAnyExcept('0') ? number[..point] : number;
    }

    public void Close() => Point.Close(pointIsImplied && !_doubtsComma ? true : null);

    public string Respell(string value, bool isInteger, int line)
    {
        var (point, isPlain) = (-1, true);
        for (var i = value is ['-', ..] ? 1 : 0; i < value.Length && isPlain; i++)
        {
            if (value[i] == '.' && point < 0)
                point = i;
            else
                isPlain = value[i] is >= '0' and <= '9';
        }

        if (isPlain && point < 0)
            return value;
        if (isPlain && !isInteger && point > 0 && value.Length - point is not (1 or 4))
        {
            Point.Witness(true, line, value);
            return value;
        }

        var respelled = Mend(value, isInteger, line);
        if (respelled is null || !isInteger)
            return respelled ?? value;

        var whole = AsInteger(respelled);
        if (whole != respelled && respelled.AsSpan().IndexOfAny('e', 'E') is > 0 and var e
            && whole.Length > (respelled.Contains('.') ? e - 1 : MostDigitsShown + (whole[0] == '-' ? 1 : 0)))
        {
            bad.Add(line, $"{BadRows.Quote(value)} may be a longer number that a spreadsheet has rounded", "Export it with all its digits.");
        }

        return whole;
    }

    /// <summary>An amount of money as a JSON number, which no locale reads differently.</summary>
    public string ReadAmount(Field field, string value, int line)
    {
        if (CurrencySign().Match(value).Value.Trim() is [_] sign && currencies.EarlierOther(field, new(sign)) is { } earlier)
            bad.Add(line, $"{BadRows.Quote(value)} is in another currency than an earlier amount, in {earlier}", Currencies.Hint);
        if (Mend(CurrencySign().Replace(value, "", 1), isInteger: false, line) is { } amount)
            return LeadingZeros().Replace(amount, "");
        bad.Add(line, $"{BadRows.Quote(value)} is not an amount that can be read", "Write it as 1234.50.");
        return "null";
    }

    private string? Mend(string value, bool isInteger, int line)
    {
        var text = (Ascii.IsValid(value) ? value : string.Concat(value.Select(Narrow))).AsSpan();
        var sign = "-";
        if (text is ['(', .., ')'])
            text = text[1..^1];
        else if (text is ['-' or '\u2212', ..])
            text = text[1..];
        else if (text is [.., '-'])
            text = text[..^1];
        else
            sign = "";
        if (sign == "" && text is ['+', ..])
            text = text[1..];

        var exponent = "";
        if (text.IndexOfAny('e', 'E') is > 0 and var e && Exponent().IsMatch(text[e..]))
        {
            exponent = text[e..].ToString();
            text = text[..e];
        }

        var withPoint = ReadWith(text, '.');
        var withComma = ReadWith(text, ',');
        if (withPoint is null && withComma is null)
            return null;

        var usePoint = withPoint is not null;
        if (withPoint is null || withComma is null)
        {
            Point.Witness(usePoint, line, value);
        }
        else if (withPoint != withComma)
        {
            var hasComma = text.Contains(',');
            _doubtsComma |= hasComma ? !isInteger : isInteger && text.EndsWith("000");

            // A whole number has no fraction, so the mark in 1,234 groups thousands. 1,000 may still be one.
            if (isInteger && flag is null && !text.EndsWith("000") && (hasComma || !pointIsImplied))
                Point.Witness(hasComma, line, value);
            usePoint = Point.Decide(line, value);
        }

        return sign + (usePoint ? withPoint : withComma) + exponent;
    }

    // East Asian input methods type the full-width twins of ASCII.
    private static char Narrow(char c) => c is >= '\uFF01' and <= '\uFF5E' ? (char)(c - 0xFEE0) : c;

    /// <summary>An unsigned number, plainly spelled, if <paramref name="mark"/> can be its decimal mark; else null.</summary>
    private static string? ReadWith(ReadOnlySpan<char> text, char mark)
    {
        var at = text.IndexOf(mark);
        var whole = at < 0 ? text : text[..at];
        var fraction = at < 0 ? [] : text[(at + 1)..];
        if ((at < 0 ? whole : fraction).IsEmpty || fraction.ContainsAnyExceptInRange('0', '9'))
            return null;

        var digits = whole.IsEmpty ? "0" : whole.ToString();
        if (whole.IndexOfAnyExceptInRange('0', '9') is >= 0 and var separator)
        {
            if (!Grouped().IsMatch(whole))
                return null;
            digits = digits.Replace(whole[separator].ToString(), "");
        }

        return at < 0 ? digits : string.Concat(digits, ".", fraction);
    }

    [GeneratedRegex(@"^[eE][+-]?[0-9]+\z")]
    private static partial Regex Exponent();

    // Not those of a cent or a mill.
    [GeneratedRegex(@"(?<=^[-(]?)[\p{Sc}-[\u00A2\u20A5\uFFE0]]\s?|\s?[\p{Sc}-[\u00A2\u20A5\uFFE0]](?=[-)]?\z)")]
    private static partial Regex CurrencySign();

    [GeneratedRegex(@"(?<=^-?)0+(?=[0-9])")]
    private static partial Regex LeadingZeros();

    // Threes, or the Indian twos before a last three.
    [GeneratedRegex(@"^[1-9](?:[0-9]{0,2}([.,' \u00A0\u202F\u2009\u2019])(?:[0-9]{3}\1)*|[0-9]?,(?:[0-9]{2},)+)[0-9]{3}\z")]
    private static partial Regex Grouped();
}
