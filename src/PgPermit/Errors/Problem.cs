namespace PgPermit;

/// <summary>One of the things that are wrong with a request.</summary>
public sealed record Problem
{
    /// <summary>Which check failed, such as <c>pattern</c>, <c>payload</c>, <c>born</c> or <c>insert</c>.</summary>
    public required string Check { get; init; }

    /// <summary>What is wrong.</summary>
    public required string Message { get; init; }

    /// <summary>The row's line, in a request for many rows, or the line of proposed SQL.</summary>
    public int? Line { get; init; }

    /// <summary>The row's code, if it is known.</summary>
    public string? Code { get; init; }
}
