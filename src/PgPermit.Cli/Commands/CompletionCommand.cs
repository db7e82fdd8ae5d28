using System.CommandLine;
using System.CommandLine.Completions;
using System.Text.Json.Nodes;
using PgPermit.Cli.Parsing;

namespace PgPermit.Cli.Commands;

/// <summary>Prints a script that holds the whole command tree, so that a press of Tab starts no program.</summary>
internal static class CompletionCommand
{
    public static Verb Create()
    {
        var shell = new Argument<string>("SHELL") { Description = "bash, zsh or fish" }.AcceptOnlyFromAmong("bash", "zsh", "fish");
        return new Verb("completion", "Print a script that completes commands and options", "completion bash > ~/.pgpermit.bash") { shell }.Runs(run =>
        {
            var script = Script(run.Get(shell), run.Parsed.RootCommandResult.Command);
            return Task.FromResult(run.Show(new JsonObject { ["shell"] = run.Get(shell), ["script"] = script }, () => Console.Out.Write(script)));
        });
    }

    private static string Script(string shell, Command root)
    {
        using var template = new StreamReader(typeof(CompletionCommand).Assembly.GetManifestResourceStream($"pgpermit.{shell}")!);
        var cases = Table(root, root.Name, []).Select(entry => shell == "fish"
            ? $"        case '{entry.Key}'; echo '{entry.Words}'"
            : $"        '{entry.Key}') echo '{entry.Words}' ;;");
        return template.ReadToEnd().Replace("        # TABLE", string.Join('\n', cases), StringComparison.Ordinal);
    }

    // What may follow each command, and each option that takes a value. The scripts read "-" as any value and "/" as a file.
    private static IEnumerable<(string Key, string Words)> Table(Command command, string path, IEnumerable<Option> inherited)
    {
        var options = command.Options.Concat(inherited).Where(option => !option.Hidden).ToList();
        var commands = command.Subcommands.Where(child => !child.Hidden).ToList();
        var words = commands.Select(child => child.Name).Concat(command.Arguments.SelectMany(Choices)).Concat(options.Select(option => option.Name));
        yield return (path, string.Join(' ', words));
        foreach (var option in command.Options.Where(option => !option.Hidden && option.Arity.MinimumNumberOfValues > 0))
        {
            var values = Choices(option).DefaultIfEmpty(option.HelpName is "FILE" or "ROWS" ? "/" : "-");
            yield return (option.Recursive ? option.Name : $"{path} {option.Name}", string.Join(' ', values));
        }

        foreach (var entry in commands.SelectMany(child => Table(child, $"{path} {child.Name}", options.Where(option => option.Recursive))))
            yield return entry;
    }

    private static IEnumerable<string> Choices(Symbol symbol) => symbol.GetCompletions(CompletionContext.Empty).Select(item => item.Label);
}
