using System.Text.Json.Nodes;
using Npgsql;
using PgPermit.Cli.Connection;
using PgPermit.RowFiles;

namespace PgPermit.Cli.Output;

/// <summary>Anything that went wrong, as the user is told it.</summary>
internal sealed record Failure(int ExitCode, string Code, string Step, string Message, string? Hint)
{
    private IReadOnlyList<Problem> Problems { get; init; } = [];

    private PgPermitException? Refusal { get; init; }

    /// <summary>The step is the command's name, unless the failure knows a better one.</summary>
    public static Failure From(Exception exception, string step, NpgsqlConnectionStringBuilder? settings = null) => exception switch
    {
        PgPermitException e => new(ExitCodeOf(e.Error), e.Code, e.Step ?? step, e.Message, e.Hint) { Problems = e.Problems, Refusal = e },
        CliException e => new(e.ExitCode, e.Code, step, e.Message, e.Hint),
        RowFileException e => new(ExitCodes.Usage, "unreadable_input", "read", e.Message, e.Hint ?? "Correct the input and try again.")
        {
            Problems = [.. e.Problems.Select(problem => new Problem { Check = "read", Line = problem.Line, Message = problem.Message })],
        },
        OperationCanceledException => new(
            ExitCodes.CouldNotRun, "interrupted", step, "interrupted", "What was under way was rolled back. The same command finishes the job."),
        _ when settings is not null && ConnectionFailure.Describe(exception, settings) is { } described => From(described, "connect"),
        PostgresException e => new(
            ExitCodes.CouldNotRun, "database_error", step, $"PostgreSQL stopped it: {e.MessageText} ({e.SqlState})",
                e.Hint ?? "It was rolled back. Running it again is safe."),
        IOException or UnauthorizedAccessException => new(
            ExitCodes.CouldNotRun, "file_error", step, exception.Message, "Check the path, its permissions and the free space."),
        System.Text.EncoderFallbackException => new(ExitCodes.Usage, "unreadable_input", step, "an argument is not valid Unicode", "Pass it as UTF-8."),
        _ => new(
            ExitCodes.CouldNotRun,
            "internal_error",
            step,
            Environment.GetEnvironmentVariable("PGPERMIT_DEBUG") is null ? $"{exception.GetType().Name}: {exception.Message}" : exception.ToString(),
            "This is a fault in pgpermit. Set PGPERMIT_DEBUG=1 to see where, and please report it."),
    };

    public JsonObject ToJson() => new()
    {
        ["code"] = Code,
        ["step"] = Step,
        ["message"] = Message,
        ["hint"] = Hint,
        ["detail"] = Refusal?.Detail,
        ["sqlstate"] = Refusal?.SqlState,
        ["collection_name"] = Refusal?.Collection,
        ["entity_code"] = Refusal?.EntityCode,
        ["permit_id"] = Refusal?.PermitId?.ToString(),
        ["approval_id"] = Refusal?.ApprovalId?.ToString(),
        ["problems"] = new JsonArray([.. Problems.Select(JsonOutput.ToObject)]),
    };

    public int Report(bool asJson)
    {
        if (asJson)
        {
            JsonOutput.Write(new JsonObject { ["error"] = ToJson() });
            return ExitCode;
        }

        var label = Refusal?.Step is { } step ? $"error at step {step}" : "error";
        if (Problems.Count > 1)
        {
            Terminal.Note($"{label}: {Words.Count(Problems.Count, "problem")}{(Problems.Count >= 100 ? " or more" : "")}{Subject()}");
            foreach (var problem in Problems)
                Terminal.Note($"  - {(problem.Line is { } line ? $"line {line}: " : "")}{problem.Message}");
        }
        else
        {
            Terminal.Note($"{label}: {Message}");
        }

        if (Refusal?.Detail is { } detail)
            Terminal.Note($"detail: {detail}");
        if (!string.IsNullOrEmpty(Hint))
            Terminal.Note($"hint: {Hint}");
        return ExitCode;
    }

    private static int ExitCodeOf(PgPermitError error) => error switch
    {
        PgPermitError.NotInstalled or PgPermitError.CannotInstall or PgPermitError.ReadOnly or PgPermitError.OutcomeUnknown
            or PgPermitError.TableBusy => ExitCodes.CouldNotRun,
        PgPermitError.InvalidArgument or PgPermitError.LimitExceeded => ExitCodes.Usage,
        _ => ExitCodes.Refused,
    };

    private string Subject() => Refusal switch
    {
        { EntityCode: { } code } => $" with {code} in {Refusal.Collection}",
        { Collection: { } collection } => $" with the request for {collection}",
        _ => " in the input",
    };
}
