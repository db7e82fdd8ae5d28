using System.Text.Json.Serialization;

namespace PgPermit;

/// <summary>A sign-in for the HTTP API and the console, standing for one database role.</summary>
public sealed record Token
{
    /// <summary>Names the token. It is no secret.</summary>
    public Guid TokenId { get; init; }

    /// <summary>The secret, only in the result of creating it.</summary>
    [JsonPropertyName("token")]
    public string? Secret { get; init; }

    /// <summary>The role that it stands for.</summary>
    public required string Role { get; init; }

    /// <summary>Who made it. They count as the same person as its role.</summary>
    public required string MintedBy { get; init; }

    /// <summary>What it is for.</summary>
    public string? Label { get; init; }

    /// <summary>VALID, EXPIRED or REVOKED; SUSPENDED while its maker cannot log in, or cannot become its role.</summary>
    public required string Status { get; init; }

    /// <summary>When it was made.</summary>
    public DateTimeOffset CreatedAt { get; init; }

    /// <summary>When it stops working.</summary>
    public DateTimeOffset ExpiresAt { get; init; }
}
