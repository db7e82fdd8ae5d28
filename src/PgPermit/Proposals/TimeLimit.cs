using System.Diagnostics;
using System.Globalization;
using Npgsql;

namespace PgPermit;

/// <summary>Bounds the statement that files a proposal, which holds row locks for as long as it runs.</summary>
internal static class TimeLimit
{
    private static readonly TimeSpan Default = TimeSpan.FromMinutes(1);

    // statement_timeout is a 32-bit number of milliseconds.
    private static readonly TimeSpan Longest = TimeSpan.FromDays(24);

    public static void Check(TimeSpan? limit)
    {
        if (limit <= TimeSpan.Zero || limit > Longest)
            throw new PgPermitException(PgPermitError.InvalidArgument, "the time limit must be above zero, and at most 24 days", "The default is 1 minute.");
    }

    // A function cannot limit itself: PostgreSQL starts the clock when the statement begins.
    public static async Task<T> RunAsync<T>(Work work, TimeSpan? wanted, Func<Task<T>> statement)
    {
        var ofSession = TimeSpan.FromMilliseconds(await work.OneAsync<int>(
            $"SELECT pg_catalog.to_jsonb(setting::integer) FROM pg_catalog.pg_settings WHERE name = 'statement_timeout'").ConfigureAwait(false));
        var limit = wanted ?? (ofSession > TimeSpan.Zero && ofSession < Default ? ofSession : Default);
        await SetAsync(work, limit).ConfigureAwait(false);

        var running = Stopwatch.StartNew();
        try
        {
            var result = await statement().ConfigureAwait(false);

            // The transaction may be the caller's, and go on.
            await SetAsync(work, ofSession).ConfigureAwait(false);
            return result;
        }
        catch (PostgresException e) when (e.SqlState == PostgresErrorCodes.QueryCanceled && running.Elapsed >= limit * 0.99)
        {
            // pg_cancel_backend gives the same SQLSTATE, so only the clock tells the two apart.
            throw new PgPermitException(
                PgPermitError.LimitExceeded,
                string.Create(CultureInfo.InvariantCulture, $"the proposal was stopped at its time limit of {limit.TotalSeconds:0.###} s"),
                "Nothing was kept. Propose less at once, or raise the limit with --time-limit (in the library: TimeLimit).",
                e);
        }
    }

    private static Task SetAsync(Work work, TimeSpan limit) =>
        work.ExecuteAsync($"SELECT pg_catalog.set_config('statement_timeout', {(long)Math.Ceiling(limit.TotalMilliseconds)}::text, true)");
}
