using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Extensions;
using Microsoft.AspNetCore.Http.HttpResults;
using Microsoft.AspNetCore.Routing;
using PgPermit.Server.Guards;
using static PgPermit.Server.Pages.Html;

namespace PgPermit.Server.Pages;

internal static class SignInPage
{
    private const string Path = "/sign-in";

    public static void Map(IEndpointRouteBuilder console)
    {
        console.MapGet(Path, (HttpContext context, string? next) => Show(context, next, hasFailed: false)).AllowAnonymous();
        console.MapPost(Path, SignInAsync).AllowAnonymous();
        console.MapPost("/sign-out", (HttpContext context, Sessions sessions) =>
        {
            sessions.End(context);
            return Results.LocalRedirect(Path);
        });
    }

    /// <summary>The sign-in that leads back to the page that was asked for.</summary>
    public static string AddressFor(HttpRequest request) =>
        Links.To(Path, ("next", HttpMethods.IsGet(request.Method) && request.Path != "/" ? request.GetEncodedPathAndQuery() : null));

    private static async Task<IResult> SignInAsync(HttpContext context, Sessions sessions)
    {
        var next = context.Request.Form["next"].ToString();
        if (!await sessions.StartAsync(context, context.Request.Form["token"].ToString().Trim()))
            return Show(context, next, hasFailed: true);

        return Results.LocalRedirect(RedirectHttpResult.IsLocalUrl(next) && next.All(char.IsAscii) ? next : "/");
    }

    private static Layout Show(HttpContext context, string? next, bool hasFailed) => new("Sign in", $"""
        <section class="card narrow">
          <h1>Sign in</h1>
          <p class="quiet">See whether all is well, and decide what waits for you.</p>
          {If(hasFailed, $"""<p class="notice bad" role="alert">That token is unknown, expired or revoked. Check that you pasted all of it.</p>""")}
          {Layout.Form(context, Path, $"""
              <input type="hidden" name="next" value="{next}">
              <input type="text" autocomplete="username" value="pgpermit" hidden>
              <label for="token">Your token</label>
              <input id="token" name="token" type="password" autocomplete="current-password" placeholder="pgp_…" required autofocus>
              <button class="primary wide">Sign in</button>
              """)}
          <p class="quiet small">No token yet? Run <code>pgpermit token create</code> while connected to the database as yourself.</p>
        </section>
        """, hasFailed ? StatusCodes.Status403Forbidden : StatusCodes.Status200OK);
}
