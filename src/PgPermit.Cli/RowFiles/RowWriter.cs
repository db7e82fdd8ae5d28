using System.Runtime.CompilerServices;
using System.Text;

namespace PgPermit.Cli.RowFiles;

/// <summary>Writes a row as a JSON object, respelling the values of typed columns.</summary>
internal sealed class RowWriter(RowFileOptions options, bool pointIsImplied, BadRows bad)
{
    private readonly StringBuilder _json = new(1024);
    private readonly NumberSpelling _numbers = new(options.DecimalMark, pointIsImplied, bad);
    private readonly DateSpelling _dates = new(options.DateOrder, bad);

    /// <summary>Whether an ambiguous value is open. Rows written meanwhile must be written again once this clears.</summary>
    public bool AwaitsEvidence { get; private set; }

    /// <summary>Settles or reports what is still ambiguous at the end of the file.</summary>
    public void Close()
    {
        _numbers.Close();
        _dates.Close();
    }

    [MethodImpl(RowFile.PerRow)]
    public string Write(RawRow row)
    {
        _json.Clear().Append('{');
        for (var i = 0; i < row.Count; i++)
        {
            var cell = row.Cells[i];
            if (i > 0)
                _json.Append(',');
            _json.Append(cell.Field.Key);
            if (cell.IsJson)
                _json.Append(cell.Value);
            else if (cell.Field.IsRespelled)
                AppendRespelled(cell.Field.Kind, cell.Value.Trim(), row.Line);
            else
                JsonText.AppendString(_json, cell.Value);
        }

        var json = _json.Append('}').ToString();
        if (JsonText.IsTooLarge(json))
            bad.Add(row.Line, BadRows.TooLarge);
        return json;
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

    private void AppendRespelled(FieldKind kind, string value, int line)
    {
        if (kind == FieldKind.Boolean && Boolean(value) is { } literal)
        {
            _json.Append(literal);
            return;
        }

        JsonText.AppendString(_json, kind switch
        {
            FieldKind.Number or FieldKind.Integer => _numbers.Respell(value, kind == FieldKind.Integer, line),
            FieldKind.Date or FieldKind.Timestamp => _dates.Respell(value, kind == FieldKind.Date, line),
            _ => value,
        });
        AwaitsEvidence = _numbers.IsOpen || _dates.IsOpen;
    }
}
