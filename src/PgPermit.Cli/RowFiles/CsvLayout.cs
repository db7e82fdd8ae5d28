using Sylvan.Data.Csv;

namespace PgPermit.Cli.RowFiles;

/// <summary>A delimited file's delimiter, and how many characters stand before its header.</summary>
internal sealed record CsvLayout(char Delimiter, int HeaderOffset)
{
    private const int RecordsSearched = 30;

    public static bool CanDelimit(char c) => c == '\t' || (c is >= ' ' and <= '~' and not '"' && !char.IsAsciiLetterOrDigit(c));

    public static CsvDataReader OpenReader(TextReader text, char delimiter, CsvStyle style) =>
        CsvDataReader.Create(text, new CsvDataReaderOptions
        {
            HasHeaders = false,
            Delimiter = delimiter,
            CsvStyle = style,
            OwnsReader = false,

            // Comments cannot be switched off, and a code may start with #. No NUL gets this far.
            Comment = '\0',

            // Room for the largest row with every character doubled by quoting.
            MaxBufferSize = (2 * Limits.RowBytes) + 1024,
        });

    /// <summary>
    /// The header is the earliest record that names the most columns, under the delimiter that makes it so. Unlike
    /// counting delimiters, that is not misled by titles, decimal commas or prose.
    /// </summary>
    public static CsvLayout Find(string head, char? delimiter, char preferred, Fields fields, BadRows bad)
    {
        var start = 0;
        var firstLine = head.AsSpan(0, Math.Max(head.AsSpan().IndexOfAny('\r', '\n'), 0));
        var declared = firstLine.Trim('"');
        if (declared.Length >= 5 && declared.StartsWith("sep=", StringComparison.OrdinalIgnoreCase) && CanDelimit(declared[4]))
        {
            delimiter ??= declared[4];
            start = firstLine.Length + (head.AsSpan(firstLine.Length) is ['\r', '\n', ..] ? 2 : 1);
        }

        var best = Search(head, start, delimiter ?? preferred, fields);
        foreach (var other in delimiter is null ? ",;\t|" : "")
        {
            var found = other != preferred && head.Contains(other) ? Search(head, start, other, fields) : best;
            if (found.Named > best.Named)
                best = found;
        }

        if (best.Named == 0)
        {
            var text = head.AsSpan(start).TrimStart();
            var end = text.IndexOfAny('\r', '\n');
            throw bad.Stop(
                LineAt(head, head.Length - text.Length),
                $"there is no header: {BadRows.Quote(end < 0 ? text : text[..end])} names none of the table's columns",
                $"{fields.Hint} For a delimiter other than comma, semicolon, tab or pipe, pass --delimiter.");
        }

        if (best.RowAbove >= 0)
        {
            throw bad.Stop(
                LineAt(head, best.RowAbove),
                $"this looks like a row, but stands above the header on line {LineAt(head, best.Layout.HeaderOffset)}",
                "Move it below the header, or delete it if it is a title.");
        }

        return best.Layout;
    }

    private static int LineAt(string head, int offset) => 1 + InputText.CountLineBreaks(head.AsSpan(0, offset));

    private static Candidate Search(string head, int offset, char delimiter, Fields fields)
    {
        var best = new Candidate(new CsvLayout(delimiter, offset), 0, -1);
        var (widest, widestAt) = (0, -1);
        offset = head.Length - head.AsSpan(offset).TrimStart("\r\n").Length;
        using var csv = OpenReader(new StringReader(head[offset..]), delimiter, CsvStyle.Lax);
        for (var records = 0; records < RecordsSearched && csv.Read(); records++)
        {
            var named = new HashSet<Field>();
            var filled = 0;
            for (var i = 0; i < csv.RowFieldCount; i++)
            {
                var cell = csv.GetFieldSpan(i);
                if (cell.IsWhiteSpace())
                    continue;
                filled++;
                if (fields.Find(cell.ToString()) is { } field)
                    named.Add(field);
            }

            // A title is narrower than the table. Skipping anything as wide could lose a row without a word.
            var rowAbove = filled > 1 && widest >= filled ? widestAt : -1;
            if (named.Count > best.Named)
                best = new Candidate(new CsvLayout(delimiter, offset), named.Count, rowAbove);
            var raw = csv.GetRawRecordSpan();
            if (filled > widest && raw is not ['#', ' ', ..])
                (widest, widestAt) = (filled, offset);
            offset += raw.Length;
        }

        return best;
    }

    private sealed record Candidate(CsvLayout Layout, int Named, int RowAbove);
}
