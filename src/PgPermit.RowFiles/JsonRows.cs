using System.Runtime.CompilerServices;
using System.Text;
using System.Text.Json;

namespace PgPermit.RowFiles;

/// <summary>Reads JSON objects as rows.</summary>
internal sealed class JsonRows(JsonFrames frames, Fields fields, BadRows bad) : IRowSource
{
    private const string RecordsHint = "Rows go in a top-level array, or one a line: in pandas, with orient='records'.";

    private readonly int[] _lastRowWith = new int[fields.Count];

    // Rows nearly always repeat the keys of the row before, in the same order.
    private readonly byte[]?[] _lastKeys = new byte[fields.Count + 1][];
    private readonly Field?[] _lastFields = new Field[fields.Count + 1];
    private byte[] _utf8 = [];
    private int _rows;

    public bool ImpliesDecimalPoint => true;

    [MethodImpl(RowFile.PerRow)]
    public bool Read(RawRow row)
    {
        if (!frames.MoveNext())
            return false;
        row.Start(frames.Line);
        _rows++;

        var text = frames.Current;
        if (text[0] != '{')
        {
            bad.Add(row.Line, $"a row must be a JSON object, not {BadRows.Quote(text)}");
            return true;
        }

        if (_utf8.Length < 3 * text.Length)
            _utf8 = new byte[4 * text.Length];
        var utf8 = new ReadOnlySpan<byte>(_utf8, 0, Encoding.UTF8.GetBytes(text, _utf8));
        var reader = JsonText.Reader(utf8);
        try
        {
            reader.Read();
            while (reader.Read() && reader.TokenType == JsonTokenType.PropertyName)
            {
                if (FindField(ref reader, row) is not { } field)
                    return true;
                reader.Read();
                AddValue(ref reader, field, row);
            }

            reader.Read();
            if (_rows == 1 && HoldsColumns(row))
                bad.Add(row.Line, "this object holds a whole column under each key, not one row", RecordsHint);
        }
        catch (JsonException e)
        {
            var fault = JsonText.Describe(e, utf8, (int)reader.TokenStartIndex);
            bad.Add(row.Line + fault.LinesDown, fault.Message);
        }

        return true;
    }

    // As pandas writes by default. A row of its own has a code or another plain value somewhere.
    private static bool HoldsColumns(RawRow row) =>
        row.Cells[..row.Count] is var cells && Array.TrueForAll(cells, cell => cell is { IsJson: true, Value: ['{' or '[', ..] })
        && Array.Exists(cells, cell => cell.Field.Kind is not (FieldKind.Json or FieldKind.Array or FieldKind.Other));

    [MethodImpl(RowFile.PerRow)]
    private Field? FindField(ref Utf8JsonReader reader, RawRow row)
    {
        var field = _lastFields[row.Count];
        if (field is null || !reader.ValueSpan.SequenceEqual(_lastKeys[row.Count]))
        {
            var key = JsonText.GetString(ref reader);
            field = _lastFields[row.Count] = fields.Find(key);
            _lastKeys[row.Count] = reader.ValueSpan.ToArray();
            if (field is null)
            {
                bad.Add(row.Line, fields.WhyNotFound(key), $"{fields.Hint} {RecordsHint}");
                return null;
            }
        }

        if (_lastRowWith[field.Index] == _rows)
            throw new JsonException($"the key {BadRows.Quote(field.Name)} is repeated");
        _lastRowWith[field.Index] = _rows;
        return field;
    }

    [MethodImpl(RowFile.PerRow)]
    private void AddValue(ref Utf8JsonReader reader, Field field, RawRow row)
    {
        if (reader.TokenType == JsonTokenType.String)
        {
            row.Add(field, JsonText.GetString(ref reader), isJson: false);
            return;
        }

        var start = (int)reader.TokenStartIndex;
        JsonText.Skip(ref reader, Limits.JsonDepth);
        var json = Encoding.UTF8.GetString(_utf8, start, (int)reader.BytesConsumed - start);
        if (reader.TokenType == JsonTokenType.Number)
        {
            json = (field.Kind, json) switch
            {
                (FieldKind.Integer, _) => NumberSpelling.AsInteger(json),
                (FieldKind.Boolean, "0") => "false",
                (FieldKind.Boolean, "1") => "true",
                _ => json,
            };
        }

        // A number for a date is for DateSpelling to read or refuse.
        row.Add(
            field,
            reader.TokenType == JsonTokenType.Null ? json : JsonText.ForColumn(field, json),
            isJson: !(reader.TokenType == JsonTokenType.Number && field.Kind.IsTemporal));
    }
}
