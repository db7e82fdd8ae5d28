namespace PgPermit.RowFiles;

/// <summary>Finds the column that a header or a JSON key means.</summary>
internal sealed class Fields
{
    private readonly Field[] _all;
    private readonly Dictionary<string, Field> _exact = [];

    // Null where two columns differ only in what folding drops.
    private readonly Dictionary<string, Field?> _folded = [];

    public Fields(IReadOnlyList<TableColumn> columns)
    {
        _all = new Field[columns.Count];
        CodeCount = columns.Count(column => column.IsCode);
        for (var i = 0; i < _all.Length; i++)
        {
            var field = _exact[columns[i].Name] = _all[i] = new Field(columns[i], i);
            var folded = Fold(field.Name);
            _folded[folded] = _folded.ContainsKey(folded) ? null : field;
        }
    }

    public int Count => _all.Length;

    /// <summary>How many of the columns make up the code.</summary>
    public int CodeCount { get; }

    public string Hint => $"The table's columns are: {string.Join(", ", _all.Select(known => known.Name))}.";

    public Field this[int index] => _all[index];

    public Field? Find(string name) =>
        _exact.TryGetValue(name, out var field) || _folded.TryGetValue(Fold(name), out field) ? field : null;

    public string WhyNotFound(string name) => _folded.ContainsKey(Fold(name))
        ? $"{BadRows.Quote(name)} fits more than one column; spell it exactly"
        : $"the table has no column {BadRows.Quote(name)}";

    private static string Fold(string name)
    {
        var kept = new char[name.Length];
        var count = 0;
        foreach (var c in name)
        {
            if (!char.IsWhiteSpace(c) && c is not ('_' or '-' or '"' or '\uFEFF' or '\u200B'))
                kept[count++] = char.ToLowerInvariant(c);
        }

        return new string(kept, 0, count);
    }
}
