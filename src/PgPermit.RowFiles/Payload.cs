using System.Text;

namespace PgPermit.RowFiles;

/// <summary>Reads the value of <c>--payload</c>.</summary>
public static class Payload
{
    /// <summary>The text of one JSON object, given inline, as <c>@FILE</c> or as <c>@-</c>. Nothing is respelled.</summary>
    public static string Read(string jsonOrAtFile, string? encoding = null)
    {
        if (jsonOrAtFile is not ['@', .. var path])
            return Check(jsonOrAtFile, "--payload");

        using var text = InputText.Open(path, encoding);
        var json = new StringBuilder();
        while (json.Length <= Limits.RowBytes && text.Buffered is { IsEmpty: false } chunk)
        {
            json.Append(chunk);
            text.Consume(chunk.Length);
        }

        return Check(json.ToString(), text.Name);
    }

    private static string Check(string json, string source)
    {
        const string Hint = """Give one JSON object, such as --payload '{"name": "Drill"}' or --payload @row.json. """
            + "For many rows use --file.";

        if (JsonText.IsTooLarge(json))
            throw new RowFileException($"{source}: {BadRows.TooLarge}", Hint);
        if (string.IsNullOrWhiteSpace(json))
            throw new RowFileException($"{source} is empty", Hint);
        if (json.AsSpan().TrimStart()[0] != '{')
            throw new RowFileException($"{source} must be a JSON object, not {BadRows.Quote(json.Trim())}", Hint);
        if (JsonText.Check(json, Limits.JsonDepth) is { } fault)
            throw new RowFileException($"{source}, line {fault.LinesDown + 1}, column {fault.Column}: {fault.Message}", Hint);
        return json.Trim();
    }
}
