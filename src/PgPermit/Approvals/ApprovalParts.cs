using System.Text.Json;

namespace PgPermit;

/// <summary>What a request does to one collection, and how far that collection's approvers have come.</summary>
public sealed record ApprovalEffect : CollectionEffect
{
    /// <summary>How many approvers the collection's policy asks for. 0 if none.</summary>
    public int ApprovalsNeeded { get; init; }

    /// <summary>How many votes count for it so far.</summary>
    public int ApprovalsGiven { get; init; }
}

/// <summary>What a proposal writes to an unprotected table. The counts are its requester's claim.</summary>
public sealed record OtherTable
{
    /// <summary>The table.</summary>
    public required string TableName { get; init; }

    /// <summary>How many rows were inserted.</summary>
    public long Added { get; init; }

    /// <summary>How many were updated.</summary>
    public long Changed { get; init; }

    /// <summary>How many were deleted.</summary>
    public long Removed { get; init; }

    /// <summary>Whether its direct writes will not be made.</summary>
    public bool IsLeftOut { get; init; }
}

/// <summary>Values that a proposal writes, and later overwrites or removes. They never commit, but the table's triggers see them.</summary>
public sealed record InterimValues
{
    /// <summary>The row's collection.</summary>
    public required string CollectionName { get; init; }

    /// <summary>Its code.</summary>
    public string? EntityCode { get; init; }

    /// <summary>An object of column names and values.</summary>
    public JsonElement? Values { get; init; }
}

/// <summary>The earlier request that a request corrects.</summary>
public sealed record ReplacedRequest
{
    /// <summary>Its id.</summary>
    public Guid ApprovalId { get; init; }

    /// <summary>Where it stands.</summary>
    public ApprovalStatus Status { get; init; }

    /// <summary>The vote that ended it, if it was denied.</summary>
    public Vote? Denial { get; init; }
}
