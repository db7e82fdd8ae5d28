namespace PgPermit;

/// <summary>A refusal. Tell one from another by <see cref="Error"/>, never by the message.</summary>
public sealed class PgPermitException : Exception
{
    internal PgPermitException(PgPermitError error, string message, string hint, Exception? cause = null)
        : base(message, cause) => (Error, Hint) = (error, hint);

    /// <summary>Why it was refused.</summary>
    public PgPermitError Error { get; }

    /// <summary><see cref="Error"/> as the CLI and the HTTP API spell it, such as <c>no_permit</c>.</summary>
    public string Code => PgPermitJson.Word(Error);

    /// <summary>The next step.</summary>
    public string Hint { get; internal set; }

    /// <summary>The SQLSTATE, if the database refused.</summary>
    public string? SqlState => (InnerException as Npgsql.PostgresException)?.SqlState;

    /// <summary>
    /// The step of an admission that failed: <c>policy</c>, <c>permit</c>, <c>validate</c>, <c>insert</c> or <c>finalize</c>.
    /// </summary>
    public string? Step { get; internal set; }

    /// <summary>More about the cause.</summary>
    public string? Detail { get; internal init; }

    /// <summary>The collection concerned.</summary>
    public string? Collection { get; internal set; }

    /// <summary>The code of the row concerned.</summary>
    public string? EntityCode { get; internal set; }

    /// <summary>The permit in the way, or the one that was recorded as failed.</summary>
    public Guid? PermitId { get; internal set; }

    /// <summary>The approval concerned.</summary>
    public Guid? ApprovalId { get; internal init; }

    /// <summary>Everything that is wrong with a request, up to 100 problems.</summary>
    public IReadOnlyList<Problem> Problems { get; internal set; } = [];
}
