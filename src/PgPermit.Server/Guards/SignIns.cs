using System.Globalization;
using System.Security.Cryptography;
using System.Text;
using Microsoft.AspNetCore.Http;
using PgPermit.Server.Api;

namespace PgPermit.Server.Guards;

/// <summary>Asks the database whom a token stands for. It asks at every request, so that revoking takes effect at once.</summary>
internal sealed class SignIns(PgPermitClient server, SignInLimit limit)
{
    /// <summary>Null if the token is not valid.</summary>
    public async Task<Visit?> TryAsync(HttpContext context, string token)
    {
        var address = context.Connection.RemoteIpAddress;
        var fingerprint = Convert.ToHexString(SHA256.HashData(Encoding.UTF8.GetBytes(token)));
        if (limit.WaitFor(address, fingerprint) is { } wait)
        {
            var seconds = Math.Ceiling(wait.TotalSeconds).ToString(CultureInfo.InvariantCulture);
            context.Response.Headers.RetryAfter = seconds;
            throw new ProblemException(
                429, "too_many_sign_ins", "sign_in", "too many sign-ins have failed", $"Check the token, and try again in {seconds} s.");
        }

        // PostgreSQL takes an empty setting for no token at all, and refuses some characters with another error.
        if (token.Length is > 0 and <= 200 && token.All(c => c is > ' ' and <= '~'))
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
