namespace PgPermit;

/// <summary>Installs and removes the schema <c>pgpermit</c>.</summary>
public sealed class SchemaClient
{
    private readonly Database _database;

    internal SchemaClient(Database database) => _database = database;

    /// <summary>The install as one SQL statement, for another migration tool to run.</summary>
    public static string Script => InstallScript.Build();

    /// <summary>Installs, upgrades or repairs the schema, in one transaction. The installing role becomes admin.</summary>
    public Task<Installation> InstallAsync(CancellationToken cancellation = default) => _database.RunAsync(Purpose.Change, InstallAsync, cancellation);

    /// <summary>Installs and rolls back, to learn whether it would work and what it would warn of.</summary>
    public Task<Installation> RehearseInstallAsync(CancellationToken cancellation = default) =>
        _database.RunAsync(Purpose.Rehearse, InstallAsync, cancellation);

    /// <summary>Empties a new installation for a data-only restore, after which an install makes the gates.</summary>
    public Task PrepareForRestoreAsync(CancellationToken cancellation = default) =>
        _database.RunAsync(Purpose.Change, work => work.ReadAsync($"SELECT pgpermit.fn_prepare_for_restore()", _ => true), cancellation);

    /// <summary>What is installed.</summary>
    public Task<Installation> GetAsync(CancellationToken cancellation = default) =>
        _database.ReadOneAsync<Installation>($"SELECT pgpermit.fn_version()", cancellation);

    /// <summary>Takes the gate off every table. With <paramref name="purge"/>, also destroys all history.</summary>
    public Task<Removal> UninstallAsync(bool purge = false, CancellationToken cancellation = default) =>
        _database.ChangeAsync<Removal>($"SELECT pgpermit.fn_uninstall({purge})", cancellation);

    private static async Task<Installation> InstallAsync(Work work)
    {
        var warnings = await work.ExecuteForWarningsAsync(Script).ConfigureAwait(false);
        return await work.OneAsync<Installation>($"SELECT pgpermit.fn_version()").ConfigureAwait(false) with { Warnings = warnings };
    }
}
