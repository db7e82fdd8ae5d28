using System.Globalization;
using System.Text;

namespace PgPermit.RowFiles;

/// <summary>Tells an input's encoding. Every encoding given out throws on bytes that it cannot decode.</summary>
internal static class Encodings
{
    /// <summary>The encoding of input that starts with <paramref name="head"/>. A byte-order mark is decoded with it.</summary>
    public static Encoding Detect(ReadOnlySpan<byte> head, string? named) => head switch
    {
        [0xEF, 0xBB, 0xBF, ..] => new UTF8Encoding(false, true),
        [0xFF, 0xFE, 0, 0, ..] => new UTF32Encoding(false, false, true),
        [0, 0, 0xFE, 0xFF, ..] => new UTF32Encoding(true, false, true),
        [0xFF, 0xFE, ..] => new UnicodeEncoding(false, false, true),
        [0xFE, 0xFF, ..] => new UnicodeEncoding(true, false, true),
        _ when named is not null => Find(named) ?? throw new RowFileException(
            $"{BadRows.Quote(named)} is not a known encoding", "Give --encoding a name such as windows-1252."),

        // Without a mark, the zero bytes of the leading Latin characters give the width and the byte order.
        [not 0, 0, 0, 0, ..] => new UTF32Encoding(false, false, true),
        [0, 0, 0, not 0, ..] => new UTF32Encoding(true, false, true),
        [not 0, 0, not 0, 0, ..] => new UnicodeEncoding(false, false, true),
        [0, not 0, 0, not 0, ..] => new UnicodeEncoding(true, false, true),
        _ => new UTF8Encoding(false, true),
    };

    public static Encoding? Find(string name)
    {
        name = name.ToLowerInvariant() switch
        {
            "utf8" or "utf-8-sig" => "utf-8",
            "utf16" => "utf-16",
            "latin-1" => "latin1",
            "macroman" or "mac-roman" => "macintosh",
            var other => other,
        };
        var digits = name.StartsWith("cp", StringComparison.Ordinal) ? name[2..]
            : name.StartsWith("win", StringComparison.Ordinal) ? name[3..] : name;
        var provider = CodePagesEncodingProvider.Instance;
        try
        {
            var found = int.TryParse(digits, NumberStyles.None, CultureInfo.InvariantCulture, out var page) && page > 0
                ? provider.GetEncoding(page) ?? Encoding.GetEncoding(page)
                : provider.GetEncoding(name) ?? Encoding.GetEncoding(name);
            var strict = (Encoding)found.Clone();
            strict.DecoderFallback = DecoderFallback.ExceptionFallback;
            return strict;
        }
        catch (Exception e) when (e is ArgumentException or NotSupportedException)
        {
            return null;
        }
    }

    public static string ReadLeniently(Encoding encoding, ReadOnlySpan<byte> bytes)
    {
        var lenient = (Encoding)encoding.Clone();
        lenient.DecoderFallback = new DecoderReplacementFallback("\uFFFD");
        return lenient.GetString(bytes);
    }

    /// <summary>The cell or JSON string around a byte, for an encoding that keeps ASCII as it is.</summary>
    public static ReadOnlySpan<byte> ValueAround(ReadOnlySpan<byte> bytes, int index)
    {
        var edges = ",;|\t\"\r\n"u8;
        var start = Math.Max(bytes[..index].LastIndexOfAny(edges) + 1, index - 24);
        var length = bytes[index..].IndexOfAny(edges);
        return bytes[start..(index + Math.Min(length < 0 ? bytes.Length - index : length, 24))];
    }

    /// <summary>Shows a value in the common code pages: its author can tell the right one, and the bytes cannot.</summary>
    public static string Readings(ReadOnlySpan<byte> value)
    {
        var readings = new List<string>();
        foreach (var name in (string[])["windows-1252", "windows-1250", "windows-1251", "macintosh"])
            readings.Add($"--encoding {name} reads {BadRows.Quote(ReadLeniently(Find(name)!, value))}");
        return string.Join("; ", readings);
    }
}
