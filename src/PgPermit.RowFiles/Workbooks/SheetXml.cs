using System.Globalization;

namespace PgPermit.RowFiles.Workbooks;

/// <summary>A cell as its sheet stores it.</summary>
/// <param name="Column">From 0.</param>
/// <param name="Type">The format's own abbreviation, such as <c>s</c> for shared text. Null for a number.</param>
/// <param name="Style">The number of its style.</param>
/// <param name="Value">Null if none is stored.</param>
/// <param name="Formula">Null if it has none. Empty if it shares another cell's.</param>
internal readonly record struct SheetCell(int Column, string? Type, int Style, string? Value, string? Formula);

/// <summary>A row, with those of its cells that hold something.</summary>
internal sealed record SheetRow(int Line, bool IsHidden, List<SheetCell> Cells);

/// <summary>A cell's place, such as <c>B7</c>. The column counts from 0.</summary>
internal readonly record struct CellAddress(int Column, int Line)
{
    public const int MaxColumns = 16_384;

    public string Letters => Column < 26 ? $"{(char)('A' + Column)}" : new CellAddress((Column / 26) - 1, Line).Letters + (char)('A' + (Column % 26));

    public static CellAddress Parse(string address)
    {
        var (column, letters) = (0, 0);
        for (; letters < Math.Min(address.Length, 3) && char.IsAsciiLetter(address[letters]); letters++)
            column = (26 * column) + (char.ToUpperInvariant(address[letters]) - 'A' + 1);
        return letters > 0 && int.TryParse(address.AsSpan(letters), NumberStyles.None, CultureInfo.InvariantCulture, out var line)
            ? new(column - 1, line)
            : throw new InvalidDataException($"{BadRows.Quote(address)} is no cell's address");
    }

    public override string ToString() => $"{Letters}{Line}";
}

/// <summary>Streams a sheet's XML, and gives no meaning to what it finds.</summary>
internal sealed class SheetXml(XmlPart xml)
{
    /// <summary>Spans of columns, counted from 0. They stand before the rows.</summary>
    public List<(int First, int Last)> HiddenColumns { get; } = [];

    /// <summary>They stand after the rows, so they are known only once all of those are read.</summary>
    public List<(CellAddress First, CellAddress Last)> MergedCells { get; } = [];

    /// <summary>The rows that hold something, once.</summary>
    public IEnumerable<SheetRow> Rows()
    {
        var line = 0;
        foreach (var element in xml.Children())
        {
            switch (element)
            {
                case "cols":
                    HiddenColumns.AddRange(xml.Children("col").Where(_ => IsHidden(size: "width"))
                        .Select(span => ((span.Integer("min") ?? 0) - 1, (span.Integer("max") ?? 0) - 1)));
                    break;
                case "sheetData":
                    foreach (var _ in xml.Children("row"))
                    {
                        var row = ReadRow(previousLine: line);
                        line = row.Line;
                        if (row.Cells.Count > 0)
                            yield return row;
                    }

                    break;
                case "mergeCells":
                    MergedCells.AddRange(xml.Children("mergeCell").Select(merged => (merged.Attribute("ref") ?? "").Split(':'))
                        .Select(corners => (CellAddress.Parse(corners[0]), CellAddress.Parse(corners[^1]))));
                    break;
            }
        }
    }

    private bool IsHidden(string size) =>
        xml.Flag("hidden") == true || (double.TryParse(xml.Attribute(size), CultureInfo.InvariantCulture, out var points) && points == 0);

    // A row or a cell that does not give its place follows the one before.
    private SheetRow ReadRow(int previousLine)
    {
        var row = new SheetRow(xml.Integer("r") ?? previousLine + 1, IsHidden(size: "ht"), []);
        if (row.Line <= previousLine)
            throw new InvalidDataException($"row {row.Line} is out of order");

        var column = -1;
        foreach (var _ in xml.Children("c"))
        {
            column = xml.Attribute("r") is { } address ? CellAddress.Parse(address).Column : column + 1;
            if (column >= CellAddress.MaxColumns)
                throw new InvalidDataException($"row {row.Line} has more than {CellAddress.MaxColumns:N0} columns");
            if (ReadCell(column) is not { Value: null or "", Formula: null } and var cell)
                row.Cells.Add(cell);
        }

        row.Cells.Sort((left, right) => left.Column.CompareTo(right.Column));
        for (var i = 1; i < row.Cells.Count; i++)
        {
            if (row.Cells[i].Column == row.Cells[i - 1].Column)
                throw new InvalidDataException($"the cell {new CellAddress(row.Cells[i].Column, row.Line)} is there twice");
        }

        return row;
    }

    private SheetCell ReadCell(int column)
    {
        var cell = new SheetCell(column, xml.Attribute("t"), xml.Integer("s") ?? 0, Value: null, Formula: null);
        string? inline = null;
        foreach (var element in xml.Children())
        {
            if (element == "v")
                cell = cell with { Value = xml.Text() };
            else if (element == "f")
                cell = cell with { Formula = xml.Text() };
            else if (element == "is")
                inline = CellText.Read(xml);
        }

        return inline is null ? cell : cell with { Type = "inlineStr", Value = inline };
    }
}
