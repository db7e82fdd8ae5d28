namespace PgPermit;

/// <summary>What one request may hold. The database enforces these; a reader may use them to stop early.</summary>
public static class Limits
{
    /// <summary>The size of one row, as UTF-8 JSON.</summary>
    public static int RowBytes => 1024 * 1024;

    /// <summary>How deep a row's JSON may nest, the row's own object included.</summary>
    public static int JsonDepth => 64;

    /// <summary>The number of rows in one request.</summary>
    public static int RowsPerRequest => 5_000_000;

    // Spares sending what the database would refuse.
    internal static void CheckRow(string? json, int? line)
    {
        if (json?.Length > RowBytes)
        {
            throw new PgPermitException(
                PgPermitError.LimitExceeded, $"the row{(line is null ? "" : $" on line {line}")} is larger than 1 MiB", "Keep large values out of the permit.")
            {
                Step = "validate",
            };
        }
    }
}
