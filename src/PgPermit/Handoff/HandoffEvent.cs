using System.Text.Json;

namespace PgPermit;

/// <summary>Something that happened, such as a birth. It may be delivered more than once.</summary>
public sealed record HandoffEvent
{
    /// <summary>Names this event and never another, also after a restore or a failover. Remember this to tell repeats.</summary>
    public string Id { get => field ?? ""; init; }

    /// <summary>Its number, which a restore or a failover can give out again. A lower one can arrive after a higher one.</summary>
    public long EventId { get; init; }

    /// <summary>A registered type, such as <c>handoff.object_born</c>.</summary>
    public required string Type { get; init; }

    /// <summary>The collection concerned, if there is one.</summary>
    public string? CollectionName { get; init; }

    /// <summary>The row's code, the id of the approval or grant, or the kind of finding.</summary>
    public string? Subject { get; init; }

    /// <summary>When it happened.</summary>
    public DateTimeOffset OccurredAt { get; init; }

    /// <summary>The facts, which depend on the type.</summary>
    public JsonElement Data { get; init; }
}

/// <summary>A registered kind of event.</summary>
public sealed record EventType
{
    /// <summary>Its name.</summary>
    public required string Type { get; init; }

    /// <summary>What it tells of.</summary>
    public required string Description { get; init; }

    /// <summary>While false, its events are captured and held.</summary>
    public bool IsActive { get; init; }
}

/// <summary>An event that a subscriber was not given within its attempts.</summary>
public sealed record DeadLetter
{
    /// <summary>The subscriber's name.</summary>
    public required string Subscriber { get; init; }

    /// <summary>The event.</summary>
    public required HandoffEvent Event { get; init; }

    /// <summary>How often it was tried.</summary>
    public int Attempts { get; init; }

    /// <summary>Why the last attempt failed.</summary>
    public required string LastError { get; init; }

    /// <summary>When the last attempt failed.</summary>
    public DateTimeOffset FailedAt { get; init; }
}

internal sealed record EventPage(IReadOnlyList<HandoffEvent> Events, string NextAfter);
