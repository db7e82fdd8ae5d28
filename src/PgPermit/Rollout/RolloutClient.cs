namespace PgPermit;

/// <summary>Takes a collection from mode off to blocking, and back.</summary>
public sealed class RolloutClient
{
    private readonly Database _database;

    internal RolloutClient(Database database) => _database = database;

    /// <summary>
    /// Registers rows that have no birth, takes guards' baselines and retires births that have no row, in short transactions.
    /// If it is cut off, the next call goes on where it stopped.
    /// </summary>
    public async Task<BackfillProgress> BackfillAsync(
        string collection,
        string? label = null,
        int? batchSize = null,
        IProgress<BackfillProgress>? progress = null,
        CancellationToken cancellation = default)
    {
        BackfillProgress state;
        do
        {
            state = await _database.ChangeAsync<BackfillProgress>(
                $"SELECT pgpermit.fn_backfill_step({collection}, {label}, {batchSize})", cancellation).ConfigureAwait(false);
            progress?.Report(state);
        }
        while (state.Phase != BackfillPhase.Done);
        return state;
    }

    /// <summary>Switches the mode. Leaving mode off sets the cutoff, which needs a collection without orphans.</summary>
    public Task<PolicyOutcome> SetModeAsync(string collection, Mode mode, string reason, CancellationToken cancellation = default) =>
        _database.ChangeAsync<PolicyOutcome>(
            $"SELECT pgpermit.fn_rollout({collection}, {PgPermitJson.Word(mode)}, {reason})", cancellation);

    /// <summary>Copies a home-made registry's births for the protected collections, and leaves that table as it is.</summary>
    public Task<Adoption> AdoptAsync(string table, RegistryColumns? columns = null, CancellationToken cancellation = default)
    {
        var names = System.Text.Json.JsonSerializer.Serialize(columns ?? new(), PgPermitJson.TypeInfo<RegistryColumns>());
        return _database.ChangeAsync<Adoption>($"SELECT pgpermit.fn_adopt({table}, {names}::jsonb)", cancellation);
    }

    /// <summary>Moves a birth from a code that a migration has changed, such as an enum's label, to the row's new one.</summary>
    public Task<Birth> RecodeAsync(string collection, string oldCode, string newCode, string reason, CancellationToken cancellation = default) =>
        _database.ChangeAsync<Birth>($"SELECT pgpermit.fn_birth_recode({collection}, {oldCode}, {newCode}, {reason})", cancellation);
}
