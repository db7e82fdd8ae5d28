namespace PgPermit.Tests.Commands;

public sealed class ProtectCommandTests : DatabaseTest
{
    [Fact]
    public async Task A_column_called_code_that_identifies_no_row_is_pointed_out_with_a_way_that_works()
    {
        await SqlAsync("CREATE TABLE addresses (id serial PRIMARY KEY, code text); INSERT INTO addresses (code) VALUES ('10115'), ('10115'), (NULL)");

        var first = await Cli.RunAsync(Db, "owner", "protect", "addresses", "--mode", "blocking");
        var mended = await Cli.RunAsync(Db, "owner", "protect", "addresses", "--code-column", "id", "--mode", "off");
        var last = await Cli.RunAsync(Db, "owner", "protect", "addresses", "--mode", "blocking");

        Assert.Contains("(duplicate_code, missing_code)", first.Err);
        Assert.Contains("--code-column and --mode off", first.Err);
        Assert.Equal((0, 0, ""), (mended.ExitCode, last.ExitCode, last.Err));
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task A_rollout_past_open_violations_says_so()
    {
        await Owner.Rollout.SetModeAsync("dot_tools", Mode.Warning, "test");
        await Db.ExecuteAsync("cms", InsertTool("DOT-1"));

        var result = await Cli.RunAsync(Db, "owner", "rollout", "dot_tools", "--mode", "blocking", "--reason", "test");

        Assert.Equal(0, result.ExitCode);
        Assert.Contains("dot_tools is known to have problems (violation)", result.Err);
    }
}
