using PgPermit.Cli.PolicyFiles;
using PgPermit.RowFiles;
using Tomlyn.Parsing;

namespace PgPermit.Tests.Policy;

/// <summary>Files that no policy could be. The CLI runs as a process, so that an overflow of its stack or heap fails only the test.</summary>
[Trait("Category", "Once")]
public sealed class PolicyFileLimitTests
{
    private const string TooDeep = "nested too deeply";
    private const int Million = 1_000_000;

    // After a comment on line 1. Each is under the 4 MiB that a file may have.
    private static readonly Dictionary<string, (Func<string> Text, int Line, string Cause)> Files = new()
    {
        ["70 brackets"] = (() => Repeat("[", 70), 2, ""),
        ["70 lists"] = (() => $"a = {Repeat("[", 70)}", 2, TooDeep),
        ["a million lists"] = (() => $"a = {Repeat("[", Million)}{Repeat("]", Million)}", 2, TooDeep),
        ["inline tables"] = (() => $"a = {Repeat("{a=", Million)}", 2, TooDeep),
        ["lists of inline tables"] = (() => $"a = {Repeat("[{a=", Million)}", 2, TooDeep),
        ["a dotted key, twice"] = (() => Repeat($"a{Repeat(".a", Million)} = 1\n", 2), 2, TooDeep),
        ["a header, twice"] = (() => Repeat($"[a{Repeat(".a", Million)}]\n", 2), 2, TooDeep),
        ["a long name above many keys"] = (() => $"[{Repeat("a", Million)}]\n{Keys("k", 100_000)}", 2, "longer than"),
        ["a large table, given again and again"] = (() => $"[a]\n{Keys("k", 20_000)}{Repeat("[a]\n", 50_000)}", 20_003, "given twice"),
        ["a large inline table, added to"] = (() => $"a = {{b = '{Repeat("x", Million)}'}}\n{Keys("a.k", 50_000)}", 3, "given twice"),
        ["too many keys"] = (() => Keys("k", 300_000), 100_002, "more than 100000 keys"),
        ["a long word"] = (() => $"a = {Repeat("x", Million)}", 2, ""),
        ["millions of mistakes"] = (() => Repeat("=", 4 * Million), 2, ""),
    };

    public static TheoryData<string> Names => [.. Files.Keys];

    [Theory]
    [MemberData(nameof(Names))]
    public async Task A_deep_or_oversized_file_is_refused_in_few_words_and_bounded_memory(string name)
    {
        var (text, line, cause) = Files[name];
        var path = Path.Combine(Scratch.Folder(), "pgpermit.toml");
        await File.WriteAllTextAsync(path, $"# [[[[\n{text()}");
        var environment = new Dictionary<string, string?>
        {
            ["PGPERMIT_DB"] = (await TestCluster.GetAsync()).Url("owner", "postgres"),
            ["DOTNET_GCHeapHardLimit"] = $"0x{512 * 1024 * 1024:X}",
        };

        var result = await Cli.RunAsync(environment, "policy", "plan", path);

        Assert.True(result is { ExitCode: 2, Err.Length: < 1000 }, $"Exit {result.ExitCode}: {result.Err[..Math.Min(result.Err.Length, 300)]}");
        Assert.All([$"line {line}: ", cause, "hint: "], part => Assert.Contains(part, result.Err));
    }

    [Fact]
    public void What_may_be_given_again_is_what_tomlyn_allows()
    {
        string[] lines =
        [
            "", "[a]", "[a.b]", "[a.b.c]", "a = 1", "b = 1", "a.b = 1", "b.c = 1", "b.d = 1", "a.b.c = 1", "a = {}", "b = { c = 1 }",
            "b = { c.d = 1, c.e = 1 }", "b = { c = {}, c.e = 1 }",
        ];

        foreach (var text in lines.SelectMany(first => lines.SelectMany(second => lines.Select(third => $"{first}\n{second}\n{third}"))))
        {
            var refusal = Record.Exception(() => PolicyFile.Parse(text, "file"));
            Assert.True(SyntaxParser.Parse(text, validate: true).HasErrors ? refusal is RowFileException : refusal is null, $"{text}\n{refusal}");
        }
    }

    private static string Repeat(string text, int times) => string.Concat(Enumerable.Repeat(text, times));

    private static string Keys(string start, int count) => string.Concat(Enumerable.Range(0, count).Select(number => $"{start}{number} = 1\n"));
}
