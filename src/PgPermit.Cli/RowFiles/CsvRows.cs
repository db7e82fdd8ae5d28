using System.Runtime.CompilerServices;
using Sylvan.Data.Csv;

namespace PgPermit.Cli.RowFiles;

/// <summary>Reads delimited text as rows, from its header on.</summary>
internal sealed class CsvRows : IRowSource
{
    private const string QuoteHint = "A cell that starts with a quote must end with one, and a quote inside it is written twice.";

    private readonly CsvDataReader _csv;
    private readonly BadRows _bad;
    private readonly char _delimiter;
    private readonly string _header;

    // Null for a column with no heading, which must stay empty.
    private readonly Field?[] _columns;
    private int _namedWidth;
    private bool _quotesByHabit = true;
    private bool _spaceAfterDelimiter = true;
    private int _firstRowWidth;
    private int _line, _nextLine, _sumsLine;

    public CsvRows(InputText text, CsvLayout layout, Fields fields, BadRows bad)
    {
        (_bad, _delimiter) = (bad, layout.Delimiter);
        _nextLine = 1 + InputText.CountLineBreaks(text.Buffered[..layout.HeaderOffset]);
        text.Consume(layout.HeaderOffset);

        // The strict style cannot go on after a badly quoted cell, so quoting is checked here, row by row.
        try
        {
            _csv = CsvLayout.OpenReader(text, _delimiter, CsvStyle.Lax);
        }
        catch (CsvRecordTooLargeException)
        {
            throw TooLarge();
        }

        NextRecord();
        _header = _csv.GetRawRecordSpan().TrimEnd("\r\n").ToString();
        _columns = new Field?[_csv.RowFieldCount];
        ReadHeader(fields);
    }

    public bool ImpliesDecimalPoint => _delimiter == ',';

    [MethodImpl(RowFile.PerRow)]
    public bool Read(RawRow row)
    {
        do
        {
            if (!NextRecord())
            {
                if (_sumsLine > 0)
                    _bad.Add(_sumsLine, "the last row looks like totals", "Delete it, or move it up if it is a real row.");
                return false;
            }
        }
        while (IsBlank());

        row.Start(_line);
        var raw = _csv.GetRawRecordSpan();
        var hasQuotes = raw.Contains('"');
        var width = _csv.RowFieldCount;
        var position = 0;
        for (var i = 0; i < width; i++)
        {
            var cell = _csv.GetFieldSpan(i);
            var quoted = false;
            if (hasQuotes && !StepOver(raw, cell, ref position, out quoted))
            {
                _bad.Add(_line, $"cell {i + 1} has a quote that is not closed, or text after its closing quote", QuoteHint);
                return true;
            }

            if (_spaceAfterDelimiter && i > 0 && !quoted && cell is [' ', .. var rest])
            {
                quoted = rest is ['"', .., '"'];
                cell = quoted ? rest[1..^1].ToString().Replace("\"\"", "\"") : rest;
            }

            if (i < _columns.Length && _columns[i] is { } field)
                AddCell(row, field, cell, quoted);
            else if (!cell.IsWhiteSpace())
                return i < _columns.Length ? Unheaded(i, cell) : Ragged(width);
        }

        // An unquoted delimiter can also push an empty last cell past the header, so spare cells must be the file's habit.
        if (_firstRowWidth == 0)
            _firstRowWidth = width;
        else
            _sumsLine = LooksLikeSums(row) ? _line : 0;
        if (width < _namedWidth || (width != _firstRowWidth && Math.Max(width, _firstRowWidth) > _columns.Length))
            return Ragged(width);
        if (raw.Length <= _header.Length + 3 && _namedWidth > 1 && raw.Trim("\uFEFF\r\n").SequenceEqual(_header))
            _bad.Add(_line, "the header is repeated here");
        return true;
    }

    /// <summary>Moves past a cell in the raw record. False if the cell is quoted, but not as RFC 4180 has it.</summary>
    private static bool StepOver(ReadOnlySpan<char> raw, ReadOnlySpan<char> cell, ref int position, out bool quoted)
    {
        quoted = position < raw.Length && raw[position] == '"';
        if (!quoted)
        {
            position += cell.Length + 1;
            return true;
        }

        var start = position + 1;
        var length = cell.Length + cell.Count('"');
        position = start + length + 2;
        return start + length < raw.Length && raw[start + length] == '"'
            && raw.Slice(start, length).Count('"') == 2 * (length - cell.Length);
    }

    [MethodImpl(RowFile.PerRow)]
    private static bool LooksLikeSums(RawRow row)
    {
        string? label = null;
        var hasNumber = false;
        for (var i = 0; i < row.Count; i++)
        {
            var cell = row.Cells[i];
            if (cell.IsJson)
                continue;
            if (label is null)
                label = cell.Value;
            else if (cell.Field.Kind is FieldKind.Number or FieldKind.Integer)
                hasNumber = true;
            else
                return false;
        }

        return hasNumber && label!.Trim(' ', ':').ToLowerInvariant() is "total" or "totals" or "grand total" or "sum" or "summe";
    }

    private void ReadHeader(Fields fields)
    {
        var position = 0;
        for (var i = 0; i < _columns.Length; i++)
        {
            var heading = _csv.GetFieldSpan(i).ToString();
            if (!StepOver(_header, heading, ref position, out var quoted))
                throw _bad.Stop(_line, "the header has a quote that is not closed, or text after a closing quote", QuoteHint);
            if (string.IsNullOrWhiteSpace(heading))
                continue;

            _quotesByHabit &= quoted;
            _spaceAfterDelimiter &= !quoted && heading[0] == ' ' == i > 0;
            _namedWidth = i + 1;
            var field = fields.Find(heading);
            if (field is null)
                _bad.Add(_line, fields.WhyNotFound(heading), fields.Hint);
            else if (Array.IndexOf(_columns, field) >= 0)
                _bad.Add(_line, $"the header names the column {BadRows.Quote(field.Name)} twice");
            _columns[i] = field;
        }

        if (_bad.Any)
            throw _bad.ToException();
    }

    [MethodImpl(RowFile.PerRow)]
    private bool NextRecord()
    {
        try
        {
            if (!_csv.Read())
                return false;
        }
        catch (CsvRecordTooLargeException)
        {
            throw TooLarge();
        }

        var raw = _csv.GetRawRecordSpan();
        _line = _nextLine;
        _nextLine += raw.Contains('"') ? InputText.CountLineBreaks(raw) : 1;
        return true;
    }

    [MethodImpl(RowFile.PerRow)]
    private bool IsBlank()
    {
        for (var i = 0; i < _csv.RowFieldCount; i++)
        {
            if (!_csv.GetFieldSpan(i).IsWhiteSpace())
                return false;
        }

        // A lone quote is the start of a row that was cut off.
        return _csv.GetRawRecordSpan().Count('"') % 2 == 0;
    }

    [MethodImpl(RowFile.PerRow)]
    private void AddCell(RawRow row, Field field, ReadOnlySpan<char> cell, bool quoted)
    {
        var isEmpty = field.Kind == FieldKind.Text ? cell.IsEmpty && (!quoted || _quotesByHabit) : cell.IsWhiteSpace();
        if (isEmpty)
        {
            if (!field.IsFilled)
                row.Add(field, "null", isJson: true);
            return;
        }

        var value = new string(cell);
        if (field.Kind == FieldKind.Json || (field.Kind == FieldKind.Array && cell.Trim() is ['[', .., ']']))
        {
            if (JsonText.Check(value, Limits.JsonDepth - 1) is { } fault)
                _bad.Add(_line, $"{field.Name}: {fault.Message}", "This column takes JSON, where text stands in double quotes.");
            else
                row.Add(field, value.Trim(), isJson: true);
        }
        else if (field.IsRespelled && value is "NULL" or "null" or "\\N")
        {
            row.Add(field, "null", isJson: true);
        }
        else
        {
            row.Add(field, value, isJson: false);
        }
    }

    private RowFileException TooLarge() => _bad.Stop(_nextLine, BadRows.TooLarge, "Check it for a quote that is not closed.");

    private bool Unheaded(int index, ReadOnlySpan<char> cell)
    {
        _bad.Add(_line, $"cell {index + 1} holds {BadRows.Quote(cell)}, but has no heading", "Name that column, or delete it.");
        return true;
    }

    private bool Ragged(int width)
    {
        var expected = width >= _namedWidth && _firstRowWidth > _columns.Length && width != _firstRowWidth
            ? $"the first row has {_firstRowWidth}"
            : $"the header has {_columns.Length}";
        _bad.Add(
            _line,
            $"the row has {width} {(width == 1 ? "cell" : "cells")}, but {expected}",
            "Give each row one cell a column, and put quotes around a cell that holds the delimiter or a line break.");
        return true;
    }
}
