using System.Text;
using PgPermit.RowFiles;

namespace PgPermit.Tests.RowFiles;

public class EncodingTests
{
    [Theory]
    [InlineData("utf-8")]
    [InlineData("utf-16le")]
    [InlineData("utf-16be")]
    [InlineData("utf-32le")]
    [InlineData("utf-32be")]
    public async Task Unicode_is_told_with_or_without_a_mark(string name)
    {
        foreach (var text in new[] { "name\nCafé 🔧", "\uFEFFname\nCafé 🔧", "[{\"name\":\"Café 🔧\"}]" })
        {
            var rows = await Sample.Rows(Encoding.GetEncoding(name).GetBytes(text));
            Assert.Equal("""{"name":"Café 🔧"}""", Assert.Single(rows).Json);
        }
    }

    [Fact]
    public async Task A_code_page_is_never_guessed()
    {
        var bytes = Encoding.Latin1.GetBytes($"name\r\n{string.Concat(Enumerable.Repeat("a\r\n", 50_000))}Café\r\n");

        var refusal = await Assert.ThrowsAsync<RowFileException>(() => Sample.Rows(bytes));
        Assert.Contains("line 50002: \"Caf\uFFFD\"", refusal.Message);
        Assert.Contains("--encoding windows-1252 reads \"Café\"", refusal.Hint);
        Assert.Equal("""{"name":"Café"}""", (await Sample.Rows(bytes, new() { Encoding = "cp1252" }))[^1].Json);
    }

    [Theory]
    [InlineData("504B0304786C2F776F726B626F6F6B", "workbook", "CSV")]
    [InlineData("D0CF11E0A1B11AE1", "workbook", "CSV")]
    [InlineData("504B03041400", "cut short", ".xlsx")]
    [InlineData("1F8B0800", "gzip", "gzip -dc")]
    [InlineData("255044462D312E37", "PDF", "CSV")]
    [InlineData("7F454C4602FF0000", "binary", "CSV")]
    [InlineData("FFFE6E0061006D0065000A0041", "not valid utf-16", "cut short")]
    public async Task What_is_not_text_gets_a_fitting_message(string hex, string cause, string remedy)
    {
        var refusal = await Assert.ThrowsAsync<RowFileException>(() => Sample.Rows(Convert.FromHexString(hex)));
        Assert.Contains(cause, refusal.Message);
        Assert.Contains(remedy, refusal.Hint);
    }
}
