namespace PgPermit.RowFiles.Workbooks;

/// <summary>A sheet's rows as the records of a table. Under the header, each is as wide as the header.</summary>
internal sealed class SheetRecords(SheetXml sheet, Workbook book, Currencies currencies, BadRows bad) : IRecordSource
{
    private const long MaxCells = 100_000_000;
    private const string Hidden = "hidden in the sheet, and read all the same";

    private readonly IEnumerator<SheetRow> _rows = sheet.Rows().GetEnumerator();
    private readonly CellValues _values = new(book, currencies);

    // Null until the header is known.
    private Field?[]? _columns;
    private int _headerLine, _lastLine, _widest;

    public bool ImpliesDecimalPoint => false;

    public void UseHeader(TableRecord header, Field?[] columns)
    {
        (_columns, _headerLine) = (columns, header.Line);
        foreach (var (index, field) in columns.Index())
        {
            if (field is not null && sheet.HiddenColumns.Exists(span => span.First <= index && index <= span.Last))
                bad.Note($"the column {field.Name} is {Hidden}");
        }
    }

    public bool Read(TableRecord record) => Workbook.Guard(book.Source, () =>
    {
        if (!_rows.MoveNext())
        {
            RefuseMergedCells();
            return false;
        }

        var row = _rows.Current;
        _widest = Math.Max(_widest, row.Cells[^1].Column + 1);
        if ((long)row.Line * _widest > MaxCells)
            throw new RowFileException($"{book.Source}: the sheet spans more than {MaxCells:N0} cells", "Delete the rows and columns beyond the list.");

        Fill(record, row);
        if (_columns is not null && row.Line > _lastLine + 1)
            bad.Note(TableRows.SkippedAsEmpty, _lastLine + 1, row.Line - 1);
        if (_columns is not null && row.IsHidden && !record.IsBlank)
            bad.Note(Hidden, row.Line);
        _lastLine = row.Line;
        return true;
    });

    private void Fill(TableRecord record, SheetRow row)
    {
        record.Start(row.Line);
        record.Cells.AddRange(Enumerable.Repeat(new RawCell(""), _columns?.Length ?? row.Cells[^1].Column + 1));
        foreach (var cell in row.Cells)
        {
            var field = _columns?.ElementAtOrDefault(cell.Column);
            var (value, fault, hint) = _values.Read(cell, field);
            if (cell.Column < record.Cells.Count)
                record.Cells[cell.Column] = value;
            else if (!value.IsBlank)
                (fault, hint) = (fault ?? $"the cell holds {BadRows.Quote(value.Text)}, but has no heading", hint ?? "Name that column, or delete it.");

            // A title may hold anything.
            if (fault is not null && _columns is not null)
                record.Fault ??= ($"{field?.Name ?? $"{new CellAddress(cell.Column, row.Line)}"}: {fault}", hint);
        }
    }

    private void RefuseMergedCells()
    {
        if (_columns is null)
            return;

        foreach (var (first, last) in sheet.MergedCells)
        {
            var isAmongRows = first != last && first.Line > _headerLine && first.Line <= _lastLine;
            if (isAmongRows && _columns.Take(first.Column..(last.Column + 1)).Any(field => field is not null))
                bad.Add(first.Line, "cells are merged, so only the first of them has a value", "Unmerge them, and fill each.");
        }
    }
}
