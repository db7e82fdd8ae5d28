using System.Globalization;
using System.Text.RegularExpressions;

namespace PgPermit.Cli.RowFiles;

/// <summary>Respells dates and timestamps in ISO order, which PostgreSQL reads alike under every DateStyle.</summary>
internal sealed partial class DateSpelling(DateOrder? flag, BadRows bad)
{
    private static readonly string[] Months =
    [
        "january", "february", "march", "april", "may", "june",
        "july", "august", "september", "october", "november", "december",
    ];

    private readonly Convention _dayFirst = new(
        flag is null or DateOrder.Ymd ? null : flag == DateOrder.Dmy,
        "the day first",
        "the month first",
        "Say which the file uses with --date-order dmy or --date-order mdy.",
        bad);

    public bool IsOpen => _dayFirst.IsOpen;

    public void Close() => _dayFirst.Close(implied: null);

    public string Respell(string value, bool dateOnly, int line)
    {
        if (value is [_, _, _, >= '0' and <= '9', '-', _, _, '-', _, >= '0' and <= '9', ..]
            && (value.Length == 10 || (!dateOnly && value is [.., not ('M' or 'm' or '.')] && value[10] is ' ' or 'T')))
        {
            return value;
        }

        var match = Date().Match(value);
        if (!match.Success)
        {
            if (value.Length == 5 && value.All(char.IsAsciiDigit))
                bad.Add(line, $"{BadRows.Quote(value)} looks like a spreadsheet's day number", "Format the cells as dates.");
            return value;
        }

        var date = ReadDate(match.Groups["a"].Value, match.Groups["b"].Value, match.Groups["c"].Value, value, line);
        if (date is null)
            return value;
        var time = RespellTime(match.Groups["time"].Value);
        return time == "" || (dateOnly && !time.AsSpan().ContainsAnyExcept("0:.")) ? date : $"{date} {time}";
    }

    private static string RespellTime(string time)
    {
        var match = Time().Match(time);
        if (!match.Success)
            return time;
        var hour = Number(match.Groups["h"].Value);
        if (match.Groups["half"].Value is [var half])
        {
            if (hour is 0 or > 12)
                return time;
            hour = (hour % 12) + (half is 'p' or 'P' ? 12 : 0);
        }

        var seconds = match.Groups["s"].Success ? match.Groups["s"].Value.Replace(',', '.') : "00";
        return $"{hour:00}:{match.Groups["m"].Value}:{seconds}{match.Groups["zone"].Value}";
    }

    private static int Number(string digits) => int.Parse(digits, CultureInfo.InvariantCulture);

    private static bool IsName(string part) => !char.IsAsciiDigit(part[0]);

    private string? ReadDate(string a, string b, string c, string value, int line)
    {
        var yearFirst = !IsName(a) && (a.Length == 4 || (flag == DateOrder.Ymd && c.Length <= 2));
        var (yearText, first, second) = yearFirst ? (a, b, c) : (c, a, b);
        if (yearText.Length == 3 || (IsName(first) && IsName(second)))
            return null;

        int month, day;
        if (IsName(first) || IsName(second))
        {
            var name = IsName(first) ? first : second;
            month = 1 + Array.FindIndex(Months, known => known.StartsWith(name, StringComparison.OrdinalIgnoreCase));
            day = Number(IsName(first) ? second : first);
        }
        else
        {
            (month, day) = (Number(first), Number(second));
            if (!yearFirst && month != day && Math.Min(month, day) is >= 1 and <= 12 && Math.Max(month, day) <= 31)
            {
                var dayFirst = month > 12;
                if (month > 12 || day > 12)
                    _dayFirst.Witness(dayFirst, line, value);
                else
                    dayFirst = _dayFirst.Decide(line, value) ?? true;
                if (dayFirst)
                    (month, day) = (day, month);
            }
        }

        var year = Number(yearText);
        if (yearText.Length <= 2)
        {
            if (flag is null)
            {
                bad.Add(
                    line,
                    $"{BadRows.Quote(value)} has a two-digit year, so its order and century are open",
                    "Write years in full, or pass --date-order dmy, mdy or ymd to read them as 1970 to 2069.");
            }

            year += year < 70 ? 2000 : 1900;
        }

        return month is < 1 or > 12 || day is < 1 or > 31 ? null : $"{year:0000}-{month:00}-{day:00}";
    }

    [GeneratedRegex("""
        ^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?
        (?: (?<a>[0-9]{4})(?<b>[0-9]{2})(?<c>[0-9]{2})
          | (?<a>[0-9]{1,4}|[a-z]{3,9}) (?:st|nd|rd|th)? [-/.,\s\u5E74]{1,3}
            (?<b>[0-9]{1,2}|[a-z]{3,9}) (?:st|nd|rd|th)? [-/.,\s\u6708]{1,3}
            (?<c>[0-9]{1,4}) [.\u65E5]? )
        (?: (?:T|,?\s+(?:at\s+)?) (?<time>.+) )?\z
        """, RegexOptions.IgnoreCase | RegexOptions.IgnorePatternWhitespace | RegexOptions.CultureInvariant)]
    private static partial Regex Date();

    [GeneratedRegex(
        @"^(?<h>[0-9]{1,2})[:.](?<m>[0-9]{2})(?:[:.](?<s>[0-9]{2}(?:[.,][0-9]+)?))?"
            + @"(?:\s*(?<half>[ap])\.?m\b\.?)?(?<zone>[\sZ+-].*)?\z",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex Time();
}
