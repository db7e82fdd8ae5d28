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

/// <summary>Who finishes a request once it is approved.</summary>
[JsonConverter(typeof(LowerCase<OnApproval>))]
public enum OnApproval
{
    /// <summary>Its requester, by sending it again.</summary>
    Wait,

    /// <summary>The worker, as the requester's role.</summary>
    Apply,
}

/// <summary>Where the code of a new row comes from, unless the table generates it.</summary>
[JsonConverter(typeof(LowerCase<CodeSource>))]
public enum CodeSource
{
    /// <summary>Its permit names it.</summary>
    Request,

    /// <summary>The program that inserts the row may make it up.</summary>
    Client,
}
