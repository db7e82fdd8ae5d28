using PgPermit.RowFiles;

namespace PgPermit.Tests.RowFiles;

public class CsvTests
{
    [Theory]
    [InlineData("code,unit_price\nA,1.5\nB,2\n")]
    [InlineData("code,unit_price\r\nA,1.5\r\nB,2")]
    [InlineData("code,unit_price\rA,1.5\rB,2\r\u001A")]
    [InlineData("code;unit_price\nA;1,5\nB;2\n")]
    [InlineData("code\tunit_price\nA\t1.5\nB\t2\n")]
    [InlineData("code|unit_price\nA|1.5\nB|2\n")]
    [InlineData("sep=:\r\ncode:unit_price\r\nA:1.5\r\nB:2\r\n")]
    [InlineData("\n\ncode,unit_price\n\nA,1.5\n,\n  \nB,2\n\n")]
    [InlineData("code,unit_price,,\nA,1.5,,\nB,2\n")]
    [InlineData("code,unit_price\nA,1.5,\nB,2,\n")]
    [InlineData(",code,unit_price\n,A,1.5\n,B,2\n")]
    [InlineData("[Draft] Prices, spring, 2024;\n;\ncode;unit_price\nA;1,5\nB;2\n")]
    [InlineData("Name\n\n CODE ,\"Unit\nPrice\"\nA,1.5\nB,2\n")]
    [InlineData("\"code\",\"unitPrice\"\n\"A\",\"1.5\"\n\"B\",\"2\"\n")]
    public async Task Files_as_people_save_them_give_the_same_rows(string text) =>
        Assert.Equal("{'code':'A','unit_price':'1.5'}{'code':'B','unit_price':'2'}", await Sample.Json(text));

    [Theory]
    [InlineData("code,name\n007, 1.234 \n#2,5\" nail", "{'code':'007','name':' 1.234 '}{'code':'#2','name':'5\\' nail'}")]
    [InlineData("code, name\nA, Saw", "{'code':'A','name':'Saw'}")]
    [InlineData("code,name,status,stock\nA,,,", "{'code':'A','name':null,'stock':null}")]
    [InlineData("code,name,status,stock\nA,\"\",\"\",\"\"", "{'code':'A','name':'','status':'','stock':null}")]
    [InlineData("\"code\",\"name\",\"status\"\n\"A\",\"\",\"\"", "{'code':'A','name':null}")]
    [InlineData("name,stock\nNULL,NULL", "{'name':'NULL','stock':null}")]
    [InlineData("meta;tags\n{\"a\":1.10};[\"x\"]\n7;{x,y}", "{'meta':{'a':1.10},'tags':['x']}{'meta':7,'tags':'{x,y}'}")]
    [InlineData("code,stock\nTotal,1\nA,2", "{'code':'Total','stock':'1'}{'code':'A','stock':'2'}")]
    public async Task Cells_mean_what_their_column_makes_of_them(string text, string json) =>
        Assert.Equal(json, await Sample.Json(text));

    [Fact]
    public async Task A_row_has_the_line_on_which_it_starts()
    {
        var rows = await Sample.Rows("Tools\r\n\r\ncode,name\r\nA,\"two\r\nlines\"\r\n\r\nB,x\rC,y\n");
        Assert.Equal([4, 7, 8], rows.Select(row => row.Line));
    }

    [Theory]
    [InlineData("code,colour\nA,red", 1, "no column \"colour\"")]
    [InlineData("code,Code\nA,B", 1, "\"code\" twice")]
    [InlineData("\nA,Saw\nB,Axe", 2, "no header")]
    [InlineData("A,Saw\ncode,name\nB,Axe", 1, "above the header on line 2")]
    [InlineData("code,name\nA,Saw\ncode,name\nB,Axe", 3, "header is repeated")]
    [InlineData("code,name\nA,Saw\nB", 3, "1 cell, but the header has 2")]
    [InlineData("code,name\nA,Saw,big", 2, "3 cells, but the header has 2")]
    [InlineData("code,unit_price,name\nA,1,\nB,1,5,", 3, "4 cells")]
    [InlineData("code,,name\nA,x,Saw", 2, "no heading")]
    [InlineData("code,name\nA,\"Saw\nB,Axe\n", 2, "not closed")]
    [InlineData("code,name\nA,\"Saw\"\"", 2, "not closed")]
    [InlineData("code,name\nA,\"Big\" saw\nB,Axe", 2, "after its closing quote")]
    [InlineData("code,name\nA,Saw\n\"", 3, "not closed")]
    [InlineData("code,name\nA,Saw\nB,A\0xe", 3, "NUL")]
    [InlineData("code,meta\nA,red", 2, "meta: not valid JSON")]
    [InlineData("code,name,stock\nA,Saw,1\nTotal,,1\n", 3, "totals")]
    public Task A_fault_is_named_with_its_line(string text, int line, string cause) => Sample.AssertBadRow(text, line, cause);

    [Theory]
    [InlineData("", "is empty")]
    [InlineData("\uFEFF \r\n", "is empty")]
    [InlineData("code,name\n,\n", "a header but no rows")]
    [InlineData("```csv\ncode\nA\n```", "Markdown")]
    public async Task A_file_with_nothing_to_read_is_refused(string text, string cause) =>
        Assert.Contains(cause, (await Sample.Refusal(text)).Message);

    [Theory]
    [InlineData(' ')]
    [InlineData('~')]
    public async Task Another_delimiter_can_be_named(char delimiter) => Assert.Equal(
        "{'code':'A','name':'x,y'}", await Sample.Json($"code{delimiter}name\nA{delimiter}x,y", new() { Delimiter = delimiter }));

    [Fact]
    public void Columns_that_differ_only_in_case_must_be_spelled_exactly()
    {
        var fields = new Fields([Sample.Column("id", "text"), Sample.Column("ID", "text")]);
        Assert.Equal("ID", fields.Find("ID")?.Name);
        Assert.Null(fields.Find("Id"));
        Assert.Contains("more than one", fields.WhyNotFound("Id"));
    }
}
