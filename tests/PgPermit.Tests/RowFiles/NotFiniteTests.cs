namespace PgPermit.Tests.RowFiles;

/// <summary>NaN and infinity, which PostgreSQL stores, but which programs also write for a missing value or a failed division.</summary>
[Trait("Category", "Once")]
public sealed class NotFiniteTests : StoredFileTest
{
    [Theory]
    [InlineData("numeric(10,2)", "code,a\nA,NaN", "", "(A,NaN)")]
    [InlineData("numeric", "code,a\nA, -Infinity", "", "(A,-Infinity)")]
    [InlineData("float4", "code\ta\nA\tnan", "", "(A,NaN)")]
    [InlineData("float8", "code\ta\nA\t+inf", "--format copy", "(A,Infinity)")]
    [InlineData("float8", "code,a\nA,-nan", "", "(A,NaN)")]
    [InlineData("numeric", "\n{\"code\": \"A\", \"a\": \"NaN\"}", "", "(A,NaN)")]
    [InlineData("float8[]", "[\n{\"code\": \"A\", \"a\": [\"NaN\", 1, \"Infinity\"]}]", "", "(A,\"{NaN,1,Infinity}\")")]
    [InlineData("numeric[]", "code;a\nA;{1,NaN}", "", "(A,\"{1,NaN}\")")]
    [InlineData("numrange", "code;a\nA;[1,NaN)", "", "(A,\"[1,NaN)\")")]
    [InlineData("numeric, b date", "code,b,a\nA,01/02/2024,NaN\nB,25/02/2024,1", "", "(A,NaN,2024-02-01) (B,1,2024-02-25)")]
    public async Task They_are_stored_with_a_note(string type, string text, string flags, string stored)
    {
        Assert.Equal(stored, await StoreAsync($"a {type}", text, flags));
        Assert.StartsWith("rows, line 2: a is NaN or infinite", Assert.Single(Notes));
    }

    [Fact]
    public async Task A_workbooks_text_cell_gets_the_same_note()
    {
        Assert.Equal("(A,NaN)", await StoreAsync("a numeric", SdkWorkbook.Of([SdkWorkbook.Text("NaN")])));
        Assert.StartsWith("rows, line 2: a is NaN or infinite", Assert.Single(Notes));
    }

    [Theory]
    [InlineData("int", "NaN")]
    [InlineData("money", "NaN")]
    [InlineData("numeric(10,2)", "Infinity")]
    public async Task They_are_refused_where_the_type_has_none(string type, string value) =>
        Assert.Matches("^refused: .*line 2", await StoreAsync($"a {type}", $"code,a\nA,{value}"));

    [Fact]
    public async Task In_text_they_are_words()
    {
        Assert.Equal("(A,Nan)", await StoreAsync("a text", "code,a\nA,Nan"));
        Assert.Empty(Notes);
    }
}
