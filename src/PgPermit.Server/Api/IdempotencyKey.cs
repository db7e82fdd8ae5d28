using Microsoft.Net.Http.Headers;
using PgPermit.Server.Guards;

namespace PgPermit.Server.Api;

/// <summary>Reads the header. As a route's metadata, says that the route takes it.</summary>
internal sealed class IdempotencyKey
{
    public const string Header = "Idempotency-Key";

    // The header is a string in quotes (RFC 8941), but many clients leave them out. Release 1.0.0 kept the quotes, and a
    // key that it has seen must still find its request.
    public static async Task<string?> ReadAsync(Visit visit)
    {
        var sent = (string?)visit.Http.Request.Headers[Header];
        return sent is ['"', .., '"'] && !await visit.Client.Permits.IsKeyClaimedAsync(sent, visit.Cancellation)
            ? HeaderUtilities.UnescapeAsQuotedString(sent).ToString()
            : sent;
    }
}
