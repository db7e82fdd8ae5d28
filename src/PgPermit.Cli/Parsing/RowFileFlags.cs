using System.CommandLine;
using System.CommandLine.Parsing;
using PgPermit.RowFiles;

namespace PgPermit.Cli.Parsing;

/// <summary>The flags that settle what a file leaves open.</summary>
internal sealed class RowFileFlags
{
    private readonly Option<RowFormat?> _format = new("--format")
    {
        Description = "The file's format. Default: told from its content.",
        HelpName = "csv|tsv|copy|json|jsonl",
        CustomParser = result => Word(result) switch
        {
            "csv" => RowFormat.Csv,
            "tsv" => RowFormat.Tsv,
            "copy" => RowFormat.Copy,
            "json" => RowFormat.Json,
            "jsonl" or "ndjson" => RowFormat.JsonLines,
            _ => Refuse<RowFormat?>(result, "--format takes csv, tsv, copy, json or jsonl"),
        },
    };

    private readonly Option<string?> _encoding = new("--encoding")
    {
        Description = "The file's encoding, such as windows-1252. Default: UTF-8, UTF-16 or UTF-32.",
        HelpName = "name",
        CustomParser = result => RowFileOptions.IsEncoding(Word(result))
            ? Word(result)
            : Refuse<string?>(result, "--encoding takes a name such as utf-8, windows-1252 or shift_jis"),
    };

    private readonly Option<char?> _delimiter = new("--delimiter")
    {
        Description = "The character between cells, or tab. Default: told from the header.",
        HelpName = "char",
        CustomParser = result => Word(result) switch
        {
            "tab" or "\\t" => '\t',
            "comma" => ',',
            "semicolon" => ';',
            "pipe" => '|',
            [var one] when RowFileOptions.IsDelimiter(one) => one,
            _ => Refuse<char?>(result, "--delimiter takes tab or one ASCII punctuation mark"),
        },
    };

    private readonly Option<DateOrder?> _dateOrder = new("--date-order")
    {
        Description = "How to read a date such as 01/02/2024. Default: told from the file's other dates.",
        HelpName = "dmy|mdy|ymd",
        CustomParser = result => Word(result) switch
        {
            "dmy" => DateOrder.Dmy,
            "mdy" => DateOrder.Mdy,
            "ymd" => DateOrder.Ymd,
            _ => Refuse<DateOrder?>(result, "--date-order takes dmy, mdy or ymd"),
        },
    };

    private readonly Option<DecimalMark?> _decimal = new("--decimal")
    {
        Description = "The decimal mark in a number such as 1,234. Default: told from the file's other numbers.",
        HelpName = "point|comma",
        CustomParser = result => Word(result) switch
        {
            "point" or "dot" or "." => DecimalMark.Point,
            "comma" or "," => DecimalMark.Comma,
            _ => Refuse<DecimalMark?>(result, "--decimal takes point or comma"),
        },
    };

    private readonly Option<string?> _timeZone = new("--time-zone")
    {
        Description = "The zone of times that have none, such as Europe/Berlin. Default: the database session's.",
        HelpName = "zone",
        CustomParser = result => RowFileOptions.ReadTimeZone(result.Tokens[^1].Value)
            ?? Refuse<string?>(result, "--time-zone takes UTC, an offset such as +01:00, or a name such as Europe/Berlin"),
    };

    private readonly Option<string?> _sheet = new("--sheet")
    {
        Description = "The sheet of a workbook. Default: the only one with anything on it.",
        HelpName = "name",
    };

    public void AddTo(Command command)
    {
        command.Options.Add(_format);
        command.Options.Add(_encoding);
        command.Options.Add(_delimiter);
        command.Options.Add(_dateOrder);
        command.Options.Add(_decimal);
        command.Options.Add(_timeZone);
        command.Options.Add(_sheet);
    }

    public RowFileOptions Read(ParseResult result) => new()
    {
        Format = result.GetValue(_format),
        Encoding = result.GetValue(_encoding),
        Delimiter = result.GetValue(_delimiter),
        DateOrder = result.GetValue(_dateOrder),
        DecimalMark = result.GetValue(_decimal),
        TimeZone = result.GetValue(_timeZone),
        Sheet = result.GetValue(_sheet),
    };

    private static string Word(ArgumentResult result) => result.Tokens[^1].Value.ToLowerInvariant();

    private static T? Refuse<T>(ArgumentResult result, string rule)
    {
        result.AddError($"{rule}, not '{result.Tokens[^1].Value}'.");
        return default;
    }
}
