namespace PgPermit.RowFiles;

/// <summary>Collects the faults after which reading can go on, so that one run reports them together, and notes on what was read.</summary>
internal sealed class BadRows(string source)
{
    public const int LinesNoted = 1000;

    private readonly List<RowProblem> _problems = [];
    private readonly OrderedDictionary<string, List<(int From, int To)>> _notes = [];
    private string? _hint;

    public bool Any { get; private set; }

    public bool IsFull { get; private set; }

    /// <summary>Each note once, with its lines.</summary>
    public IEnumerable<string> Notes => _notes.Select(note => $"{source}{Lines(note.Value)}: {note.Key}.");

    public static string TooLarge => $"the row is larger than the limit of {Limits.RowBytes / (1024 * 1024)} MiB";

    /// <summary>A value as a message shows it: short, and with nothing that a terminal would act on.</summary>
    public static string Quote(ReadOnlySpan<char> value)
    {
        var length = value.Length <= 60 ? value.Length : char.IsHighSurrogate(value[59]) ? 59 : 60;
        var shown = string.Concat(value[..length].ToString().Select(c => char.IsControl(c) ? ' ' : c));
        return length < value.Length ? $"\"{shown}...\"" : $"\"{shown}\"";
    }

    public void Add(int line, string message, string? hint = null)
    {
        if (IsFull || (Any && _problems[^1].Line == line && _problems[^1].Message == message))
            return;
        _problems.Add(new RowProblem(line, message));
        _hint ??= hint;
        Any = true;
        IsFull = _problems.Count == RowFileException.MaxProblems;
    }

    public void Note(string note, int? line = null, int? lastLine = null)
    {
        if (!_notes.TryGetValue(note, out var lines))
            _notes[note] = lines = [];

        // A row that had to wait is read a second time, and one row can give cause for a note in several places.
        if (line is not { } at || (lines is [.., var noted] && at <= noted.To))
            return;
        if (lines is [.., var last] && last.To + 1 == at)
            lines[^1] = (last.From, lastLine ?? at);
        else if (lines.Count < LinesNoted)
            lines.Add((at, lastLine ?? at));
    }

    /// <summary>For a fault after which the next row cannot be found.</summary>
    public RowFileException Stop(int line, string message, string? hint = null)
    {
        Add(line, message, hint);
        return ToException();
    }

    public RowFileException ToException()
    {
        var problems = _problems.OrderBy(problem => problem.Line).ToList();
        var others = problems.Count == 1 ? "" : $" (and {(IsFull ? "at least " : "")}{problems.Count - 1} more)";
        return new RowFileException(
            $"{source}, line {problems[0].Line}: {problems[0].Message}{others}",
            _hint ?? "Correct the file and run the command again.",
            problems);
    }

    private static string Lines(List<(int From, int To)> lines) => lines is [] ? "" :
        $", {(lines is [var only] && only.From == only.To ? "line" : "lines")} "
        + string.Join(", ", lines.Select(span => span.From == span.To ? $"{span.From}" : $"{span.From} to {span.To}"))
        + (lines.Count == LinesNoted ? " and more" : "");
}
