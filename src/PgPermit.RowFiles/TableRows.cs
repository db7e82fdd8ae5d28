using System.Globalization;
using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;

namespace PgPermit.RowFiles;

/// <summary>Reads the records under a header as rows, and turns away those that are no data.</summary>
internal sealed partial class TableRows : IRowSource
{
    public const string SkippedAsEmpty = "skipped as empty";

    private const string PsqlHint = "For psql, pass --csv. Otherwise delete the line.";

    private readonly IRecordSource _records;
    private readonly Fields _fields;
    private readonly BadRows _bad;
    private readonly TableRecord _record = new();
    private readonly List<int> _blankLines = [];

    // Null for a column with no heading, which must stay empty or number the rows.
    private readonly Field?[] _columns;
    private readonly string[] _headings;
    private readonly bool[] _isPadded;
    private int _namedWidth, _firstRowWidth, _sumsLine;
    private long? _nextIndex;

    public TableRows(IRecordSource records, Header header, Fields fields, BadRows bad)
    {
        (_records, _fields, _bad) = (records, fields, bad);
        for (var index = 0; records.Read(_record) && index < header.Index; index++)
        {
            if (!_record.IsBlank)
                bad.Note("skipped as a title above the header", _record.Line);
        }

        _headings = [.. _record.Cells.Select(cell => cell.Text.Trim())];
        _isPadded = [.. _record.Cells.Select(cell => cell is { Kind: CellKind.Plain, Text: [.., ' '] })];
        _columns = new Field?[_headings.Length];
        ReadHeader();
        records.UseHeader(_record, _columns);
    }

    public bool ImpliesDecimalPoint => _records.ImpliesDecimalPoint;

    [MethodImpl(RowFile.PerRow)]
    public bool Read(RawRow row)
    {
        if (!NextFilledRecord())
        {
            if (_sumsLine > 0)
                _bad.Add(_sumsLine, "the last row looks like totals", "Delete it, or move it up if it is a real row.");
            return false;
        }

        row.Start(_record.Line);
        if ((_record.Fault ?? NoData()) is var (message, hint))
        {
            _bad.Add(_record.Line, message, hint);
            return true;
        }

        var width = _record.Cells.Count;
        for (var i = 0; i < width; i++)
        {
            var cell = _record.Cells[i];
            if (i < _columns.Length && _isPadded[i] && _columns[i]?.Kind == FieldKind.Text && cell is { Kind: CellKind.Plain, Text: [.., ' '] })
                _bad.Add(_record.Line, $"{BadRows.Quote(cell.Text)} is padded like its heading", "For psql, pass --csv. Put spaces that count in quotes.");
            else if (i < _columns.Length && _columns[i] is { } field)
                AddCell(row, field, cell);
            else if (!cell.IsBlank && !(i == 0 && NumbersTheRows(cell.Text)))
                return i < _columns.Length ? Unheaded(i, cell.Text) : Ragged(width);
        }

        // An unquoted delimiter can also push an empty last cell past the header, so spare cells must be the file's habit.
        if (_firstRowWidth == 0)
            _firstRowWidth = width;
        else if (_sumsLine == 0 || _record.Cells.Count(cell => !cell.IsBlank) > 1)  // a footnote may follow the totals
            _sumsLine = LooksLikeSums(row) ? _record.Line : 0;
        return width < _namedWidth || (width != _firstRowWidth && Math.Max(width, _firstRowWidth) > _columns.Length) ? Ragged(width) : true;
    }

    [MethodImpl(RowFile.PerRow)]
    private static bool LooksLikeSums(RawRow row)
    {
        string? label = null;
        var hasNumber = false;
        foreach (var cell in row.Cells.AsSpan(0, row.Count))
        {
            if (string.IsNullOrWhiteSpace(cell.Value) || cell is { IsJson: true, Value: "null" })
                continue;
            if (label is null)
                label = cell.Value;
            else if (cell.Field.Kind.IsNumeric)
                hasNumber = true;
            else
                return false;
        }

        return hasNumber && label!.Trim(' ', ':').ToLowerInvariant()
            is "total" or "totals" or "grand total" or "subtotal" or "sum" or "summe" or "gesamt" or "gesamtergebnis" or "totale" or "totaal";
    }

    [GeneratedRegex(@"^\s*(?::?(?:-{3,}|={3,})[-=+|: ]*|\+-[-+]+)\s*\z")]
    private static partial Regex Rule();

    [GeneratedRegex(@"^(?:\([0-9]+ (?:rows?(?: affected)?|Zeilen?|lignes?|filas?|rig[ah]e?)\)|COPY [0-9]+)\z")]
    private static partial Regex RowCount();

    private void ReadHeader()
    {
        if (_record.Fault is not null)
            throw _bad.Stop(_record.Line, "the header has a quote that is not closed, or text after a closing quote", _record.Fault.Value.Hint);

        foreach (var (i, heading) in _headings.Index())
        {
            // pandas has that name for an index that it has written before.
            var field = _fields.Find(_record.Cells[i].Text);
            if (heading == "" || (i == 0 && heading == "Unnamed: 0" && field is null))
                continue;

            _namedWidth = i + 1;
            if (field is null)
                _bad.Add(_record.Line, _fields.WhyNotFound(heading), _fields.Hint);
            else if (Array.IndexOf(_columns, field) >= 0)
                _bad.Add(_record.Line, $"the header names the column {BadRows.Quote(field.Name)} twice");
            _columns[i] = field;
        }

        if (_bad.Any)
            throw _bad.ToException();
    }

    // An empty record with all its cells could be a row of NULLs. Empty lines at the end are only the end.
    [MethodImpl(RowFile.PerRow)]
    private bool NextFilledRecord()
    {
        _blankLines.Clear();
        while (_records.Read(_record))
        {
            if (!_record.IsBlank)
            {
                _blankLines.ForEach(NoteEmpty);
                return true;
            }

            if (_record.Cells.Count >= Math.Max(_namedWidth, 2) || _record.Cells is [{ Kind: CellKind.Quoted }])
                NoteEmpty(_record.Line);
            else if (_namedWidth == 1 && _blankLines.Count < BadRows.LinesNoted)
                _blankLines.Add(_record.Line);
        }

        return false;
    }

    private void NoteEmpty(int line) => _bad.Note(SkippedAsEmpty, line);

    [MethodImpl(RowFile.PerRow)]
    private (string, string?)? NoData()
    {
        var first = _record.Cells.Find(cell => !cell.IsBlank);
        if (first is { Kind: CellKind.Plain, Text: [' ' or '-' or '=' or '+' or ':' or '(' or 'C', ..] })
        {
            if (_record.Cells.TrueForAll(cell => cell.IsBlank || Rule().IsMatch(cell.Text)))
                return ("this is a ruled line, not a row", PsqlHint);
            if (_record.Cells.Count == 1 && RowCount().IsMatch(first.Text))
                return ("this is a count of rows, not a row", PsqlHint);
        }

        // Joined files repeat their header, perhaps in another order. In one column, quotes make it a value.
        var heading = first.Text.AsSpan().Trim("\uFEFF ");
        foreach (var known in _headings)
        {
            if (heading.Equals(known, StringComparison.OrdinalIgnoreCase) && known != "" && (_namedWidth > 1 || first.Kind == CellKind.Plain)
                && _record.Cells.Where(cell => !cell.IsBlank).Select(cell => _fields.Find(cell.Text)).ToList() is var named
                && !named.Contains(null) && named.Distinct().Count() >= _columns.Count(column => column is not null))
            {
                return ("the header is repeated here", null);
            }
        }

        return null;
    }

    // pandas and R write the rows' numbers first, under no heading.
    private bool NumbersTheRows(string text)
    {
        if (!long.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var index)
            || (_firstRowWidth == 0 ? index > 1 : index != _nextIndex))
        {
            return false;
        }

        _nextIndex = index + 1;
        _bad.Note("the first column has no heading and only numbers the rows, so it is left out");
        return true;
    }

    [MethodImpl(RowFile.PerRow)]
    private void AddCell(RawRow row, Field field, RawCell cell)
    {
        if (cell.Kind == CellKind.Null || (field.IsRespelled && cell.Text is "NULL" or "null" or @"\N"))
        {
            row.Add(field, "null", isJson: true);
        }
        else if (field.Kind == FieldKind.Text ? cell is { Text: "", Kind: CellKind.Plain } : cell.IsBlank)
        {
            if (field.IsFilled)
                row.AddEmpty(field);
            else
                row.Add(field, "null", isJson: true);
        }
        else if (field.Kind == FieldKind.Json || (field.Kind == FieldKind.Array && cell.Text.AsSpan().Trim() is ['[', .., ']']))
        {
            if (JsonText.Check(cell.Text, Limits.JsonDepth - 1) is { } fault)
                _bad.Add(row.Line, $"{field.Name}: {fault.Message}", "This column takes JSON, where text stands in double quotes.");
            else
                row.Add(field, JsonText.ForColumn(field, cell.Text), isJson: true);
        }
        else
        {
            row.Add(field, cell.Text, isJson: cell.Kind == CellKind.Exact);
        }
    }

    private bool Unheaded(int index, string cell)
    {
        _bad.Add(
            _record.Line,
            $"cell {index + 1} holds {BadRows.Quote(cell)}, but has no heading",
            $"Name that column, or delete it.{(index == 0 ? " pandas leaves its index out with index=False." : "")}");
        return true;
    }

    private bool Ragged(int width)
    {
        var expected = width >= _namedWidth && _firstRowWidth > _columns.Length && width != _firstRowWidth
            ? $"the first row has {_firstRowWidth}"
            : $"the header has {_columns.Length}";
        _bad.Add(
            _record.Line,
            $"the row has {width} {(width == 1 ? "cell" : "cells")}, but {expected}",
            "Give each row one cell a column, and put quotes around a cell that holds the delimiter or a line break.");
        return true;
    }
}
