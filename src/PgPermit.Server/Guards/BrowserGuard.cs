using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.DependencyInjection;
using PgPermit.Server.Api;

namespace PgPermit.Server.Guards;

/// <summary>What keeps other sites from using a visitor's browser against the server.</summary>
internal static class BrowserGuard
{
    public static Task AddHeadersAsync(HttpContext context, RequestDelegate next)
    {
        var headers = context.Response.Headers;
        headers.ContentSecurityPolicy = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";
        headers.XContentTypeOptions = "nosniff";
        headers.XFrameOptions = "DENY";
        headers.CacheControl = "no-store";
        headers["Referrer-Policy"] = "same-origin";
        return next(context);
    }

    /// <summary>Any site can point its own name at 127.0.0.1 (DNS rebinding), but the browser then sends that name.</summary>
    public static Task CheckHostAsync(HttpContext context, RequestDelegate next)
    {
        var options = context.RequestServices.GetRequiredService<ServerOptions>();
        var host = context.Request.Host.Host;
        if (options.IsLoopback && !ServerOptions.IsLoopbackHost(host) && !host.Equals(options.PublicUrl?.Host, StringComparison.OrdinalIgnoreCase))
        {
            throw new ProblemException(
                400, "foreign_host", "request", "this server does not go by that name", "Use localhost, or name your proxy with --public-url.");
        }

        // The proxy has ended TLS, and cookies must still be marked Secure.
        if (options.PublicUrl?.Scheme == Uri.UriSchemeHttps)
            context.Request.Scheme = Uri.UriSchemeHttps;
        return next(context);
    }
}
