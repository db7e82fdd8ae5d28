using System.Globalization;
using System.Text.RegularExpressions;

namespace PgPermit.RowFiles;

/// <summary>Respells dates and times as ISO 8601 has them, or refuses them: PostgreSQL would guess, by its own settings.</summary>
internal sealed partial class DateSpelling(DateOrder? flag, string? timeZone, BadRows bad)
{
    private const string TimeHint = "Write it as 14:30:00, with any zone as an offset such as +01:00 or a name such as Europe/Berlin.";

    private static readonly string[] Months =
    [
        "january", "february", "march", "april", "may", "june",
        "july", "august", "september", "october", "november", "december",
    ];

    public Convention DayFirst { get; } = new(
        flag is null or DateOrder.Ymd ? null : flag == DateOrder.Dmy,
        "the day first",
        "the month first",
        "Say which the file uses with --date-order dmy or --date-order mdy.",
        bad);

    /// <summary>Whether text of an unknown type could be a date that PostgreSQL reads by its settings.</summary>
    public static bool IsDoubtful(string text) => Date().IsMatch(text) && !Iso().IsMatch(text);

    public string Respell(string value, FieldKind kind, int line)
    {
        if (kind is FieldKind.Time or FieldKind.ZonedTime)
            return RespellTime(value, kind, line);
        if ((kind == FieldKind.Date && value.Length == 10 && Iso().IsMatch(value))
            || value.ToLowerInvariant() is "infinity" or "+infinity" or "-infinity" or "epoch" or "now")
        {
            return value;
        }

        var era = value.EndsWith(" BC", StringComparison.Ordinal) ? " BC" : "";
        var match = Date().Match(YearLast().Replace(value[..^era.Length], "${date} ${year} ${time}"));
        if (!match.Success || ReadDate(match, value, line) is not { } date)
        {
            return Refuse(value, "is not a date that can be read", value switch
            {
                { Length: 5 } or [_, _, _, _, _, '.', ..] when value[..5].All(char.IsAsciiDigit) =>
                    "If it is a spreadsheet's day number, format the cells as dates.",
                { Length: >= 9 } when value.All(char.IsAsciiDigit) => "Export dates as text: in pandas, with date_format='iso'.",
                _ => "Write it as 2024-03-25.",
            }, line);
        }

        if ((match.Groups["time"].Success ? TimeSpelling.Read(match.Groups["time"].Value) : new("00:00:00", "")) is not { } time)
            return Refuse(value, "has a time or a zone that cannot be read without a guess", TimeHint, line);
        if (kind == FieldKind.Date && time is { IsMidnight: false, Zone: "" })
            bad.Note("the time of day is dropped from a date", line);
        if (kind == FieldKind.ZonedTimestamp && time.Zone == "")
            time = time with { Zone = timeZone ?? SessionsZone() };
        return kind switch
        {
            FieldKind.Date when time.IsMidnight || time.Zone == "" => date + era,
            FieldKind.Date => Refuse(value, "is a moment, whose day depends on the zone", "Export the day alone.", line),
            FieldKind.Timestamp when time.IsOffUtc || (time.Zone != "" && timeZone is not (null or "UTC")) => RefuseZone(value, line),
            FieldKind.Timestamp => $"{date} {time.Clock}{era}",
            _ when time.FallsInClockChange(date) => Refuse(value, $"occurs twice or never in {time.Zone}, where the clocks change", "Give its offset.", line),
            _ => $"{date} {time}{era}",
        };
    }

    private static int Number(string digits) => int.Parse(digits, CultureInfo.InvariantCulture);

    private static bool IsName(string part) => !char.IsAsciiDigit(part[0]);

    private string RespellTime(string value, FieldKind kind, int line)
    {
        if (TimeSpelling.Read(value) is not { } time)
            return Refuse(value, "is not a time that can be read", TimeHint, line);
        if (kind == FieldKind.Time)
            return time.IsOffUtc ? RefuseZone(value, line) : time.Clock;
        time = time.Zone == "" ? time with { Zone = timeZone ?? SessionsZone() } : time;
        return time.HasZoneName ? Refuse(value, $"has no date, so its offset in {time.Zone} is not known", "Give an offset such as +01:00.", line) : $"{time}";
    }

    private string RefuseZone(string value, int line) => Refuse(value, "has a zone, which this column would drop", "Export it without one.", line);

    private string SessionsZone()
    {
        bad.Note("times without a zone are taken to be in the database session's. Name theirs with --time-zone");
        return "";
    }

    private string Refuse(string value, string why, string hint, int line)
    {
        bad.Add(line, $"{BadRows.Quote(value)} {why}", hint);
        return value;
    }

    private string? ReadDate(Match match, string value, int line)
    {
        var (a, b, c) = (match.Groups["a"].Value, match.Groups["b"].Value, match.Groups["c"].Value);
        if (match.Groups["digits"].Value is { Length: > 0 } digits)
        {
            // With the year last, the month's place holds the century. Before the year 1300 that tells nothing.
            if (digits.Length == 8 && Number(digits[4..6]) <= 12 && Number(digits[..2]) <= 12)
                return null;
            (a, b, c) = digits.Length == 8 && Number(digits[4..6]) <= 12
                ? (digits[..4], digits[4..6], digits[6..])
                : (digits[..2], digits[2..4], digits[4..]);
        }

        var yearFirst = !IsName(a) && (a.Length >= 4 || (flag == DateOrder.Ymd && c.Length <= 2));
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
                    DayFirst.Witness(dayFirst, line, value);
                else
                    dayFirst = DayFirst.Decide(line, value);
                if (dayFirst)
                    (month, day) = (day, month);
            }
        }

        var year = Number(yearText);
        if (yearText.Length <= 2)
        {
            if (flag is null)
            {
                Refuse(
                    value,
                    "has a two-digit year, so its order and century are open",
                    "Write years in full, or pass --date-order dmy, mdy or ymd to read them as 1970 to 2069.",
                    line);
            }

            year += year < 70 ? 2000 : 1900;
        }

        return month is < 1 or > 12 || day is < 1 or > 31 ? null : $"{year:0000}-{month:00}-{day:00}";
    }

    [GeneratedRegex(@"^[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9]{2}:[0-9]{2}[0-9:.]*(?:Z|[-+][0-9:]+)?)?\z")]
    private static partial Regex Iso();

    // As date(1) and PostgreSQL's own old style have it: Thu Feb 1 10:00:00 UTC 2024.
    [GeneratedRegex(@"^(?<date>[A-Za-z]{3} (?:[A-Za-z]{3} +[0-9]{1,2}|[0-9]{2} [A-Za-z]{3})) (?<time>[0-9]{2}:\S+(?: \S+)?) (?<year>[0-9]{4})\b")]
    private static partial Regex YearLast();

    [GeneratedRegex("""
        ^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?
        (?: (?<digits>[0-9]{8}|[0-9]{6})
          | (?<a>[0-9]{1,4}|[a-z]{3,9}) (?:st|nd|rd|th)? [-/.,\s\u5E74]{1,3}
            (?<b>[0-9]{1,2}|[a-z]{3,9}) (?:st|nd|rd|th)? [-/.,\s\u6708]{1,3}
            (?<c>[0-9]{1,4}) [.\u65E5]?
          | (?<a>[0-9]{1,2}) (?<b>[a-z]{3}) (?<c>[0-9]{4}) )
        (?: (?:T|,?\s+(?:at\s+)?) (?<time>.+) )?\z
        """, RegexOptions.IgnoreCase | RegexOptions.IgnorePatternWhitespace | RegexOptions.CultureInvariant)]
    private static partial Regex Date();
}
