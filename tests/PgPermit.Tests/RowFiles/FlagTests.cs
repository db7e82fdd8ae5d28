using System.CommandLine;
using PgPermit.Cli.Parsing;
using PgPermit.RowFiles;

namespace PgPermit.Tests.RowFiles;

public class FlagTests
{
    private readonly RowFileFlags _flags = new();
    private readonly Command _command = new("admit");

    public FlagTests() => _flags.AddTo(_command);

    [Fact]
    public void Flags_become_options()
    {
        Assert.Equal(new RowFileOptions(), _flags.Read(_command.Parse("")));
        Assert.Equal(
            new RowFileOptions
            {
                Format = RowFormat.JsonLines,
                Encoding = "cp1252",
                Delimiter = '\t',
                DateOrder = DateOrder.Dmy,
                DecimalMark = DecimalMark.Comma,
            },
            _flags.Read(_command.Parse("--format jsonl --encoding CP1252 --delimiter tab --date-order DMY --decimal ,")));
    }

    [Theory]
    [InlineData("--format")]
    [InlineData("--encoding")]
    [InlineData("--delimiter")]
    [InlineData("--date-order")]
    [InlineData("--decimal")]
    public void A_wrong_value_is_a_usage_error(string flag) =>
        Assert.StartsWith($"{flag} takes", Assert.Single(_command.Parse([flag, "other"]).Errors).Message);
}
