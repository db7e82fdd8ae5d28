using PgPermit.Server.Pages;

namespace PgPermit.Tests.Server;

public sealed class HtmlTests
{
    [Fact]
    public void Holes_are_escaped_in_text_and_in_attributes()
    {
        var text = "\"><b>é&'";

        Assert.Equal(
            """<p title="&quot;&gt;&lt;b&gt;&#233;&amp;&#39;" data-n="1000">&quot;&gt;&lt;b&gt;&#233;&amp;&#39; 1,000</p>""",
            Html.H($"""<p title="{text}" data-n="{1000}">{text} {1000}</p>""").ToString());
    }

    [Theory]
    [InlineData(0x0007), InlineData(0x000D), InlineData(0x00A0), InlineData(0x00AD), InlineData(0x200B), InlineData(0x202E), InlineData(0x2028)]
    [InlineData(0x2066), InlineData(0x3164), InlineData(0xFE0F), InlineData(0xFEFF), InlineData(0xE000), InlineData(0xE0041)]
    public void A_character_that_cannot_be_seen_is_spelled_out(int codePoint)
    {
        var character = char.ConvertFromUtf32(codePoint);

        var html = Values.Text($"a{character}b").ToString();

        Assert.Contains($">U+{codePoint:X4}</mark>b", html);
        Assert.DoesNotContain(character, html, StringComparison.Ordinal);
    }
}
