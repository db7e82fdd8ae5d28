using System.Text.Json.Serialization;

namespace PgPermit;

/// <summary>What a backfill is doing.</summary>
[JsonConverter(typeof(LowerCase<BackfillPhase>))]
public enum BackfillPhase
{
    /// <summary>Walking the table and registering rows.</summary>
    Seeding,

    /// <summary>Retiring births that have no row.</summary>
    Reconciling,

    /// <summary>Coming back for rows that were being written.</summary>
    Incremental,

    /// <summary>Finished.</summary>
    Done,
}

/// <summary>How far a backfill has come, over all its runs.</summary>
public sealed record BackfillProgress
{
    /// <summary>The collection.</summary>
    public required string CollectionName { get; init; }

    /// <summary>What it is doing.</summary>
    public BackfillPhase Phase { get; init; }

    /// <summary>Its births' origin is <c>BACKFILL:</c> and this.</summary>
    public required string Label { get; init; }

    /// <summary>Rows looked at.</summary>
    public long Scanned { get; init; }

    /// <summary>Rows in the table, by its statistics.</summary>
    public long EstimatedRows { get; init; }

    /// <summary>Births added.</summary>
    public long Registered { get; init; }

    /// <summary>How many of those came after the cutoff, and so are violations.</summary>
    public long Violations { get; init; }

    /// <summary>Births retired for lack of a row.</summary>
    public long Retired { get; init; }

    /// <summary>When it began.</summary>
    public DateTimeOffset StartedAt { get; init; }
}
