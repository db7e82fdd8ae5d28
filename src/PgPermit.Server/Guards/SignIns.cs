using Microsoft.AspNetCore.Http;

namespace PgPermit.Server.Guards;

/// <summary>Asks the database whom a token stands for. It asks at every request, so that revoking takes effect at once.</summary>
internal sealed class SignIns(PgPermitClient server, SignInLimit limit)
{
    // PostgreSQL takes an empty setting for no token at all, and refuses some characters with another error.
    public static bool IsWellFormed(string token) => token.Length is > 0 and <= 200 && token.All(c => c is > ' ' and <= '~');

    /// <summary>Null if the token is not valid, or not of the kind that this door takes.</summary>
    public async Task<Visit?> TryAsync(HttpContext context, string token, bool asSession)
    {
        var address = context.Connection.RemoteIpAddress;
        var fingerprint = SignInLimit.Fingerprint(token);
        if (limit.WaitFor(address, fingerprint) is { } wait)
            throw SignInLimit.TooMany(context, wait);

        if (IsWellFormed(token) && Sessions.IsSession(token) == asSession)
        {
            try
            {
                var client = server.WithToken(token);
                var caller = await client.Access.WhoAmIAsync(context.RequestAborted);
                limit.Succeeded(fingerprint);
                return new(context, client, caller);
            }
            catch (PgPermitException e) when (e.Error == PgPermitError.InvalidToken)
            {
                // Counted below.
            }
        }

        limit.Failed(address, fingerprint);
        return null;
    }
}
