namespace PgPermit.RowFiles;

/// <summary>What the user says about a file. Whatever is null is told from the file itself.</summary>
public sealed record RowFileOptions
{
    public RowFormat? Format { get; init; }

    /// <summary>An encoding's name or a code page's number. A byte-order mark takes precedence.</summary>
    public string? Encoding { get; init; }

    public char? Delimiter { get; init; }

    public DateOrder? DateOrder { get; init; }

    public DecimalMark? DecimalMark { get; init; }

    /// <summary>For times without a zone: an offset or a name, as <see cref="TimeSpelling.Zone"/>.</summary>
    public string? TimeZone { get; init; }

    public string? Sheet { get; init; }

    /// <summary>For a file that may change rows, what <see cref="PolicyClient.GetConstantDefaultsAsync"/> returns. Null for any other.</summary>
    public IReadOnlyDictionary<string, string?>? DefaultsForChanges { get; init; }

    public static bool IsEncoding(string name) => Encodings.Find(name) is not null;

    public static bool IsDelimiter(char mark) => CsvLayout.CanDelimit(mark);

    /// <summary>A value for <see cref="TimeZone"/>, or null. An abbreviation such as CET is none, because it is wrong for half of the year.</summary>
    public static string? ReadTimeZone(string zone) =>
        TimeSpelling.Read($"00:00 {zone}") is { Zone: not "" } time && (!time.IsOffUtc || !zone.All(char.IsAsciiLetter)) ? time.Zone : null;
}

public enum RowFormat { Csv, Tsv, Copy, Json, JsonLines }

public enum DateOrder { Dmy, Mdy, Ymd }

public enum DecimalMark { Point, Comma }
