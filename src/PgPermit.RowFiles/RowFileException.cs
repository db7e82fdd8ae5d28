namespace PgPermit.RowFiles;

/// <summary>Input that cannot be read, or not without a guess.</summary>
public sealed class RowFileException(string message, string? hint = null, IReadOnlyList<RowProblem>? problems = null)
    : Exception(message)
{
    public const int MaxProblems = 100;

    public string? Hint { get; } = hint;

    /// <summary>The bad rows in line order. Empty when the input as a whole is at fault.</summary>
    public IReadOnlyList<RowProblem> Problems { get; } = problems ?? [];
}

public readonly record struct RowProblem(int Line, string Message);
