namespace PgPermit.RowFiles;

/// <summary>A row as its file spells it. One instance is refilled for every row.</summary>
internal sealed class RawRow(int capacity)
{
    public readonly Cell[] Cells = new Cell[capacity];
    public int Count;
    public int Line;

    public void Start(int line) => (Line, Count) = (line, 0);

    public void Add(Field field, string value, bool isJson) => Cells[Count++] = new Cell(field, value, isJson);

    /// <summary>For an empty cell in a column that has a default.</summary>
    public void AddEmpty(Field field) => Add(field, "", isJson: true);
}

/// <summary>A column's value: finished JSON, or text that is still to be respelled and quoted.</summary>
internal readonly struct Cell(Field field, string value, bool isJson)
{
    public readonly Field Field = field;
    public readonly string Value = value;
    public readonly bool IsJson = isJson;

    /// <summary>Whether it stands for the column's default. No JSON is empty.</summary>
    public bool IsEmpty => IsJson && Value.Length == 0;
}

internal interface IRowSource
{
    /// <summary>Whether the format leaves no room for a bare decimal comma, which makes 1.234 a fraction by default.</summary>
    bool ImpliesDecimalPoint { get; }

    /// <summary>Fills in the next row, or returns false at the end. A row reported as bad comes back incomplete.</summary>
    bool Read(RawRow row);
}
