namespace PgPermit.Cli.RowFiles;

/// <summary>What the user says about a file. Whatever is null is told from the file itself.</summary>
internal sealed record RowFileOptions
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
}

internal enum RowFormat { Csv, Tsv, Copy, Json, JsonLines }

internal enum DateOrder { Dmy, Mdy, Ymd }

internal enum DecimalMark { Point, Comma }
