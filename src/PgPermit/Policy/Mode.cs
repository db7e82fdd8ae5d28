using System.Text.Json.Serialization;

namespace PgPermit;

/// <summary>How strict a collection's gate is.</summary>
[JsonConverter(typeof(LowerCase<Mode>))]
public enum Mode
{
    /// <summary>Births are recorded.</summary>
    Off,

    /// <summary>Rows without a permit are admitted and reported as violations.</summary>
    Warning,

    /// <summary>Rows without a permit are refused.</summary>
    Blocking,
}

/// <summary>Whether permits need approval.</summary>
[JsonConverter(typeof(LowerCase<GovernanceRole>))]
public enum GovernanceRole
{
    /// <summary>Each permit needs approval.</summary>
    Governed,

    /// <summary>A permit, but no approval.</summary>
    Observed,

    /// <summary>A permit, but no approval; weaker than observed.</summary>
    Excluded,
}
