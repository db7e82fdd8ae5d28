namespace PgPermit;

/// <summary>What came of a request for one row or many.</summary>
public sealed record Admission
{
    /// <summary>
    /// Requested: waiting for approval. Reserved: ready for a plain INSERT. Finalized: admitted. Consumed: admitted in the
    /// caller's transaction. For a dry run, what it would have been.
    /// </summary>
    public PermitStatus Status { get; init; }

    /// <summary>The permit, for one row. Null if a dry run made it.</summary>
    public Guid? PermitId { get; init; }

    /// <summary>The approval, if one is needed. Null if a dry run made it.</summary>
    public Guid? ApprovalId { get; init; }

    /// <summary>What was asked for.</summary>
    public Operation Operation { get; init; }

    /// <summary>The collection.</summary>
    public required string CollectionName { get; init; }

    /// <summary>The code, for one row. If the table generates it, only once the row is kept.</summary>
    public string? EntityCode { get; init; }

    /// <summary>Whether everything had been done before, or was so already, so that nothing was written.</summary>
    public bool Replayed { get; init; }

    /// <summary>Whether this was a dry run, so that nothing was kept.</summary>
    public bool DryRun { get; init; }

    /// <summary>Until when the permit waits, or can be used. For many rows that are not inserted yet, the earliest.</summary>
    public DateTimeOffset? ExpiresAt { get; init; }

    /// <summary>For one row: the request's key.</summary>
    public string? IdempotencyKey { get; init; }

    /// <summary>For one row: its birth.</summary>
    public long? BirthId { get; init; }

    /// <summary>How many rows the request has.</summary>
    public int Rows { get; init; }

    /// <summary>How many of them had been admitted before, or are already as a change or a removal would have them.</summary>
    public int ReplayedRows { get; init; }

    /// <summary>How many of the others are changes.</summary>
    public int ChangedRows { get; init; }

    /// <summary>Whether the table makes up codes for any of them.</summary>
    public bool GeneratesCodes { get; init; }

    /// <summary>Kinds of problems that the collection is already known to have.</summary>
    public required IReadOnlyList<string> Warnings { get; init; }

    internal IReadOnlyList<(int Line, Guid PermitId)> Permits { get; init; } = [];
}

/// <summary>One row of a request for many.</summary>
public sealed record AdmittedRow
{
    /// <summary>Where it stood in its source.</summary>
    public int Line { get; init; }

    /// <summary>Its permit. Empty for a row that needed no change.</summary>
    public Guid PermitId { get; init; }

    /// <summary>Its code, once it is inserted.</summary>
    public string? EntityCode { get; init; }
}
