using System.Runtime.CompilerServices;
using System.Text;
using System.Text.RegularExpressions;

namespace PgPermit.RowFiles;

/// <summary>Writes a row as a JSON object, respelling the values of typed columns.</summary>
internal sealed partial class RowWriter(RowFileOptions options, bool pointIsImplied, Fields fields, Currencies currencies, BadRows bad)
{
    private readonly StringBuilder _json = new(1024);
    private readonly NumberSpelling _numbers = new(options.DecimalMark, pointIsImplied, currencies, bad);
    private readonly DateSpelling _dates = new(options.DateOrder, options.TimeZone, bad);
    private readonly EmptyCells _emptyCells = new(fields, options.DefaultsForChanges, bad);

    /// <summary>Whether a value has been met that nothing has settled yet.</summary>
    public bool AwaitsEvidence => _numbers.Point.IsOpen || _dates.DayFirst.IsOpen;

    /// <summary>Settles or reports what is still ambiguous at the end of the file.</summary>
    public void Close()
    {
        _numbers.Close();
        _dates.DayFirst.Close(implied: null);
    }

    /// <summary>The row, or null while any of it, or of an earlier row, would rest on a guess. It is to be written again then.</summary>
    [MethodImpl(RowFile.PerRow)]
    public string? Write(RawRow row)
    {
        var guesses = _numbers.Point.Guesses + _dates.DayFirst.Guesses;
        _json.Clear().Append('{');
        foreach (var cell in row.Cells.AsSpan(0, row.Count))
        {
            if (!cell.IsEmpty)
            {
                AppendKey(cell.Field);
                Append(cell, row.Line);
            }
            else if (_emptyCells.Json(cell.Field, row) is { } constant)
            {
                AppendKey(cell.Field).Append(constant);
            }
        }

        var json = _json.Append('}').ToString();
        if (JsonText.IsTooLarge(json))
            bad.Add(row.Line, BadRows.TooLarge);

        // A later cell of this very row may have settled it.
        return AwaitsEvidence ? null : _numbers.Point.Guesses + _dates.DayFirst.Guesses > guesses ? Write(row) : json;
    }

    // PostgreSQL's own words, and those that spreadsheets write in the larger European languages.
    private static string? Boolean(string value) => value.ToLowerInvariant() switch
    {
        "true" or "t" or "yes" or "y" or "on" or "1" or "wahr" or "ja" or "vrai" or "oui" or "verdadero" or "sí" or "si"
            or "sì" or "vero" or "waar" or "verdadeiro" or "sim" => "true",
        "false" or "f" or "no" or "n" or "off" or "0" or "falsch" or "nein" or "faux" or "non" or "falso" or "onwaar"
            or "nee" or "não" => "false",
        _ => null,
    };

    // An element of an array, a range or a composite, in PostgreSQL's syntax or in JSON's.
    [GeneratedRegex("""(?:"(?<text>(?:[^"\\]|\\.)*)"|(?<text>[^\s"{}()\[\],][^"{}()\[\],]*))""")]
    private static partial Regex Element();

    // A bare number, 1-2, or .NET's 7.12:00:00, which PostgreSQL takes for 7.12 days.
    [GeneratedRegex(@"^[-+]?(?:[0.]*[1-9][0-9.eE+]*\z|[0-9]+-[0-9]+\z|[0-9]+\.[0-9]+:)")]
    private static partial Regex WithoutUnit();

    // Spreadsheets write a number of twelve digits or more like this, and round it.
    [GeneratedRegex(@"^-?[1-9][.,][0-9]{1,5}E\+(?:1[1-9]|2[0-9])\z")]
    private static partial Regex Rounded();

    // As PostgreSQL reads them for a numeric or a float.
    [GeneratedRegex(@"^[-+]?(?:nan|inf|infinity)\z", RegexOptions.IgnoreCase)]
    private static partial Regex NotFinite();

    [GeneratedRegex(@"[0-9],[0-9]")]
    private static partial Regex DecimalComma();

    [GeneratedRegex(@"(?<![0-9.:])[1-9][0-9]{0,2}\.[0-9]{3}(?![0-9])")]
    private static partial Regex PointOrThousands();

    private StringBuilder AppendKey(Field field) => _json.Append(_json.Length > 1 ? "," : "").Append(field.Key);

    [MethodImpl(RowFile.PerRow)]
    private void Append(Cell cell, int line)
    {
        var field = cell.Field;
        var value = field.IsRespelled ? cell.Value.Trim() : field.Inner is [] ? cell.Value : RespellInside(field, cell.Value, line);
        if (field.Kind == FieldKind.Interval && WithoutUnit().IsMatch(value))
            bad.Add(line, $"{BadRows.Quote(value)} is a duration without a unit", "Write it as 90 seconds or 01:30:00: in pandas, with date_format='iso'.");
        else if (field.IsBinary && !value.StartsWith(@"\x", StringComparison.Ordinal) && !(cell.IsJson && value == "null") && value != "")
            bad.Add(line, $"{BadRows.Quote(value)} is no binary value as PostgreSQL writes one", @"Write it in hexadecimal, as \xdeadbeef.");
        else if (field is { Kind: FieldKind.Number, IsFloat: false } && value.Contains('E') && Rounded().IsMatch(value))
            bad.Add(line, $"{BadRows.Quote(value)} may be a longer number that a spreadsheet has rounded", "Export it with all its digits.");
        else if (field.Inner is [FieldKind.Number] && options.DecimalMark == DecimalMark.Comma && !cell.IsJson && !value.Contains('.'))
            CheckNumbers(value, DecimalComma().IsMatch(value), line);
        if (field.Kind == FieldKind.Number)
            NoteIfNotFinite(field, value, line);
        var literal = cell.IsJson ? value : field.Kind switch
        {
            FieldKind.Boolean => Boolean(value),
            FieldKind.Money => _numbers.ReadAmount(field, value, line),
            _ => null,
        };
        if (literal is not null)
        {
            _json.Append(literal);
            return;
        }

        JsonText.AppendString(_json, field.Kind switch
        {
            FieldKind.Number or FieldKind.Integer => _numbers.Respell(value, field.Kind == FieldKind.Integer, line),
            FieldKind.Interval => CheckNumbers(value, DecimalComma().IsMatch(value), line),
            _ => field.Kind.IsTemporal ? _dates.Respell(value, field.Kind, line) : value,
        });
    }

    // Where all elements have one type, dates are respelled as anywhere. Among others, only ISO's can be told from a guess.
    private string RespellInside(Field field, string value, int line) => Element().Replace(value, element =>
    {
        var text = element.Groups["text"].Value.Replace(@"\/", "/").Trim();
        if (text.ToLowerInvariant() is "null" or "empty" or "")
            return element.Value;
        if (field.Inner is [{ IsTemporal: true } kind])
            return $"\"{_dates.Respell(text, kind, line)}\"";

        if (field.Inner.Contains(FieldKind.Number))
            NoteIfNotFinite(field, text, line);
        if (field.Inner.Any(inner => inner.IsTemporal) && (DateSpelling.IsDoubtful(text) || (text.Contains('(') && text.Contains('/'))))
            bad.Add(line, $"{BadRows.Quote(text)} may be a date inside {field.Name}, whose order is not known", "Write it as 2024-03-25.");
        else if (field.Inner is [FieldKind.Money] && text.AsSpan().ContainsAny('.', ',') && !text.Contains('$'))
            bad.Add(line, $"{BadRows.Quote(text)} would be read by the server's locale", "Inside another type, write an amount as $1,234.50.");
        else if (field.Inner.Contains(FieldKind.Number))
            CheckNumbers(text, hasDecimalComma: false, line);
        return element.Value;
    });

    // PostgreSQL's own exports have them, so they are kept. But NaN is greater than every number, and so passes CHECK (price > 0).
    private void NoteIfNotFinite(Field field, string value, int line)
    {
        if (value is [.., > '9'] && NotFinite().IsMatch(value))
            bad.Note($"{field.Name} is NaN or infinite, and is taken as written. If the value is missing, leave it empty", line);
    }

    private string CheckNumbers(string value, bool hasDecimalComma, int line)
    {
        if (hasDecimalComma || (options.DecimalMark == DecimalMark.Comma && PointOrThousands().IsMatch(value)))
            bad.Add(line, $"{BadRows.Quote(value)} holds a number whose marks cannot be respelled here", "Write it with a decimal point, and ungrouped.");
        return value;
    }
}
