using System.Text.Json.Serialization;

namespace PgPermit;

/// <summary>How much a finding matters.</summary>
[JsonConverter(typeof(LowerCase<Severity>))]
public enum Severity
{
    /// <summary>Worth knowing. All is still well.</summary>
    Info,

    /// <summary>Someone should look.</summary>
    Warning,

    /// <summary>The gate is or was open.</summary>
    Critical,
}

/// <summary>Where a finding stands.</summary>
[JsonConverter(typeof(LowerCase<FindingStatus>))]
public enum FindingStatus
{
    /// <summary>Its cause is there.</summary>
    Open,

    /// <summary>Its cause is there, and an admin has accepted that.</summary>
    Acknowledged,

    /// <summary>It is over.</summary>
    Closed,
}

/// <summary>One kind of problem in one collection.</summary>
public sealed record Finding
{
    /// <summary>Such as <c>orphans</c>, <c>violation</c> or <c>tampered_gate</c>.</summary>
    public required string Kind { get; init; }

    /// <summary>The collection. Null if it concerns pgpermit as a whole.</summary>
    public string? CollectionName { get; init; }

    /// <summary>How much it matters.</summary>
    public Severity Severity { get; init; }

    /// <summary>Where it stands.</summary>
    public FindingStatus Status { get; init; }

    /// <summary>How many rows or objects have the problem.</summary>
    public long Count { get; init; }

    /// <summary>Up to five of them.</summary>
    public required IReadOnlyList<string> Samples { get; init; }

    /// <summary>The problem, in a sentence.</summary>
    public required string Summary { get; init; }

    /// <summary>What to do.</summary>
    public required string Repair { get; init; }

    /// <summary>When it was first seen.</summary>
    public DateTimeOffset? OpenedAt { get; init; }

    /// <summary>When it closed.</summary>
    public DateTimeOffset? ClosedAt { get; init; }

    /// <summary>Who accepted it.</summary>
    public string? AcknowledgedBy { get; init; }

    /// <summary>Why.</summary>
    public string? AcknowledgedReason { get; init; }
}

/// <summary>The result of checking everything exactly.</summary>
public sealed record Verification
{
    /// <summary>Whether there is no problem.</summary>
    public bool IsClean { get; init; }

    /// <summary>How many collections were checked.</summary>
    public int Collections { get; init; }

    /// <summary>What is wrong, each with its repair.</summary>
    public required IReadOnlyList<Finding> Problems { get; init; }
}
