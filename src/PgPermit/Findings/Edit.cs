namespace PgPermit;

/// <summary>The record that a guard let a row be changed or removed.</summary>
public sealed record Edit
{
    /// <summary>The edit's id, which is also its event's.</summary>
    public long Id { get; init; }

    /// <summary>The collection.</summary>
    public required string CollectionName { get; init; }

    /// <summary>The row's code. Null if it had none.</summary>
    public string? EntityCode { get; init; }

    /// <summary>A change, or a removal.</summary>
    public Operation Operation { get; init; }

    /// <summary>The columns that changed: the guarded ones, and those that its permit names.</summary>
    public required IReadOnlyList<string> Columns { get; init; }

    /// <summary>When.</summary>
    public DateTimeOffset RecordedAt { get; init; }

    /// <summary>How.</summary>
    public BirthPath Path { get; init; }

    /// <summary>The role that wrote.</summary>
    public required string Principal { get; init; }

    /// <summary>The row's birth. Null if it was an orphan.</summary>
    public long? BirthId { get; init; }

    /// <summary>Its permit.</summary>
    public Guid? PermitId { get; init; }

    /// <summary>Its window or grant.</summary>
    public Guid? ExceptionId { get; init; }

    /// <summary>The tool or application that it came from.</summary>
    public string? DotOrigin { get; init; }
}

/// <summary>That a row was found changed or removed past its guards.</summary>
public sealed record Drift
{
    /// <summary>The guarded columns that differed from what was last allowed. None if the row was gone.</summary>
    public required IReadOnlyList<string> Columns { get; init; }

    /// <summary>Whether the table had been in mode off since its rows were last compared.</summary>
    public bool WhileOff { get; init; }

    /// <summary>When it was first seen.</summary>
    public DateTimeOffset FoundAt { get; init; }

    /// <summary>When an admin accepted it.</summary>
    public DateTimeOffset? AcceptedAt { get; init; }

    /// <summary>That admin.</summary>
    public string? AcceptedBy { get; init; }

    /// <summary>Why.</summary>
    public string? Reason { get; init; }
}
