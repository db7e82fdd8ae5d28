namespace PgPermit.RowFiles;

/// <summary>A delimited file's delimiter, how many characters declare it, and its header.</summary>
internal sealed record CsvLayout(char Delimiter, int Start, Header Header)
{
    public static bool CanDelimit(char c) => c == '\t' || (c is >= ' ' and <= '~' and not '"' && !char.IsAsciiLetterOrDigit(c));

    /// <summary>
    /// The delimiter is the one under which a header names the most columns. Unlike counting delimiters, that is not
    /// misled by titles, decimal commas or prose.
    /// </summary>
    public static CsvLayout Find(
        string head, char? delimiter, char preferred, Func<TextReader, char, int, IRecordSource> open, Fields fields, BadRows bad)
    {
        var start = 0;
        var firstLine = head.AsSpan(0, Math.Max(head.AsSpan().IndexOfAny('\r', '\n'), 0));
        var declared = firstLine.Trim('"');
        if (declared.Length >= 5 && declared.StartsWith("sep=", StringComparison.OrdinalIgnoreCase) && CanDelimit(declared[4]))
        {
            delimiter ??= declared[4];
            start = firstLine.Length;
        }

        start = head.Length - head.AsSpan(start).TrimStart("\r\n").Length;
        var best = (delimiter is { } given ? [given] : ",;\t|".Where(head.Contains).Prepend(preferred).Distinct())
            .Select(each => new CsvLayout(each, start, Header.Find(open(new StringReader(head[start..]), each, LineAt(head, start)), fields)))
            .MaxBy(layout => layout.Header.Named)!;

        var text = head.AsSpan(start).TrimStart();
        best.Header.Require(
            text.ToString().Split(['\r', '\n'], 2)[0],
            LineAt(head, head.Length - text.Length),
            $"{fields.Hint} psql writes a header with --csv. For a delimiter other than comma, semicolon, tab or pipe, pass --delimiter.",
            bad);
        return best;
    }

    public static int LineAt(ReadOnlySpan<char> head, int offset) => 1 + InputText.CountLineBreaks(head[..offset]);
}
