using System.Security.Claims;
using System.Security.Cryptography;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.Caching.Memory;

namespace PgPermit.Server.Guards;

/// <summary>
/// Who is signed in to the console. The token stays in the server's memory and the cookie holds a random id, because a
/// browser shows a cookie to every port of its host.
/// </summary>
internal sealed class Sessions(SignIns signIns, ServerOptions options) : IDisposable
{
    public const string Cookie = "pgpermit_session";
    public static readonly TimeSpan Lifetime = TimeSpan.FromDays(7);

    private const int Most = 10_000;

    private readonly MemoryCache _sessions = new(new MemoryCacheOptions());

    /// <summary>False if the token is not valid.</summary>
    public async Task<bool> StartAsync(HttpContext context, string token)
    {
        if (await signIns.TryAsync(context, token) is null)
            return false;

        if (_sessions.Count >= Most)
            _sessions.Compact(0.1);
        _sessions.Remove(IdOf(context));
        var id = RandomNumberGenerator.GetHexString(64);
        _sessions.Set(id, new Session(token, options.Clock.GetTimestamp()), Lifetime);
        context.Response.Cookies.Append(Cookie, id, CookieFor(context, Lifetime));
        return true;
    }

    /// <summary>Makes the request a <see cref="Visit"/>, if it has a session whose token is still valid.</summary>
    public async Task<bool> ResumeAsync(HttpContext context)
    {
        if (_sessions.Get<Session>(IdOf(context)) is not { } session)
            return false;

        if (options.Clock.GetElapsedTime(session.Since) >= Lifetime || await signIns.TryAsync(context, session.Token) is not { } visit)
        {
            End(context);
            return false;
        }

        context.Features.Set(visit);
        // Ties each form to this session.
        context.User = new(new ClaimsIdentity([new Claim(ClaimTypes.NameIdentifier, IdOf(context))], Cookie));
        return true;
    }

    public void End(HttpContext context)
    {
        _sessions.Remove(IdOf(context));
        context.Response.Cookies.Delete(Cookie, CookieFor(context, maxAge: null));
    }

    public void Dispose() => _sessions.Dispose();

    private static string IdOf(HttpContext context) => context.Request.Cookies[Cookie] ?? "";

    // Lax, so that a link in a notification opens its request. No GET changes anything.
    private static CookieOptions CookieFor(HttpContext context, TimeSpan? maxAge) =>
        new() { HttpOnly = true, SameSite = SameSiteMode.Lax, Secure = context.Request.IsHttps, MaxAge = maxAge };

    private sealed record Session(string Token, long Since);
}
