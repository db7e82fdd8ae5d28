using System.Collections.Concurrent;
using System.Xml.Linq;
using Microsoft.AspNetCore.Antiforgery;
using Microsoft.AspNetCore.DataProtection.KeyManagement;
using Microsoft.AspNetCore.DataProtection.Repositories;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.DependencyInjection;
using PgPermit.Server.Api;

namespace PgPermit.Server.Guards;

/// <summary>Refuses forms that the console did not hand out (cross-site request forgery).</summary>
internal static class FormProtection
{
    public const string Field = "csrf";

    public static IServiceCollection AddFormProtection(this IServiceCollection services) => services
        .AddAntiforgery(options =>
        {
            (options.FormFieldName, options.HeaderName) = (Field, null);
            options.Cookie.Name = "pgpermit_csrf";
            options.Cookie.SameSite = SameSiteMode.Lax;
            options.Cookie.SecurePolicy = CookieSecurePolicy.SameAsRequest;
        })
        .Configure<KeyManagementOptions>(keys => keys.XmlRepository = new KeysInMemory());

    public static string TokenFor(HttpContext context) =>
        context.RequestServices.GetRequiredService<IAntiforgery>().GetAndStoreTokens(context).RequestToken!;

    public static async Task CheckAsync(HttpContext context)
    {
        try
        {
            // Another port of this host can plant cookies, and so could pass the check of the sign-in form's token.
            if ((string?)context.Request.Headers["Sec-Fetch-Site"] is null or "same-origin" or "none"
                && await context.RequestServices.GetRequiredService<IAntiforgery>().IsRequestValidAsync(context))
            {
                return;
            }
        }
        catch (AntiforgeryValidationException e) when (e.InnerException is BadHttpRequestException unreadable)
        {
            throw unreadable;
        }
        catch (AntiforgeryValidationException)
        {
            // A form that cannot be read has no token either.
        }

        throw new ProblemException(
            403, "stale_form", "request", "this form is out of date, or came from another site", "Go back, reload the page and try again.");
    }

    // The framework would write its keys into the home directory. Sessions end with the process, so these may too.
    private sealed class KeysInMemory : IXmlRepository
    {
        private readonly ConcurrentBag<XElement> _keys = [];

        public IReadOnlyCollection<XElement> GetAllElements() => [.. _keys];

        public void StoreElement(XElement element, string friendlyName) => _keys.Add(element);
    }
}
