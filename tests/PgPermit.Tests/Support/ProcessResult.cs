using System.Text.Json;

namespace PgPermit.Tests;

public sealed record ProcessResult(int ExitCode, string Out, string Err)
{
    /// <summary>Standard output, which must be exactly one JSON value.</summary>
    public JsonElement Json
    {
        get
        {
            try
            {
                return JsonElement.Parse(Out);
            }
            catch (JsonException e)
            {
                throw new InvalidOperationException($"Standard output is not one JSON value. {this}", e);
            }
        }
    }

    public override string ToString() => $"Exit code {ExitCode}\n--- out\n{Out}\n--- err\n{Err}";
}
