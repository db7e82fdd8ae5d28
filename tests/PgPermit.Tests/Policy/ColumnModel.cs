namespace PgPermit.Tests.Policy;

/// <summary>A table's columns through migrations, and the readings of its two bound ones. It knows nothing of how pgpermit finds them.</summary>
internal sealed class ColumnModel
{
    private static readonly string[] Names = ["code", "a", "b", "c", "x", "y", "z"];

    // For the code and for the guarded column: its number when it was last noted, and its names since the last rebind.
    private List<(List<string> Names, int Number)> _bound = [(["code"], 1), (["a"], 3)];
    private List<(string Name, int Number)> _noted;
    private int _lastNumber = 4;

    public ColumnModel() => _noted = [.. Columns];

    public List<(string Name, int Number)> Columns { get; } = [("code", 1), ("b", 2), ("a", 3), ("c", 4)];

    public IEnumerable<string> BoundNames => _bound.Select(bound => bound.Names[^1]);

    public bool IsCertain => _bound.All(bound => Direct(bound).Count == 1) && _bound.SelectMany(Direct).Distinct().Count() == _bound.Count;

    /// <summary>The columns that are the code, or guarded, under some reading.</summary>
    public IEnumerable<string> Protected => _bound
        .SelectMany(bound => Direct(bound) is [var only] ? [only] : Direct(bound).Concat(Added))
        .Select(column => column.Name).Distinct();

    private IEnumerable<(string Name, int Number)> Added => Columns.Where(column => _noted.All(noted => noted.Number != column.Number));

    /// <summary>Changes the model, and returns the statement that does the same to the table. Every column holds 'A'.</summary>
    public string Migrate(Random random)
    {
        var place = random.Next(Columns.Count);
        var (name, unused) = (Columns[place].Name, Names.Except(Columns.Select(column => column.Name)).OrderBy(_ => random.Next()).FirstOrDefault());
        return (random.Next(6), unused) switch
        {
            (0, not null) => Add(unused),
            (1, not null) => Rename(place, unused),
            (2, not null) => Rename(place, unused) + Add(name),
            (3, _) when Columns.Count > 2 => Drop(place),
            (4, _) => Drop(place) + Add(name),
            _ => $"ALTER TABLE t ALTER {name} TYPE {(random.Next(3) == 0 ? "varchar(20)" : "varchar")};",
        };
    }

    public string Add(string name)
    {
        Columns.Add((name, ++_lastNumber));
        return $"ALTER TABLE t ADD {name} text DEFAULT 'A';";
    }

    /// <summary>What the worker and protect do: they follow what is certain, and leave doubt alone.</summary>
    public void Note()
    {
        if (!IsCertain)
            return;
        _bound = [.. _bound.Select(bound => (bound.Names.Append(Direct(bound)[0].Name).ToList(), Direct(bound)[0].Number))];
        _noted = [.. Columns];
    }

    /// <summary>Each bound name now means the column that has it.</summary>
    public void Rebind()
    {
        _bound = [.. BoundNames.Select(name => (new List<string> { name }, NumberOf(name)))];
        _noted = [.. Columns];
    }

    /// <summary>A dump has no numbers. Where the names stand as if columns had only been dropped and added, nothing in it tells of a rename.</summary>
    public void Restore()
    {
        var (noted, present) = (_noted.Select(column => column.Name).ToList(), Columns.Select(column => column.Name).ToList());
        if (present.SequenceEqual(noted.Intersect(present).Concat(present.Except(noted))) && BoundNames.All(present.Contains))
            _bound = [.. _bound.Select(bound => (bound.Names, NumberOf(bound.Names[^1])))];
    }

    private int NumberOf(string name) => Columns.Single(column => column.Name == name).Number;

    private List<(string Name, int Number)> Direct((List<string> Names, int Number) bound) =>
        [.. Columns.Where(column => column.Number == bound.Number || bound.Names.Contains(column.Name))];

    private string Rename(int place, string name)
    {
        var statement = $"ALTER TABLE t RENAME {Columns[place].Name} TO {name};";
        Columns[place] = (name, Columns[place].Number);
        return statement;
    }

    private string Drop(int place)
    {
        var statement = $"ALTER TABLE t DROP {Columns[place].Name};";
        Columns.RemoveAt(place);
        return statement;
    }
}
