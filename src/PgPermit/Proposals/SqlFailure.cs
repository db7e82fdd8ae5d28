using Npgsql;

namespace PgPermit;

/// <summary>Tells an error in proposed SQL in PostgreSQL's own words, with its place in the text.</summary>
internal static class SqlFailure
{
    /// <summary>Null if there is no SQL, or the error is not its fault: a refusal, a missing install, or trouble on the server.</summary>
    public static PgPermitException? Translate(PostgresException e, string? sql)
    {
        var isOfServer = e.InvariantSeverity != "ERROR" || e.SqlState[..2] is "08" or "40" or "53" or "57" or "58" or "XX"
            || e.SqlState is PostgresErrorCodes.LockNotAvailable or PostgresErrorCodes.ReadOnlySqlTransaction;

        // Without a context, the call itself failed before any of the SQL ran.
        if (sql is null || isOfServer || e.Where is null || e.SqlState is ['P', 'P', ..])
            return null;

        var place = e.InternalPosition > 0 && e.InternalQuery == sql ? PlaceOf(sql, e.InternalPosition) : default((int Line, int Column)?);
        var at = place is var (line, column) ? $" at line {line}, column {column}" : "";
        return new(
            e.SqlState == PostgresErrorCodes.InsufficientPrivilege ? PgPermitError.NotAllowed : PgPermitError.SqlFailed,
            $"the SQL failed{at}: {e.MessageText}",
            HintOf(e),
            e)
        {
            Detail = Errors.DetailOf(e),
            Problems = [new() { Check = "sql", Line = place?.Line, Message = e.MessageText }],
        };
    }

    private static string HintOf(PostgresException e) => e switch
    {
        { SqlState: PostgresErrorCodes.FeatureNotSupported, Routine: "exec_stmt_dynexecute" } =>
            "A proposal is one transaction already. Leave out BEGIN, COMMIT, savepoints, SELECT INTO, and COPY from or to the client.",
        { Hint: { } hint } => hint,
        { SqlState: PostgresErrorCodes.InsufficientPrivilege } => "A proposal grants no access: ask the owner for the privilege or the row security policy.",
        _ => "Nothing was kept. Correct the SQL and propose it again.",
    };

    // PostgreSQL counts characters from 1, and .NET needs two chars for some.
    private static (int Line, int Column) PlaceOf(string sql, int position)
    {
        var (line, column) = (1, 1);
        foreach (var character in sql.EnumerateRunes().Take(position - 1))
            (line, column) = character.Value == '\n' ? (line + 1, 1) : (line, column + 1);
        return (line, column);
    }
}
