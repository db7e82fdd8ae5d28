namespace PgPermit.Tests.Completion;

public sealed class CompletionTests
{
    private static readonly Lazy<Task<ProcessResult>> Bash = new(() => Cli.RunAsync(new Dictionary<string, string?>(), "completion", "bash"));

    // The words are as bash splits them, and the last one is being typed.
    [Theory]
    [InlineData("pgpermit ad", "admit adopt")]
    [InlineData("./pgpermit permit re", "request revoke")]
    [InlineData("pgpermit --db permit --json sta", "status")]
    [InlineData("pgpermit permit request --tt", "--ttl")]
    [InlineData("pgpermit admit --commit --js", "--json")]
    [InlineData("pgpermit rollout tools --mode ", "blocking off warning")]
    [InlineData("pgpermit rollout tools --mode = b", "blocking")]
    [InlineData("pgpermit rollout tools --mode off --rea", "--reason")]
    [InlineData("pgpermit admit --code ", "")]
    [InlineData("pgpermit completion f", "fish")]
    [InlineData("dot-birth-admit --com", "--commit")]
    public async Task Bash_completes_commands_options_and_choices(string line, string expected)
    {
        const string Press = """
            COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
            read -r _ _ function _ < <(complete -p "${1##*/}")
            "$function"
            echo "${COMPREPLY[*]}"
            """;

        var result = await Tools.RunAsync("bash", environment: null, (await Bash.Value).Out + Press, ["-s", "--", .. line.Split(' ')]);

        Assert.Equal((0, ""), (result.ExitCode, result.Err));
        Assert.Equal(expected, string.Join(' ', result.Out.Trim().Split(' ').Order()));
    }

    [Theory]
    [InlineData("zsh", "'pgpermit admit --file') echo '/' ;;")]
    [InlineData("fish", "case 'pgpermit admit --file'; echo '/'")]
    public async Task The_other_shells_get_the_same_table(string shell, string entry) =>
        Assert.Contains(entry, (await Cli.RunAsync(new Dictionary<string, string?>(), "completion", shell, "--json")).Json.GetProperty("script").GetString());

    [Fact]
    public async Task An_unknown_shell_is_wrong_usage()
    {
        var result = await Cli.RunAsync(new Dictionary<string, string?>(), "completion", "csh");

        Assert.Equal((2, ""), (result.ExitCode, result.Out));
        Assert.Contains("fish", result.Err);
    }
}
