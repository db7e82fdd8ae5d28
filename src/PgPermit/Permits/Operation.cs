using System.Text.Json.Serialization;

namespace PgPermit;

/// <summary>What a permit allows.</summary>
[JsonConverter(typeof(LowerCase<Operation>))]
public enum Operation
{
    /// <summary>Inserting a row.</summary>
    Birth,

    /// <summary>Updating a row, where columns are guarded.</summary>
    Change,

    /// <summary>Deleting a row, where that is guarded.</summary>
    Remove,
}
