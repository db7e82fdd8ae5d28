namespace PgPermit;

/// <summary>The columns of a home-made registry, where their names are not those of <c>birth_registry</c>.</summary>
public sealed record RegistryColumns
{
    /// <summary>Default: <c>collection_name</c>.</summary>
    public string? Collection { get; init; }

    /// <summary>Default: <c>entity_code</c>.</summary>
    public string? Code { get; init; }

    /// <summary>Default: <c>born_at</c>.</summary>
    public string? BornAt { get; init; }

    /// <summary>Default: <c>dot_origin</c>.</summary>
    public string? Origin { get; init; }

    /// <summary>Default: <c>species_code</c>.</summary>
    public string? Species { get; init; }

    /// <summary>Default: <c>composition_level</c>.</summary>
    public string? CompositionLevel { get; init; }

    /// <summary>Default: <c>governance_role</c>.</summary>
    public string? Role { get; init; }
}

/// <summary>What was taken over from a home-made registry.</summary>
public sealed record Adoption
{
    /// <summary>The registry's table.</summary>
    public required string Source { get; init; }

    /// <summary>The protected collections that it knows.</summary>
    public required IReadOnlyList<CollectionAdoption> Collections { get; init; }

    /// <summary>Those that it lists, but that are not protected.</summary>
    public required IReadOnlyList<SkippedName> Skipped { get; init; }

    /// <summary>Statements that would disable its triggers. They were not run.</summary>
    public required IReadOnlyList<string> DisableSql { get; init; }

    /// <summary>Statements that undo those.</summary>
    public required IReadOnlyList<string> EnableSql { get; init; }
}

/// <summary>What was taken over for one collection.</summary>
public sealed record CollectionAdoption
{
    /// <summary>The collection.</summary>
    public required string CollectionName { get; init; }

    /// <summary>Its entries in the registry.</summary>
    public long Entries { get; init; }

    /// <summary>Births that this call added or gave their dates and origins.</summary>
    public long Adopted { get; init; }

    /// <summary>Rows that had no birth after the cutoff, and were registered as violations.</summary>
    public long Violations { get; init; }

    /// <summary>Rows that the registry lacks because it has their code under another collection.</summary>
    public long LostCount { get; init; }

    /// <summary>The first 100 of those.</summary>
    public required IReadOnlyList<LostBirth> Lost { get; init; }
}

/// <summary>A birth that a key on the code alone had lost.</summary>
public sealed record LostBirth
{
    /// <summary>The code.</summary>
    public required string EntityCode { get; init; }

    /// <summary>The collection that has it in the registry.</summary>
    public required string RegisteredUnder { get; init; }
}

/// <summary>A name in the registry that is no protected collection.</summary>
public sealed record SkippedName
{
    /// <summary>The name.</summary>
    public string? CollectionName { get; init; }

    /// <summary>Its entries.</summary>
    public long Entries { get; init; }
}
