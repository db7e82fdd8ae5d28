namespace PgPermit.Tests;

/// <summary>Runs other programs, such as psql.</summary>
public static class Tools
{
    public static Task<ProcessResult> RunAsync(string program, params string[] args) =>
        RunAsync(program, environment: null, input: null, args);

    public static async Task<ProcessResult> RunAsync(
        string program, IReadOnlyDictionary<string, string?>? environment, string? input, params string[] args)
    {
        await using var process = new RunningProcess(program, args, environment);
        return await process.FinishAsync(input);
    }
}
