namespace PgPermit.Tests.Permits;

/// <summary>What the caller of a request in parts hands back as <c>previous</c>.</summary>
public sealed class TallyTests : DatabaseTest
{
    [Theory]
    [InlineData("[]")]
    [InlineData("{}")]
    [InlineData("""{"rows": "many"}""")]
    public async Task Anything_but_an_earlier_result_is_refused_in_words(string previous)
    {
        var refusal = await FailsAsync(
            SqlStates.InvalidArgument, "agent", "SELECT pgpermit.fn_birth_admit_rows('dot_tools', '{}', previous => $1::jsonb)", previous);

        Assert.Contains("previous is not the result of an earlier part", refusal.MessageText);
    }
}
