namespace PgPermit.RowFiles;

internal enum CellKind
{
    /// <summary>Text that is read by its column, and counts as no value if it is empty.</summary>
    Plain,

    /// <summary>Text that its file marks as meant, even if it is empty.</summary>
    Quoted,

    /// <summary>A value that its file gives in one spelling, which no convention may change.</summary>
    Exact,

    /// <summary>COPY's <c>\N</c>.</summary>
    Null,
}

internal readonly record struct RawCell(string Text, CellKind Kind = CellKind.Plain)
{
    public bool IsBlank => Kind != CellKind.Null && string.IsNullOrWhiteSpace(Text);
}

/// <summary>One line of a table, as its file has it: a title, the header or a row.</summary>
internal sealed class TableRecord
{
    public List<RawCell> Cells { get; } = [];

    public int Line { get; private set; }

    /// <summary>Why its cells cannot be trusted. That matters only from the header on.</summary>
    public (string Message, string? Hint)? Fault { get; set; }

    public bool IsBlank => Fault is null && Cells.TrueForAll(cell => cell.IsBlank);

    public void Start(int line)
    {
        Cells.Clear();
        (Line, Fault) = (line, null);
    }
}

/// <summary>A format that has lines of cells.</summary>
internal interface IRecordSource
{
    /// <summary>Whether the format leaves no room for a bare decimal comma.</summary>
    bool ImpliesDecimalPoint { get; }

    /// <summary>Fills in the next record, or returns false at the end.</summary>
    bool Read(TableRecord record);

    /// <summary>Says that the record just read is the header, and which column each of its cells stands for.</summary>
    void UseHeader(TableRecord header, Field?[] columns);
}
