using System.Text.Json.Nodes;
using PgPermit.RowFiles;
using Tomlyn.Parsing;
using Tomlyn.Syntax;

namespace PgPermit.Cli.PolicyFiles;

/// <summary>A policy file as the JSON that the database checks, with the line of each key.</summary>
internal sealed class PolicyFile
{
    private const int MostCharacters = 4 * 1024 * 1024;
    private const int MostLevels = 16;

    private readonly JsonObject _root = [];
    private readonly Dictionary<string, int> _lines = [];
    private readonly string _name;

    private PolicyFile(string name) => _name = name;

    public string Json => _root.ToJsonString();

    public static PolicyFile Read(string path)
    {
        using var input = InputText.Open(path, encodingName: null);
        var text = new char[MostCharacters + 1];
        try
        {
            return input.ReadBlock(text) is <= MostCharacters and var length
                ? Parse(new(text, 0, length), input.Name)
                : throw new RowFileException($"{input.Name} is larger than 4 MiB");
        }
        catch (RowFileException e)
        {
            throw new RowFileException(
                e.Message, "A policy file is TOML in UTF-8, as pgpermit policy export writes it. Text stands in quotes: mode = \"off\".", e.Problems);
        }
    }

    public static PolicyFile Parse(string text, string name)
    {
        var file = new PolicyFile(name);
        var document = SyntaxParser.Parse(text.Replace("\r\n", "\n"), name, validate: true);
        if (document.Diagnostics.FirstOrDefault(diagnostic => diagnostic.Kind == DiagnosticMessageKind.Error) is { } error)
            throw file.NoToml(error.Span, error.Message.ReplaceLineEndings(" "));

        file.Add([], document.KeyValues);
        foreach (var table in document.Tables)
        {
            if (table is TableArraySyntax)
                throw file.NoToml(table.Span, "a policy has no [[list of tables]]: write one pair of brackets");
            file.Add(file.Enter([], table.Name!, new JsonObject()), table.Items);
        }

        return file;
    }

    /// <summary>The database's objections, each with its line. One default can be wrong for many tables, and counts once.</summary>
    public RowFileException Refusal(IEnumerable<PolicyProblem> problems)
    {
        var found = problems.Select(problem => (Line: LineOf(problem.Path), Problem: problem)).OrderBy(each => each.Line)
            .DistinctBy(each => (each.Line, each.Problem.Given ?? each.Problem.Hint)).Take(RowFileException.MaxProblems).ToList();
        static string Say(PolicyProblem problem) =>
            Nearest.Of(problem.Given, problem.Choices) is { } word ? $"{problem.Message}; the nearest is {word}" : problem.Message;
        return new(
            $"{_name}, line {found[0].Line}: {Say(found[0].Problem)}",
            found.Count == 1 ? found[0].Problem.Hint : $"Nothing was changed. For line {found[0].Line}: {found[0].Problem.Hint}",
            [.. found.Select(each => new RowProblem(each.Line, Say(each.Problem)))]);
    }

    private static string Id(IEnumerable<string> path) => string.Join('\0', path);

    private int LineOf(IReadOnlyList<string> path) =>
        path.Count == 0 ? 1 : _lines.TryGetValue(Id(path), out var line) ? line : LineOf([.. path.SkipLast(1)]);

    private RowFileException NoToml(SourceSpan span, string message) =>
        new($"{_name}, line {span.Start.Line + 1}: {message}", problems: [new(span.Start.Line + 1, message)]);

    private void Add(string[] path, IEnumerable<KeyValueSyntax> pairs)
    {
        foreach (var pair in pairs)
        {
            if (pair.Value is InlineTableSyntax inline)
                Add(Enter(path, pair.Key!, new JsonObject()), inline.Items.Select(item => item.KeyValue!));
            else
                Enter(path, pair.Key!, ValueOf(pair.Value!));
        }
    }

    // Puts a value at a dotted key, unless a table is there already. Returns its path.
    private string[] Enter(string[] parent, KeySyntax key, JsonNode value)
    {
        string[] path = [.. parent, Word(key.Key!), .. key.DotKeys.Select(part => Word(part.Key!))];
        if (path.Length > MostLevels)
            throw NoToml(key.Span, "this key is nested too deeply");
        var table = _root;
        for (var depth = 1; depth <= path.Length; depth++)
        {
            _lines.TryAdd(Id(path[..depth]), key.Span.Start.Line + 1);
            var isLast = depth == path.Length;
            var node = table[path[depth - 1]] ??= isLast ? value : new JsonObject();
            if (node != value && (node is not JsonObject || (isLast && value is not JsonObject)))
                throw NoToml(key.Span, $"{path[depth - 1]} is given twice");
            table = node as JsonObject ?? table;
        }

        return path;
    }

    private string Word(BareKeyOrStringValueSyntax word) => ((word as BareKeySyntax)?.Key?.Text ?? ((StringValueSyntax)word).Value ?? "") switch
    {
        var text when text.Contains('\0') => throw NoToml(word.Span, "PostgreSQL cannot store the character NUL"),
        var text => text,
    };

    private JsonNode ValueOf(ValueSyntax value) => value switch
    {
        StringValueSyntax text => Word(text),
        BooleanValueSyntax flag => flag.Value,
        IntegerValueSyntax number => number.Value,
        ArraySyntax list when !list.Items.Any(item => item.Value is ArraySyntax) => new JsonArray([.. list.Items.Select(item => ValueOf(item.Value!))]),
        _ => throw NoToml(value.Span, "a value must be text in quotes, a whole number, true or false, or a list of texts"),
    };
}
