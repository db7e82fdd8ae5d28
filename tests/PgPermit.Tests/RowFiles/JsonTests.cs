namespace PgPermit.Tests.RowFiles;

public class JsonTests
{
    [Theory]
    [InlineData("[{'code':'A','stock':1},{'code':'}]'}]", 1, 1)]
    [InlineData("\r\n[\r\n {\r\n  'code': 'A',\r\n  'stock': 1.0\r\n },\r\n {'code': '}]'}\r\n]\r\n", 3, 7)]
    [InlineData("{'code':'A','stock':1}\n\n{'code':'}]'}", 1, 3)]
    [InlineData("\uFEFF{'Code':'A',' STOCK':1}\r\uFEFF{'code':'}]'}\r", 1, 2)]
    [InlineData("{\n 'code':'A',\n 'stock':1\n}\n{\n 'code':'}]'\n}\n", 1, 5)]
    public async Task Every_layout_gives_the_same_rows_with_their_lines(string text, int first, int second) => Assert.Equal(
        [new("""{"code":"A","stock":1}""", first), new("""{"code":"}]"}""", second)],
        await Sample.Rows(text.Replace('\'', '"')));

    [Theory]
    [InlineData("{'unit_price':12345678901234567890.123456789010}", null)]
    [InlineData("{'name':null,'meta':{'Since':'1/2/24','a':[{'b':1},{'b':2}]},'tags':['a']}", null)]
    [InlineData("{'meta':'{}','stock':''}", null)]
    [InlineData("{'since':'25.03.2024','active':'Yes'}", "{'since':'2024-03-25','active':true}")]
    public async Task Only_strings_in_typed_columns_are_respelled(string text, string? changed) =>
        Assert.Equal(changed ?? text, await Sample.Json(text.Replace('\'', '"')));

    [Theory]
    [InlineData("{'code':'A','Code':'B'}", 1, "\"code\" is repeated")]
    [InlineData("[{\n'meta':{'a':1,\n'a':2}}]", 3, "\"a\" is repeated")]
    [InlineData("{'code':'A'}\n{'colour':1}", 2, "no column \"colour\"")]
    [InlineData("[{'code':'A'},\n7]", 2, "must be a JSON object")]
    [InlineData("[{'code':'A'},\n{'code':", 2, "ends before")]
    [InlineData("[{'code':'A'}", 1, "no closing ]")]
    [InlineData("[{'code':'A'}\n{'code':'B'}]", 2, "a comma or ]")]
    [InlineData("[{'code':'A'},]", 1, "no comma before ]")]
    [InlineData("[{'code':'A'}]\nx", 2, "after the array")]
    [InlineData("[{'code':'A\n'}]", 1, "not closed")]
    [InlineData("{'code':'A'\n{'code':'B'}", 1, "ends before")]
    [InlineData("{'stock':NaN}", 1, "not valid JSON at \"NaN")]
    [InlineData("{'meta':['\\u0000']}", 1, "\\u0000")]
    [InlineData("{'name':'\\ud800'}", 1, "surrogate")]
    public Task A_fault_is_named_with_its_line(string text, int line, string cause) =>
        Sample.AssertBadRow(text.Replace('\'', '"'), line, cause);

    [Fact]
    public async Task An_empty_array_is_refused() => Assert.Contains("no rows", (await Sample.Refusal("[ ]")).Message);
}
