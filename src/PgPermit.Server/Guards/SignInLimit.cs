using System.Globalization;
using System.Net;
using System.Security.Cryptography;
using System.Text;
using Microsoft.AspNetCore.Http;
using PgPermit.Server.Api;

namespace PgPermit.Server.Guards;

/// <summary>
/// Keeps bad tokens off the database. In a minute, one address may fail with ten tokens, ten times each. Counting tokens
/// keeps one client that retries an expired token from shutting out its neighbours, and a token that worked last time
/// is never held up. Addresses share a fixed number of counters, so no flood can grow them. For passwords, a role
/// counts as a token does.
/// </summary>
internal sealed class SignInLimit(TimeProvider clock)
{
    public const int Failures = 10;
    public const int Counters = 1024;
    public static readonly TimeSpan Window = TimeSpan.FromMinutes(1);

    private const int MostProven = 10_000;

    private readonly Counter?[] _counters = new Counter?[Counters];
    private readonly HashSet<string> _proven = [];
    private readonly Lock _lock = new();

    /// <summary>How many failed tokens are held in memory.</summary>
    public int Remembered => _counters.Sum(counter => counter?.Tokens.Count ?? 0);

    public static string Fingerprint(string text) => Convert.ToHexString(SHA256.HashData(Encoding.UTF8.GetBytes(text)));

    public static ProblemException TooMany(HttpContext context, TimeSpan wait)
    {
        var seconds = Math.Ceiling(wait.TotalSeconds).ToString(CultureInfo.InvariantCulture);
        context.Response.Headers.RetryAfter = seconds;
        return new(429, "too_many_sign_ins", "sign_in", "too many sign-ins have failed", $"Check what you sign in with, and try again in {seconds} s.");
    }

    /// <summary>Like <see cref="WaitFor"/>, but counts the attempt as failed beforehand, so that guesses cannot pass the limit all at once.</summary>
    public TimeSpan? Charge(IPAddress? address, string role)
    {
        lock (_lock)
        {
            var wait = WaitFor(address, role);
            if (wait is null)
                Failed(address, role);
            return wait;
        }
    }

    public void Refund(IPAddress? address, string role)
    {
        lock (_lock)
        {
            var tokens = CounterOf(address).Tokens;
            if (tokens.Remove(role, out var failures) && failures > 1)
                tokens[role] = failures - 1;
        }
    }

    /// <summary>How long this attempt has to wait, or null if it may go ahead.</summary>
    public TimeSpan? WaitFor(IPAddress? address, string token)
    {
        lock (_lock)
        {
            var counter = CounterOf(address);
            return !_proven.Contains(token) && (counter.Tokens.Count >= Failures || counter.Tokens.GetValueOrDefault(token) >= Failures)
                ? Window - clock.GetElapsedTime(counter.Since)
                : null;
        }
    }

    public void Succeeded(string token)
    {
        lock (_lock)
        {
            if (_proven.Count >= MostProven)
                _proven.Clear();
            _proven.Add(token);
        }
    }

    public void Failed(IPAddress? address, string token)
    {
        lock (_lock)
        {
            _proven.Remove(token);
            var tokens = CounterOf(address).Tokens;
            if (tokens.Count < Failures)
                tokens[token] = tokens.GetValueOrDefault(token) + 1;
        }
    }

    private Counter CounterOf(IPAddress? address)
    {
        // One IPv6 client commonly has a whole /64.
        var bytes = (address is { IsIPv4MappedToIPv6: true } ? address.MapToIPv4() : address)?.GetAddressBytes() ?? [];
        var hash = default(HashCode);
        hash.AddBytes(bytes.AsSpan(0, Math.Min(bytes.Length, 8)));
        ref var counter = ref _counters[(uint)hash.ToHashCode() % Counters];
        if (counter is null || clock.GetElapsedTime(counter.Since) >= Window)
            counter = new(clock.GetTimestamp(), []);
        return counter;
    }

    private sealed record Counter(long Since, Dictionary<string, int> Tokens);
}
