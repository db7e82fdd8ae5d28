namespace PgPermit.RowFiles;

/// <summary>Which of a file's first records is its header: the earliest that names the most columns.</summary>
/// <param name="Index">How many records stand before it.</param>
/// <param name="Named">How many columns it names. With none, there is no header.</param>
/// <param name="Line">Where it starts.</param>
/// <param name="RowAbove">The line of an earlier record that is too like a row or a header to be a title.</param>
internal sealed record Header(int Index, int Named, int Line, int? RowAbove)
{
    private const int RecordsSearched = 30;

    public static Header Find(IRecordSource records, Fields fields)
    {
        var best = new Header(0, 0, 1, null);
        var (widest, widestLine, filledRecords, isUnderHeading) = (0, 0, 0, false);
        int? underHeading = null;
        var record = new TableRecord();
        for (var index = 0; filledRecords < RecordsSearched && records.Read(record); index++)
        {
            var filled = record.Cells.Where(cell => !cell.IsBlank).ToList();
            if (filled.Count == 0)
                continue;

            // A title is narrower than the table. It may be a column's name, but not with anything under it.
            var named = filled.Select(cell => fields.Find(cell.Text)).OfType<Field>().Distinct().Count();
            if (named > best.Named)
                best = new(index, named, record.Line, filled.Count > 1 && widest >= filled.Count ? widestLine : underHeading);
            else if (isUnderHeading)
                underHeading ??= record.Line;
            isUnderHeading |= named == filled.Count;
            if (filled.Count > widest && !filled[0].Text.StartsWith("# ", StringComparison.Ordinal))
                (widest, widestLine) = (filled.Count, record.Line);
            filledRecords++;
        }

        return best;
    }

    public void Require(string firstLine, int line, string hint, BadRows bad)
    {
        if (Named == 0)
            throw bad.Stop(line, $"there is no header: {BadRows.Quote(firstLine)} names none of the table's columns", hint);
        if (RowAbove is { } above)
        {
            throw bad.Stop(
                above, $"this looks like a row, but stands above the header on line {Line}", "Move it below the header, or delete it if it is a title.");
        }
    }
}
