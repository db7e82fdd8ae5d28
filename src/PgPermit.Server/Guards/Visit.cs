using Microsoft.AspNetCore.Http;

namespace PgPermit.Server.Guards;

/// <summary>A request with a valid token. Its client, which acts as the token's role, is a route's only way to data.</summary>
internal sealed record Visit(HttpContext Http, PgPermitClient Client, Caller Caller)
{
    public CancellationToken Cancellation => Http.RequestAborted;

    public static ValueTask<Visit?> BindAsync(HttpContext context) => new(context.Features.Get<Visit>());
}
