using System.Text;
using PgPermit.RowFiles;

namespace PgPermit.Tests.RowFiles;

public class PayloadTests
{
    [Fact]
    public void A_payload_is_decoded_but_not_respelled()
    {
        const string Json = """{"Since": "01/02/2024", "name": "Café", "n": 1.10}""";
        var path = Path.GetTempFileName();
        File.WriteAllText(path, Json + "\r\n", Encoding.Unicode);
        Assert.Equal(Json, Payload.Read("@" + path));
        Assert.Equal(Json, Payload.Read(Json));
        File.Delete(path);
    }

    [Theory]
    [InlineData(" ", "is empty")]
    [InlineData("[{}]", "must be a JSON object")]
    [InlineData("{\"é\": 1,\n \"é\": 2}", "line 2, column 2: the key \"é\" is repeated")]
    [InlineData("{\"é\": x}", "line 1, column 7: not valid JSON")]
    [InlineData("{} {}", "column 4")]
    [InlineData("{\"a\": 1", "ends before")]
    [InlineData("@", "no file")]
    public void A_fault_is_named_with_its_position(string payload, string cause) =>
        Assert.Contains(cause, Assert.Throws<RowFileException>(() => Payload.Read(payload)).Message);

    [Fact]
    public void A_payload_has_a_rows_limits()
    {
        var large = $"{{\"a\":\"{new string('x', Limits.RowBytes)}\"}}";
        Assert.Contains("larger", Assert.Throws<RowFileException>(() => Payload.Read(large)).Message);
        Assert.Contains("deeper", Assert.Throws<RowFileException>(() => Payload.Read("{\"a\":" + new string('[', 64))).Message);
    }
}
