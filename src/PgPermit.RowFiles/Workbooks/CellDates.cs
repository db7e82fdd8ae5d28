using System.Globalization;
using System.Text.RegularExpressions;
using System.Xml;

namespace PgPermit.RowFiles.Workbooks;

/// <summary>How a workbook numbers its days.</summary>
internal enum Epoch
{
    /// <summary>Excel's: day 1 is 1 January 1900, and day 60 is a 29 February that never was.</summary>
    From1900,

    /// <summary>LibreOffice's: day 0 is 30 December 1899. It agrees with Excel's from 1 March 1900 on.</summary>
    From1899,

    /// <summary>Day 0 is 1 January 1904.</summary>
    From1904,
}

/// <summary>Reads a cell that holds a date, a time or a duration, to the millisecond. Finer digits are the noise of binary fractions.</summary>
internal static partial class CellDates
{
    private static readonly DateTime DayZero = new(1899, 12, 30);

    /// <summary>For the usual kind of cell, which holds a number of days.</summary>
    public static CellReading FromDays(double days, NumberMeaning meaning, Epoch epoch, FieldKind kind)
    {
        if (days < 0)
            return CellReading.Refused("the cell holds a negative time, or a date before the workbook's first day");

        // Enough to be past the last day, and too few to overflow.
        var span = ToMilliseconds(TimeSpan.FromDays(Math.Min(days, 4_000_000)));
        var start = epoch switch
        {
            Epoch.From1904 => new DateTime(1904, 1, 1),
            Epoch.From1900 when span.Days < 60 => DayZero.AddDays(1),
            _ => DayZero,
        };
        if (span > DateTime.MaxValue - start)
            return CellReading.Refused("the cell holds a date after the year 9999");
        if (meaning == NumberMeaning.Duration)
            return Duration(span, kind);

        // A time alone is a fraction of day 0. Only when counting from 1904 is that a day which someone might mean.
        if (span.Days == 0 && (epoch != Epoch.From1904 || meaning == NumberMeaning.TimeOfDay || kind.IsTimeOrDuration))
            return Time(Clock(start + span), kind);
        return epoch == Epoch.From1900 && span.Days == 60
            ? CellReading.Refused("the cell holds 29 February 1900, a day that never was")
            : Date(start + span, zone: "", kind);
    }

    /// <summary>For a cell that holds ISO 8601, as in Strict Open XML.</summary>
    public static CellReading FromText(string text, FieldKind kind)
    {
        if (IsoDuration().IsMatch(text))
            return Duration(ToMilliseconds(XmlConvert.ToTimeSpan(text)), kind);

        var parts = IsoMoment().Match(text).Groups;
        var (day, clock, zone) = (parts["day"], parts["clock"], parts["zone"].Value);
        var spelled = $"{(day.Success ? day.Value : "1899-12-30")}T{(clock.Success ? clock.Value : "00:00")}";
        if (!(day.Success || clock.Success) || !DateTime.TryParse(spelled, CultureInfo.InvariantCulture, out var moment))
            return CellReading.Refused($"the cell is marked as a date, but {BadRows.Quote(text)} is no date in ISO 8601");

        // The last instant of the year 9999 stands for "no end", and must not be rounded past it.
        moment = moment.Date == DateTime.MaxValue.Date ? moment : moment.Date + ToMilliseconds(moment.TimeOfDay);

        // Programs put a time alone on day 0, and do not agree on which that is.
        return !day.Success || (kind.IsTimeOrDuration && day.Value is "1899-12-30" or "1899-12-31" or "1904-01-01")
            ? Time(Clock(moment) + zone, kind)
            : Date(moment, zone, kind);
    }

    private static TimeSpan ToMilliseconds(TimeSpan span) => TimeSpan.FromMilliseconds((long)Math.Round(span.TotalMilliseconds));

    private static string Clock(DateTime moment) => moment.ToString("HH:mm:ss.FFF", CultureInfo.InvariantCulture);

    private static CellReading Date(DateTime moment, string zone, FieldKind kind)
    {
        var day = moment.ToString("yyyy-MM-dd", CultureInfo.InvariantCulture);
        var text = moment.TimeOfDay == default && zone == "" ? day : $"{day} {Clock(moment)}{zone}";
        return Fitting(kind is FieldKind.Date or FieldKind.Timestamp or FieldKind.ZonedTimestamp, "date", text);
    }

    private static CellReading Time(string clock, FieldKind kind) => Fitting(kind.IsTimeOrDuration, "time", clock);

    private static CellReading Duration(TimeSpan span, FieldKind kind) =>
        Fitting(kind.IsTimeOrDuration, "duration", string.Create(CultureInfo.InvariantCulture, $"{(long)span.TotalHours}:{span:mm\\:ss\\.fff}"));

    // The text is kept even so, because a heading may be a date.
    private static CellReading Fitting(bool fitsColumn, string what, string text) =>
        fitsColumn ? CellReading.Of(text) : CellReading.Refused($"the cell holds the {what} {text}, and the column does not") with { Value = new(text) };

    [GeneratedRegex(@"^(?<day>[0-9]{4}-[0-9]{2}-[0-9]{2})?(?:[T ]?(?<clock>[0-9]{2}:[0-9]{2}[0-9:.]*))?(?<zone>Z|[-+][0-9]{2}:[0-9]{2})?\z")]
    private static partial Regex IsoMoment();

    // Without months and years, which have no fixed length.
    [GeneratedRegex(@"^P(?!\z)(?:[0-9]{1,6}D)?(?:T(?!\z)(?:[0-9]{1,7}H)?(?:[0-9]{1,9}M)?(?:[0-9]{1,9}(?:\.[0-9]+)?S)?)?\z")]
    private static partial Regex IsoDuration();
}
