namespace PgPermit;

/// <summary>What a database has installed.</summary>
public sealed record Installation
{
    /// <summary>The release, such as 1.0.0.</summary>
    public required string Release { get; init; }

    /// <summary>The number of the storage format.</summary>
    public int Format { get; init; }

    /// <summary>Tells this installation from others. It survives dumps and upgrades.</summary>
    public Guid InstallationId { get; init; }

    /// <summary>Whether this call changed anything.</summary>
    public bool Changed { get; init; }

    /// <summary>What this install has to warn of, such as backups that will stop, each with its remedy.</summary>
    public IReadOnlyList<string> Warnings { get => field ?? []; init; }
}

/// <summary>What an uninstall did.</summary>
public sealed record Removal
{
    /// <summary>The collections whose gates came off.</summary>
    public required IReadOnlyList<string> Unprotected { get; init; }

    /// <summary>Whether the schema and its history were dropped.</summary>
    public bool Purged { get; init; }
}
