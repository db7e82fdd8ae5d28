namespace PgPermit.Cli;

/// <summary>A failure that the user can mend. It is shown as a message and a hint, never as a stack trace.</summary>
/// <param name="code">A stable snake_case word, for programs.</param>
/// <param name="message">What went wrong.</param>
/// <param name="hint">The next step.</param>
/// <param name="exitCode">1: could not run. 2: wrong usage or unreadable input.</param>
internal sealed class CliException(string code, string message, string? hint = null, int exitCode = 1) : Exception(message)
{
    public string Code { get; } = code;

    public string? Hint { get; } = hint;

    public int ExitCode { get; } = exitCode;
}
