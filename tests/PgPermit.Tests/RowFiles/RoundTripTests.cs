using System.Text;
using System.Text.Json;
using CsCheck;
using PgPermit.RowFiles;

namespace PgPermit.Tests.RowFiles;

public class RoundTripTests
{
    private static readonly Gen<string> Text = Gen
        .OneOf("a", "é", "🔧", " ", ",", ";", "\t", "|", "\"", "\\", "\n", "\r", "#", "}", "]")
        .Array[1, 30].Select(parts => string.Concat(parts));

    // Some files are long enough for rows to straddle the buffers of the decoder and the CSV parser.
    private static readonly Gen<(string[] Names, string Format, string NewLine, string Encoding)> Files = Gen.Select(
        Gen.OneOf(Text.Array[1, 5], Text.Array[2000, 3000]),
        Gen.OneOf(",", ";", "\t", "|", "json", "jsonl"),
        Gen.OneOf("\n", "\r\n", "\r"),
        Gen.OneOf("utf-8", "utf-16le", "utf-16be", "utf-32"));

    [Fact]
    public async Task Text_and_line_numbers_survive_every_format()
    {
        // One case a call, each with a seed of its own: a run of many cases would seed only the first.
        for (uint seed = 1; seed <= 100; seed++)
            await Files.SampleAsync(RoundTrip, seed: new PCG(1, seed * 0x9E3779B97F4A7C15).ToString(), iter: 1, threads: 1);
    }

    private static async Task RoundTrip((string[] Names, string Format, string NewLine, string Encoding) file)
    {
        var (names, format, newLine, encoding) = file;
        var records = names.Select((name, i) => format is "json" or "jsonl"
            ? JsonSerializer.Serialize(new { code = $"C{i}", name })
            : $"C{i}{format}{Cell(name, format)}").ToList();
        var text = format switch
        {
            "json" => $"[{newLine}{string.Join("," + newLine, records)}]",
            "jsonl" => newLine + string.Join(newLine, records),
            _ => $"code{format}name{newLine}{string.Join(newLine, records)}",
        };

        // With tabs, a backslash could be an escape of COPY unless the format is named.
        var options = new RowFileOptions { Format = format == "\t" ? RowFormat.Tsv : null };
        var rows = await Sample.Rows(Encoding.GetEncoding(encoding).GetBytes("\uFEFF" + text), options);

        Assert.Equal(names, rows.Select(row => JsonElement.Parse(row.Json).GetProperty("name").GetString()));
        Assert.Equal(2 + records.SkipLast(1).Sum(record => record.ReplaceLineEndings("\n").Split('\n').Length), rows[^1].Line);
    }

    private static string Cell(string text, string delimiter) =>
        text[0] == '"' || text.AsSpan().ContainsAny('\r', '\n', delimiter[0]) ? $"\"{text.Replace("\"", "\"\"")}\"" : text;
}
