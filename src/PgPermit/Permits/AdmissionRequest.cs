namespace PgPermit;

/// <summary>What all rows of a request have in common.</summary>
public record RequestOptions
{
    /// <summary>The collection, or its table.</summary>
    public required string Collection { get; init; }

    /// <summary>What is asked for. Default: a birth.</summary>
    public Operation Operation { get; init; }

    /// <summary>For a birth of many rows: those that exist with other values are changed.</summary>
    public bool OrChange { get; init; }

    /// <summary>Who is acting, as a label. Default: the principal.</summary>
    public string? Actor { get; init; }

    /// <summary>The species, among those that the policy allows.</summary>
    public string? Species { get; init; }

    /// <summary>A stricter role than the collection's.</summary>
    public GovernanceRole? Role { get; init; }

    /// <summary>The approval that this request is expected to have.</summary>
    public Guid? ApprovalId { get; init; }

    /// <summary>Makes this a new request even if its values were sent before.</summary>
    public string? Key { get; init; }

    /// <summary>The program that asks.</summary>
    public string? Tool { get; init; }

    /// <summary>How long a reserved permit lasts. The policy caps it.</summary>
    public TimeSpan? Ttl { get; init; }

    /// <summary>Why it is asked, for approvers. It is no part of the request's identity, and the first one given stays.</summary>
    public string? Reason { get; init; }

    /// <summary>An earlier request of the caller's that this one corrects. It is withdrawn, and approvers see it with its denial.</summary>
    public Guid? Replaces { get; init; }

    /// <summary>How long to wait for the decision. Once approved, the request is finished; it is never filed anew.</summary>
    public TimeSpan? Wait { get; init; }

    /// <summary>Run every check, then keep nothing.</summary>
    public bool DryRun { get; init; }
}

/// <summary>A request for one row.</summary>
public sealed record AdmissionRequest : RequestOptions
{
    /// <summary>The row's code. It may be in the payload instead, or be left to the table.</summary>
    public string? Code { get; init; }

    /// <summary>A value for the collection's name column.</summary>
    public string? Name { get; init; }

    /// <summary>A JSON object of column names and values. The permit binds exactly these.</summary>
    public string? Payload { get; init; }
}
