using System.Runtime.InteropServices;
using System.Text.Json;
using System.Text.Unicode;
using Microsoft.AspNetCore.Http.Metadata;

namespace PgPermit.Server.Api;

/// <summary>Marks a route whose body holds users' rows, and so may be large.</summary>
internal sealed class CarriesRows : IRequestSizeLimitMetadata
{
    public const int BodyBytes = 16 * 1024 * 1024;

    public long? MaxRequestBodySize => BodyBytes;

    /// <summary>As it was sent, so that no number is rounded on the way.</summary>
    public static string Text(JsonElement rows) => Utf8.IsValid(JsonMarshal.GetRawUtf8Value(rows))
        ? rows.GetRawText()
        : throw new ProblemException(400, "invalid_json", "request", "the body is not valid UTF-8", "Encode it as UTF-8.");
}
