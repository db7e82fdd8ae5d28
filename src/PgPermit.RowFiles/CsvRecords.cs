using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;
using Sylvan.Data.Csv;

namespace PgPermit.RowFiles;

/// <summary>Delimited text, quoted as in RFC 4180.</summary>
/// <param name="text">The text, from its first record on.</param>
/// <param name="delimiter">The character between cells.</param>
/// <param name="line">The line of the first record.</param>
/// <param name="mayBeCopy">Nobody has said that backslashes are plain text.</param>
/// <param name="bad">Takes faults and notes.</param>
internal sealed partial class CsvRecords(TextReader text, char delimiter, int line, bool mayBeCopy, BadRows bad) : IRecordSource
{
    private const string QuoteHint = "A cell that starts with a quote must end with one, and a quote inside it is written twice.";

    private CsvDataReader? _csv;
    private int _nextLine = line;
    private Field?[] _columns = [];
    private bool _quotesByHabit, _spaceAfterDelimiter;

    public bool ImpliesDecimalPoint => delimiter == ',' && _columns.Length > 1;

    public void UseHeader(TableRecord header, Field?[] columns)
    {
        var headings = header.Cells.Index().Where(heading => !heading.Item.IsBlank).ToList();
        _columns = columns;
        _quotesByHabit = headings.TrueForAll(heading => heading.Item.Kind == CellKind.Quoted);
        _spaceAfterDelimiter = headings.TrueForAll(heading => heading.Item.Kind == CellKind.Plain && heading.Item.Text[0] == ' ' == heading.Index > 0);
    }

    [MethodImpl(RowFile.PerRow)]
    public bool Read(TableRecord record)
    {
        if (Next() is not { } csv)
            return false;

        var raw = csv.GetRawRecordSpan();
        var hasQuotes = raw.Contains('"');
        record.Start(_nextLine);
        _nextLine += hasQuotes ? InputText.CountLineBreaks(raw) : 1;
        var position = 0;
        for (var i = 0; i < csv.RowFieldCount; i++)
        {
            var cell = csv.GetFieldSpan(i);
            var quoted = false;
            if (hasQuotes && !StepOver(raw, cell, ref position, out quoted))
                record.Fault ??= ($"cell {i + 1} has a quote that is not closed, or text after its closing quote", QuoteHint);
            if (_spaceAfterDelimiter && i > 0 && !quoted && cell is [' ', .. var rest])
            {
                quoted = rest is ['"', .., '"'];
                cell = quoted ? rest[1..^1].ToString().Replace("\"\"", "\"") : rest;
            }

            record.Cells.Add(new(cell.ToString(), quoted && !(_quotesByHabit && cell.IsEmpty) ? CellKind.Quoted : CellKind.Plain));
            if (i < _columns.Length && _columns[i] is { } field)
                record.Fault ??= OtherToolsSpelling(field, cell, quoted);
        }

        if (hasQuotes && _nextLine > record.Line && _columns.Length > 1 && HasRowsInQuotes(raw.TrimEnd("\r\n")))
            bad.Note("quotes make one row of several lines that each look like a row; check them for a stray quote", record.Line);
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

    // Escapes, and no backslash that COPY would not have written.
    [GeneratedRegex(@"^[^\\]*(?:\\[\\bfnrtv][^\\]*)+\z")]
    private static partial Regex CopyEscapes();

    private (string, string?)? OtherToolsSpelling(Field field, ReadOnlySpan<char> cell, bool quoted)
    {
        if (cell is ['=', '"', .., '"'] && cell.Count('"') == 2)
            return ($"{BadRows.Quote(cell)} is a formula that a spreadsheet shows as text", "Pass the workbook itself, or export plain values.");
        if (mayBeCopy && !quoted && !field.IsRespelled && cell.Contains('\\')
            && (cell is @"\N" or @"\." || ((delimiter == '\t' || _columns.Length == 1) && CopyEscapes().IsMatch(cell))))
        {
            return ($"{BadRows.Quote(cell)} may be in the text format of COPY, where a backslash escapes",
                $"Pass --format copy if it is, or --format {(delimiter == '\t' ? "tsv" : "csv")} to keep backslashes as they are.");
        }

        return null;
    }

    private bool HasRowsInQuotes(ReadOnlySpan<char> raw)
    {
        var lines = 0;
        foreach (var part in raw.EnumerateLines())
            lines += part.Count(delimiter) >= _columns.Length - 1 ? 1 : 0;
        return lines > 1;
    }

    private CsvDataReader? Next()
    {
        try
        {
            // The strict style cannot go on after a badly quoted cell, so quoting is checked here, row by row.
            _csv ??= CsvDataReader.Create(text, new CsvDataReaderOptions
            {
                HasHeaders = false,
                Delimiter = delimiter,
                CsvStyle = CsvStyle.Lax,
                OwnsReader = false,

                // Comments cannot be switched off, and a code may start with #. No NUL gets this far.
                Comment = '\0',

                // Room for the largest row with every character doubled by quoting.
                MaxBufferSize = (2 * Limits.RowBytes) + 1024,
            });
            return _csv.Read() ? _csv : null;
        }
        catch (CsvRecordTooLargeException)
        {
            throw bad.Stop(_nextLine, BadRows.TooLarge, "Check it for a quote that is not closed.");
        }
    }
}
