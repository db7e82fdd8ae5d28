// The support classes are in PgPermit.Tests itself so that the name Cli finds this class before the namespace PgPermit.Cli.
namespace PgPermit.Tests;

/// <summary>Runs the built CLI as a real process, with a scratch PGPERMIT_HOME.</summary>
public static class Cli
{
    public static readonly string Assembly = typeof(PgPermit.Cli.CliException).Assembly.Location;

    public static Task<ProcessResult> RunAsync(TestDatabase db, string role, params string[] args) =>
        RunAsync(db, role, environment: null, input: null, args);

    /// <summary>A null value in <paramref name="environment"/> unsets that variable.</summary>
    public static async Task<ProcessResult> RunAsync(
        TestDatabase db, string role, IReadOnlyDictionary<string, string?>? environment, string? input, params string[] args)
    {
        await using var process = Start(db, role, environment, args);
        return await process.FinishAsync(input);
    }

    /// <summary>Runs with no connection settings but those in <paramref name="environment"/>.</summary>
    public static async Task<ProcessResult> RunAsync(IReadOnlyDictionary<string, string?> environment, params string[] args)
    {
        await using var process = Launch(null, environment, args);
        return await process.FinishAsync();
    }

    public static RunningProcess Start(TestDatabase db, string role, params string[] args) => Launch(db.Url(role), null, args);

    public static RunningProcess Start(
        TestDatabase db, string role, IReadOnlyDictionary<string, string?>? environment, params string[] args) =>
        Launch(db.Url(role), environment, args);

    public static RunningProcess Start(IReadOnlyDictionary<string, string?> environment, params string[] args) => Launch(null, environment, args);

    private static RunningProcess Launch(string? url, IReadOnlyDictionary<string, string?>? environment, string[] args)
    {
        var variables = new Dictionary<string, string?> { ["PGPERMIT_DB"] = url, ["PGPERMIT_HOME"] = Scratch.Folder() };
        foreach (var (name, value) in environment ?? new Dictionary<string, string?>())
            variables[name] = value;
        return new(Environment.GetEnvironmentVariable("DOTNET_HOST_PATH") ?? "dotnet", [Assembly, .. args], variables);
    }
}
