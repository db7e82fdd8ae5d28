using System.Text.Json.Serialization;

namespace PgPermit;

/// <summary>The service that shows a subscriber's events to a person.</summary>
[JsonConverter(typeof(LowerCase<MessageFormat>))]
public enum MessageFormat
{
    /// <summary>An incoming webhook of Slack.</summary>
    Slack,

    /// <summary>A topic of ntfy.</summary>
    Ntfy,
}

/// <summary>A receiver of events, with a durable position of its own.</summary>
public sealed record Subscriber
{
    /// <summary>Its name.</summary>
    public required string Name { get; init; }

    /// <summary>A webhook's scheme, host and port; the rest of its URL may hold a credential. Null for one that pulls.</summary>
    public string? Origin { get; init; }

    /// <summary>Set if it gets messages for a person.</summary>
    public MessageFormat? Format { get; init; }

    /// <summary>Where their links lead.</summary>
    public string? ConsoleUrl { get; init; }

    /// <summary>The role that may read and acknowledge, besides admins.</summary>
    public string? Reader { get; init; }

    /// <summary>The event types that it receives; null for all.</summary>
    public IReadOnlyList<string>? Types { get; init; }

    /// <summary>The collections whose events it receives; null for all.</summary>
    public IReadOnlyList<string>? Collections { get; init; }

    /// <summary>Whether its acknowledgement is what covers a birth.</summary>
    public bool IsGovernance { get; init; }

    /// <summary>While true, its events wait.</summary>
    public bool IsPaused { get; init; }

    /// <summary>Undelivered events, counted up to 100,000.</summary>
    public long Pending { get; init; }

    /// <summary>Events that were given up on.</summary>
    public long DeadLetters { get; init; }

    /// <summary>When the oldest undelivered event happened.</summary>
    public DateTimeOffset? OldestPendingAt { get; init; }

    /// <summary>When an event last reached it.</summary>
    public DateTimeOffset? DeliveredAt { get; init; }

    /// <summary>What has gone wrong since then.</summary>
    public string? LastError { get; init; }
}

/// <summary>What a new subscriber receives, and how.</summary>
public sealed record SubscriberOptions
{
    /// <summary>Makes it a webhook, to which the worker posts.</summary>
    public string? Url { get; init; }

    /// <summary>For a webhook: the SHA-256 of its signing secret's text, in lower-case hexadecimal.</summary>
    public string? SecretDigest { get; init; }

    /// <summary>Makes the webhook's events short, unsigned messages for a person: from now on, and by default only what needs one.</summary>
    public MessageFormat? Format { get; init; }

    /// <summary>For messages: the console's address, as that person reaches it.</summary>
    public string? ConsoleUrl { get; init; }

    /// <summary>For one that pulls: the role that may read and acknowledge, besides admins.</summary>
    public string? Reader { get; init; }

    /// <summary>Only these event types.</summary>
    public IReadOnlyList<string>? Types { get; init; }

    /// <summary>Only events of these collections.</summary>
    public IReadOnlyList<string>? Collections { get; init; }

    /// <summary>Makes it the one subscriber whose acknowledgement covers a birth.</summary>
    public bool IsGovernance { get; init; }

    /// <summary>Leaves out the events that have committed already.</summary>
    public bool FromNow { get; init; }

    /// <summary>How long a webhook may take to answer. 15 seconds by default.</summary>
    public TimeSpan? Timeout { get; init; }

    /// <summary>How often an event is tried before it is a dead letter. 10 by default.</summary>
    public int? MaxAttempts { get; init; }

    /// <summary>The wait before an event's second attempt, which then triples each time. 5 seconds by default.</summary>
    public TimeSpan? RetryDelay { get; init; }
}
