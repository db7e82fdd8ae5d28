using Npgsql;

namespace PgPermit.Server;

/// <summary>Tells of each cause once while an activity keeps failing, and once more when it works again.</summary>
internal sealed class TroubleLog(Action<string> log)
{
    private const int MaxCauses = 5;

    private readonly Dictionary<string, HashSet<string>> _told = [];

    public void Failed(string activity, Exception e) => Failed(activity, e switch
    {
        PgPermitException { Error: not PgPermitError.OutcomeUnknown } refusal => $"{refusal.Message}. {refusal.Hint}",
        PostgresException { InvariantSeverity: "ERROR" } error => $"{error.MessageText} ({error.SqlState})",
        // A restart goes through several of these, which all mean the same.
        PostgresException { IsTransient: false } error => $"the database refuses the connection: {error.MessageText}",
        NpgsqlException or PgPermitException or OperationCanceledException or TimeoutException => "the database does not answer; trying again",
        _ => $"{e.GetType().Name}: {e.Message}",
    });

    public void Failed(string activity, string cause)
    {
        lock (_told)
        {
            if (!_told.TryGetValue(activity, out var causes))
                _told[activity] = causes = [];
            if (causes.Count < MaxCauses && causes.Add(cause))
                log($"{activity}: {cause}");
        }
    }

    public void Worked(string activity)
    {
        lock (_told)
        {
            if (_told.Remove(activity))
                log($"{activity}: works again");
        }
    }
}
