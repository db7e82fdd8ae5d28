using System.Globalization;
using System.Runtime.CompilerServices;
using System.Text;
using System.Text.Json;

namespace PgPermit.RowFiles;

/// <summary>Quotes strings as JSON, and checks that JSON is fit for jsonb.</summary>
public static class JsonText
{
    private const string AsText = "pgpermit.json";

    // What a numeric can hold.
    private const int MostDigits = 131_072, MostDecimals = 16_383;

    /// <summary>Escapes no more than JSON demands, so that the size limit means the same in every script.</summary>
    [MethodImpl(RowFile.PerRow)]
    internal static StringBuilder AppendString(StringBuilder json, string text)
    {
        json.Append('"');
        var from = 0;
        for (var i = 0; i < text.Length; i++)
        {
            var c = text[i];
            if (c is >= ' ' and not ('"' or '\\'))
                continue;
            json.Append(text, from, i - from).Append(c switch
            {
                '"' => "\\\"",
                '\\' => "\\\\",
                '\n' => "\\n",
                '\r' => "\\r",
                '\t' => "\\t",
                _ => "\\u" + ((int)c).ToString("x4", CultureInfo.InvariantCulture),
            });
            from = i + 1;
        }

        return json.Append(text, from, text.Length - from).Append('"');
    }

    /// <summary>A payload's value for JSON text. Where jsonb would change it, or take it for no value, it is sent as text.</summary>
    internal static string ForColumn(Field field, string json) =>
        field.Kind == FieldKind.Json && (field.KeepsJsonAsWritten || json.AsSpan().Trim() is "null" || json.Contains(AsText, StringComparison.Ordinal))
            ? AppendString(new StringBuilder($"{{\"{AsText}\":"), json).Append('}').ToString()
            : json.Trim();

    internal static bool IsTooLarge(string json) =>
        json.Length > Limits.RowBytes / 3 && Encoding.UTF8.GetByteCount(json) > Limits.RowBytes;

    /// <summary>A reader that goes one level past the limit, so that Skip can word the refusal.</summary>
    internal static Utf8JsonReader Reader(ReadOnlySpan<byte> utf8) =>
        new(utf8, new JsonReaderOptions { MaxDepth = Limits.JsonDepth + 1 });

    /// <summary>Checks that the text is one JSON value of at most <paramref name="maxDepth"/> levels.</summary>
    public static JsonFault? Check(string json, int maxDepth)
    {
        var utf8 = Encoding.UTF8.GetBytes(json);
        var reader = Reader(utf8);
        try
        {
            reader.Read();
            Skip(ref reader, maxDepth);
            reader.Read();
            return null;
        }
        catch (JsonException e)
        {
            return Describe(e, utf8, (int)reader.TokenStartIndex);
        }
    }

    /// <summary>Moves to the end of the current value, and throws at what jsonb would refuse or silently drop.</summary>
    internal static void Skip(ref Utf8JsonReader reader, int maxDepth)
    {
        long zeros = 0;
        Skip(ref reader, maxDepth, ref zeros);
    }

    internal static string GetString(ref Utf8JsonReader reader)
    {
        try
        {
            var text = reader.GetString()!;
            return reader.ValueIsEscaped && text.Contains('\0')
                ? throw new JsonException("a string holds \\u0000, which PostgreSQL cannot store")
                : text;
        }
        catch (InvalidOperationException)
        {
            throw new JsonException("a string holds half of a \\u surrogate pair");
        }
    }

    /// <summary>Words a failure for the file's author; the parser's own messages speak to a programmer.</summary>
    internal static JsonFault Describe(JsonException error, ReadOnlySpan<byte> utf8, int tokenStart)
    {
        var (offset, message) = (tokenStart, error.Message);
        if (error.LineNumber is { } lines)
        {
            for (offset = 0; lines > 0; lines--)
                offset += utf8[offset..].IndexOf((byte)'\n') + 1;
            offset = (int)Math.Min(offset + error.BytePositionInLine.GetValueOrDefault(), utf8.Length);
            var rest = Encoding.UTF8.GetString(utf8[offset..]).Trim();
            message = rest == "" ? "the JSON ends before it is complete"
                : rest[0] is '}' or ']' && utf8[..offset].TrimEnd(" \t\r\n"u8) is [.., (byte)',']
                    ? $"JSON allows no comma before {rest[0]}"
                    : $"not valid JSON at {BadRows.Quote(rest.Split('\r', '\n')[0])}";
        }

        var before = Encoding.UTF8.GetString(utf8[..offset]).AsSpan();
        return new JsonFault(message, InputText.CountLineBreaks(before), before.Length - before.LastIndexOfAny('\r', '\n'));
    }

    // jsonb spells every number out, so "zeros" counts what the exponents will add.
    private static void Skip(ref Utf8JsonReader reader, int maxDepth, ref long zeros)
    {
        if (reader.TokenType == JsonTokenType.String && reader.ValueIsEscaped)
            GetString(ref reader);
        if (reader.TokenType == JsonTokenType.Number && reader.ValueSpan.IndexOfAny("eE"u8) is > 0 and var e)
        {
            if (!int.TryParse(reader.ValueSpan[(e + 1)..], CultureInfo.InvariantCulture, out var exponent)
                || exponent > MostDigits - e || exponent < e - MostDecimals)
            {
                throw new JsonException($"the number {BadRows.Quote(Encoding.UTF8.GetString(reader.ValueSpan))} is more than PostgreSQL can hold");
            }

            if ((zeros += Math.Abs(exponent)) > Limits.RowBytes)
                throw new JsonException($"with its numbers spelled out, {BadRows.TooLarge}");
        }

        if (reader.TokenType is not (JsonTokenType.StartObject or JsonTokenType.StartArray))
            return;
        if (reader.CurrentDepth >= maxDepth)
            throw new JsonException($"the JSON nests deeper than the limit of {Limits.JsonDepth} levels");

        HashSet<string>? keys = null;
        while (reader.Read() && reader.TokenType is not (JsonTokenType.EndObject or JsonTokenType.EndArray))
        {
            if (reader.TokenType != JsonTokenType.PropertyName)
                Skip(ref reader, maxDepth, ref zeros);
            else if (GetString(ref reader) is var key && !(keys ??= []).Add(key))
                throw new JsonException($"the key {BadRows.Quote(key)} is repeated");
        }
    }
}

/// <summary>What is wrong in a piece of JSON, how many lines into it, and at which character of that line.</summary>
public sealed record JsonFault(string Message, int LinesDown, int Column);
