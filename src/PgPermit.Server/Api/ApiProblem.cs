using System.ComponentModel;
using Microsoft.AspNetCore.WebUtilities;

namespace PgPermit.Server.Api;

[Description("A failure, as in RFC 9457. Tell one from another by code, never by detail.")]
internal sealed record ApiProblem(int Status, string Code, string Step, string Detail, string Hint)
{
    public const string MediaType = "application/problem+json";

    public string Title => ReasonPhrases.GetReasonPhrase(Status);

    public string? CollectionName { get; init; }

    public string? EntityCode { get; init; }

    public Guid? PermitId { get; init; }

    public Guid? ApprovalId { get; init; }

    public IReadOnlyList<Problem> Problems { get; init; } = [];
}

/// <summary>A refusal by the server itself, before the database is asked.</summary>
internal sealed class ProblemException(int status, string code, string step, string message, string hint) : Exception(message)
{
    public ApiProblem Problem { get; } = new(status, code, step, message, hint);

    public static ProblemException InvalidArgument(string message, string hint) => new(400, "invalid_argument", "request", message, hint);
}
