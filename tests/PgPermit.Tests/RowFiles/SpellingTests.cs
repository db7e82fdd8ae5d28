using PgPermit.RowFiles;

namespace PgPermit.Tests.RowFiles;

public class SpellingTests
{
    [Theory]
    [InlineData("unit_price", "1.234,50", "1234.50")]
    [InlineData("unit_price", "1,234.50", "1234.50")]
    [InlineData("unit_price", "1\u202F234,5", "1234.5")]
    [InlineData("unit_price", "1'234'567", "1234567")]
    [InlineData("unit_price", "12,34,567.8", "1234567.8")]
    [InlineData("unit_price", "0,125", "0.125")]
    [InlineData("unit_price", " (12.50) ", "-12.50")]
    [InlineData("unit_price", "\u22121,5E+03", "-1.5E+03")]
    [InlineData("unit_price", "１２.５", "12.5")]
    [InlineData("unit_price", "12345678901234567890,12345678901", "12345678901234567890.12345678901")]
    [InlineData("unit_price", "1,2,3", "1,2,3")]
    [InlineData("unit_price", "12 kg", "12 kg")]
    [InlineData("unit_price", "NaN", "NaN")]
    [InlineData("stock", "1.234", "1234")]
    [InlineData("stock", "12,00", "12")]
    [InlineData("stock", "12.5", "12.5")]
    [InlineData("since", "25.3.2024", "2024-03-25")]
    [InlineData("since", "3/25/2024 12:00:00 AM", "2024-03-25")]
    [InlineData("since", "2024/3/5", "2024-03-05")]
    [InlineData("since", "20240305", "2024-03-05")]
    [InlineData("since", "04/04/2024", "2024-04-04")]
    [InlineData("since", "5-Mar-2024", "2024-03-05")]
    [InlineData("since", "Tuesday, March 5th, 2024", "2024-03-05")]
    [InlineData("since", "2024年3月5日", "2024-03-05")]
    [InlineData("since", "infinity", "infinity")]
    [InlineData("seen_at", "2024-03-25T14:30:00.123456+01:00", "2024-03-25 14:30:00.123456+01:00")]
    [InlineData("seen_at", "3/25/2024 2:30 PM", "2024-03-25 14:30:00")]
    [InlineData("seen_at", "25.03.2024, 14.30.05,5 +01", "2024-03-25 14:30:05.5+01:00")]
    [InlineData("active", "maybe", "maybe")]
    public async Task A_value_is_respelled_or_passed_on(string column, string value, string expected) =>
        Assert.Equal($"{{'code':'A','{column}':'{expected}'}}", await Sample.Json($"code;{column}\nA;{value}"));

    [Fact]
    public async Task Booleans_have_many_words() => Assert.Equal(
        "{'active':true}{'active':false}{'active':true}{'active':false}", await Sample.Json("active\nWAHR\nFaux\n Y\n0"));

    [Theory]
    [InlineData("since", "01/02/2024", "--date-order")]
    [InlineData("since", "25/03/24", "--date-order")]
    [InlineData("since", "45376", "as dates")]
    [InlineData("since", "13/13/2024", "2024-03-25")]
    [InlineData("unit_price", "1.234", "--decimal")]
    [InlineData("unit_price", "1,234", "--decimal")]
    [InlineData("stock", "1,000", "--decimal")]
    public async Task An_ambiguous_value_is_named_with_its_line_and_remedy(string column, string value, string remedy)
    {
        var refusal = await Sample.Refusal($"code;{column}\nA;\nB;{value}\nC;");
        Assert.Contains($"line 3: \"{value}\"", refusal.Message);
        Assert.Contains(remedy, refusal.Hint);
    }

    [Fact]
    public async Task Later_rows_settle_earlier_ones_and_the_order_is_kept()
    {
        var rows = await Sample.Rows("since;unit_price\n01/02/2024;1\n25/03/2024;1\n03/04/2024;1.234\n;2\n;0,5");
        Assert.Equal(
            [
                new("""{"since":"2024-02-01","unit_price":"1"}""", 2),
                new("""{"since":"2024-03-25","unit_price":"1"}""", 3),
                new("""{"since":"2024-04-03","unit_price":"1234"}""", 4),
                new("""{"since":null,"unit_price":"2"}""", 5),
                new("""{"since":null,"unit_price":"0.5"}""", 6),
            ],
            rows);
    }

    [Fact]
    public async Task Commas_between_cells_imply_a_decimal_point_unless_a_value_says_otherwise()
    {
        Assert.Equal("{'code':'A','unit_price':'1.234'}", await Sample.Json("code,unit_price\nA,1.234"));
        Assert.Equal("{'code':'A','stock':'1.234'}", await Sample.Json("code,stock\nA,1.234"));
        Assert.StartsWith("{'code':'A','unit_price':'1234'}", await Sample.Json("code,unit_price\nA,1.234\nB,\"0,5\""));
        await Sample.AssertBadRow("code,unit_price\nA,\"1,234\"", 2, "nothing in the file settles it");
    }

    [Fact]
    public async Task Flags_settle_what_the_file_does_not()
    {
        const string Text = "since;unit_price\n01/02/03;1,234";
        Assert.Equal(
            "{'since':'2003-02-01','unit_price':'1.234'}",
            await Sample.Json(Text, new() { DateOrder = DateOrder.Dmy, DecimalMark = DecimalMark.Comma }));
        Assert.Equal(
            "{'since':'2003-01-02','unit_price':'1234'}",
            await Sample.Json(Text, new() { DateOrder = DateOrder.Mdy, DecimalMark = DecimalMark.Point }));
        Assert.Equal("{'since':'2001-02-03'}", await Sample.Json("since\n01/02/03", new() { DateOrder = DateOrder.Ymd }));
    }

    [Fact]
    public async Task A_value_that_contradicts_a_flag_is_refused() => Assert.Contains(
        "the flag says the day first", (await Sample.Refusal("since\n03/25/2024", new() { DateOrder = DateOrder.Dmy })).Message);

    [Theory]
    [InlineData("since\n25/03/2024\n01/02/2024\n03/25/2024")]
    [InlineData("unit_price;stock\n1.5;\n;1.234")]
    public Task Evidence_for_both_readings_settles_nothing(string text) => Sample.AssertBadRow(text, 3, "can be read two ways");
}
