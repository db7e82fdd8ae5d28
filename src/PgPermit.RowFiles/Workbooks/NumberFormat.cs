using System.Text.RegularExpressions;

namespace PgPermit.RowFiles.Workbooks;

/// <summary>What a cell's number stands for, which only its format tells.</summary>
internal enum NumberMeaning { Number, Date, TimeOfDay, Duration }

/// <summary>A number format, such as <c>#,##0.00 [$€-407]</c> or <c>yyyy-mm-dd</c>.</summary>
internal sealed partial class NumberFormat
{
    public static readonly NumberFormat General = new("General");

    // Excel allows 255 characters.
    private const int MaxLength = 2000;

    public NumberFormat(string code)
    {
        if (code.Length > MaxLength)
            throw new InvalidDataException($"a number format is longer than the limit of {MaxLength:N0} characters");

        Code = code;
        var shown = Padding().Replace(code, "${kept}");

        // Later sections are for negative numbers, zero and text.
        var symbols = Literal().Replace(shown, "").Split(';')[0];
        Meaning = Elapsed().IsMatch(symbols) ? NumberMeaning.Duration
            : DigitPlace().IsMatch(symbols) && !SurelyDate().IsMatch(symbols) ? NumberMeaning.Number
            : DatePart().IsMatch(symbols) ? NumberMeaning.Date
            : TimePart().IsMatch(symbols) ? NumberMeaning.TimeOfDay
            : NumberMeaning.Number;
        IsPlain = Plain().IsMatch(code);
        if (CurrencyName().Match(shown) is { Success: true } name)
            Currency = new(name.Groups["sign"].Value.Trim(), name.Groups["locale"].Success ? name.Groups["locale"].Value.TrimStart('0') : null);
    }

    public string Code { get; }

    public NumberMeaning Meaning { get; }

    /// <summary>Whether it shows a number as it is.</summary>
    public bool IsPlain { get; }

    /// <summary>Whether it only fills a whole number up with zeros, as <c>000</c> does.</summary>
    public bool IsZeros => Code is ['0', ..] && !Code.AsSpan().ContainsAnyExcept('0');

    public Currency? Currency { get; }

    /// <summary>
    /// A format that a workbook names only by its number. Many differ with the language of the program that shows them,
    /// so each stands here for all that mean the same. From 27 to 36 and from 50 on they are East Asian or Thai.
    /// </summary>
    public static NumberFormat BuiltIn(int id) => new(id switch
    {
        1 or 59 => "0",
        2 or 60 => "0.00",
        3 or 37 or 38 or 41 or 61 => "#,##0",
        4 or 39 or 40 or 43 or 62 => "#,##0.00",
        5 or 6 or 42 or 63 or 64 => "$#,##0",
        7 or 8 or 44 or 65 or 66 => "$#,##0.00",
        9 or 67 => "0%",
        10 or 68 => "0.00%",
        11 or 48 => "0.00E+00",
        12 or 13 or 69 or 70 => "# ?/?",
        (>= 18 and <= 21) or 32 or 33 or 45 or 47 or 75 or 76 or 78 or 80 => "h:mm:ss",
        (>= 14 and <= 22) or (>= 27 and <= 36) or (>= 50 and <= 58) or (>= 71 and <= 74) or 77 or 81 => "yyyy-mm-dd",
        46 or 79 => "[h]:mm:ss",
        _ => "General",
    });

    // _€ leaves room for a sign that it does not show, and *- fills the cell.
    [GeneratedRegex("""(?<kept>"[^"]*"|\\.|\[[^\]]*\])|[_*].""")]
    private static partial Regex Padding();

    // Text, a colour, a condition, a locale, and the word for "no format" in English, Japanese, Chinese and Korean.
    [GeneratedRegex("""(?:"[^"]*"|\\.|\[(?!(?:h+|m+|s+)\])[^\]]*\]|General|G/\w+)""", RegexOptions.IgnoreCase)]
    private static partial Regex Literal();

    [GeneratedRegex(@"^(?:\[\$-[^\]]*\])?(?:General|@|G/\w+)?(?:;@)?\z", RegexOptions.IgnoreCase)]
    private static partial Regex Plain();

    [GeneratedRegex(@"\[(?:h+|m+|s+)\]", RegexOptions.IgnoreCase)]
    private static partial Regex Elapsed();

    [GeneratedRegex("[0#?]")]
    private static partial Regex DigitPlace();

    // A date or a time may have zeros too, as in ss.000.
    [GeneratedRegex("yy|dd|ss|h:m|:s", RegexOptions.IgnoreCase)]
    private static partial Regex SurelyDate();

    // Besides days and years: an era (g), its year (e, r), a Buddhist year (b), a weekday (aaa), and m where it is no minute.
    [GeneratedRegex("[dygerb]|aaa|^[^hs]*m[^hs]*$", RegexOptions.IgnoreCase)]
    private static partial Regex DatePart();

    [GeneratedRegex("[hs]", RegexOptions.IgnoreCase)]
    private static partial Regex TimePart();

    // [$€-407] names a currency, and [$-407] only a language. Outside brackets it is a sign, as in R$, or quoted text.
    // Only the commoner codes are listed for that, because "PCS" and "BOX" look just like them.
    [GeneratedRegex("""
          \[\$ (?<sign>[^-\]]+) (?: -(?<locale>[0-9A-Fa-f]+) | -[^\]]* )? \]
        | (?<!\[) (?<sign>[A-Z]{0,3}\p{Sc})
        | "\s* (?<sign>AED|ARS|AUD|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EUR|GBP|HKD|HUF|IDR|ILS|INR|ISK|JPY|KRW|MXN|MYR|NOK|NZD|PHP|PLN
                      |RON|RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|VND|ZAR|kr|Fr|zł|Kč|Ft|lei|円|元|원) \.?\s*"
        """, RegexOptions.IgnorePatternWhitespace)]
    private static partial Regex CurrencyName();
}
