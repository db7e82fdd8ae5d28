using System.Globalization;
using System.Text.RegularExpressions;

namespace PgPermit.RowFiles;

/// <summary>A time of day and its zone, as PostgreSQL reads them under any settings.</summary>
/// <param name="Clock">Such as <c>14:30:00</c>.</param>
/// <param name="Zone">An offset from UTC or a name such as <c>Europe/Berlin</c>. Empty if there is none.</param>
internal sealed partial record TimeSpelling(string Clock, string Zone)
{
    // Those that stand for one offset wherever they are used. CST, IST and BST do not.
    private static readonly Dictionary<string, int> Abbreviations = new(StringComparer.OrdinalIgnoreCase)
    {
        ["WET"] = 0,
        ["WEST"] = 1,
        ["CET"] = 1,
        ["MEZ"] = 1,
        ["CEST"] = 2,
        ["MESZ"] = 2,
        ["EET"] = 2,
        ["EEST"] = 3,
        ["MSK"] = 3,
        ["JST"] = 9,
        ["KST"] = 9,
        ["AEST"] = 10,
        ["AEDT"] = 11,
        ["NZST"] = 12,
        ["NZDT"] = 13,
        ["EDT"] = -4,
        ["EST"] = -5,
        ["CDT"] = -5,
        ["MDT"] = -6,
        ["MST"] = -7,
        ["PDT"] = -7,
        ["PST"] = -8,
    };

    public bool IsMidnight => !Clock.AsSpan().ContainsAnyExcept("0:.");

    public bool IsOffUtc => Zone.AsSpan().ContainsAnyExcept("+-0:");

    public bool HasZoneName => Zone is not ([] or ['+' or '-', ..]);

    /// <summary>Null if it is not understood.</summary>
    public static TimeSpelling? Read(string time)
    {
        var match = Time().Match(time);
        string Part(string name) => match.Groups[name].Value;
        if (!match.Success || (Part("m") == "" && Part("half") == ""))
            return null;

        var hour = int.Parse(Part("h"), CultureInfo.InvariantCulture);
        if (Part("half") is [var half])
        {
            if (hour is 0 or > 12)
                return null;
            hour = (hour % 12) + (half is 'p' or 'P' ? 12 : 0);
        }

        // In GMT+0100 and UTC+01:00 the sign is ISO's. PostgreSQL would take the other, as POSIX does.
        var zone = Part("sign") is [var sign] ? $"{(sign == '+' ? '+' : '-')}{Part("zh").PadLeft(2, '0')}:{Part("zm").PadLeft(2, '0')}{Part("zs")}"
            : Part("utc") != "" ? "+00:00"
            : Part("short") == "" ? Part("name")
            : Abbreviations.TryGetValue(Part("short"), out var hours) ? string.Create(CultureInfo.InvariantCulture, $"{hours:+00;-00}:00")
            : null;
        return zone is null ? null : new($"{hour:00}:{Part("m").PadLeft(2, '0')}:{Part("s").Replace(',', '.').PadLeft(2, '0')}", zone);
    }

    public override string ToString() => HasZoneName ? $"{Clock} {Zone}" : Clock + Zone;

    /// <summary>Whether the zone has this time twice on that day, or not at all. False where this machine does not know the zone.</summary>
    public bool FallsInClockChange(string date) =>
        HasZoneName && TimeZoneInfo.TryFindSystemTimeZoneById(Zone, out var zone)
        && DateTime.TryParse($"{date}T{Clock}", CultureInfo.InvariantCulture, out var local) && (zone.IsAmbiguousTime(local) || zone.IsInvalidTime(local));

    [GeneratedRegex("""
        ^(?: (?<h>[0-9]{1,2}) (?:[:.](?<m>[0-9]{2}) (?:[:.](?<s>[0-9]{2}(?:[.,][0-9]+)?))? )?
           | (?<h>[0-9]{2})(?<m>[0-9]{2})(?<s>[0-9]{2}(?:\.[0-9]+)?) )
        (?:\s*(?<half>[ap])\.?m\b\.?)? \s*
        (?: (?:UTC|GMT)? \s* (?<sign>[-+\u2212]) (?: (?<zh>[0-9]{1,2}) (?::(?<zm>[0-9]{2})(?<zs>:[0-9]{2})?)? | (?<zh>[0-9]{2})(?<zm>[0-9]{2}) )
            (?: \s+\([^()]*\) | \[[a-z_/]+\] | \s+[a-z]{3,5} )?
          | (?<utc>Z|UTC|GMT)
          | (?<name>[a-z]+(?:/[a-z_-]+){1,2})
          | (?<short>[a-z]{3,4}) )?\z
        """, RegexOptions.IgnoreCase | RegexOptions.IgnorePatternWhitespace | RegexOptions.CultureInvariant)]
    private static partial Regex Time();
}
