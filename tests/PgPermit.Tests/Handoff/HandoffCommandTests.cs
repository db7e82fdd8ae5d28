using System.Text.Json;

namespace PgPermit.Tests.Handoff;

[Trait("Category", "Once")]
public sealed class HandoffCommandTests : HandoffTest
{
    private readonly Dictionary<string, string?> _environment = new() { ["PGPERMIT_HOME"] = Scratch.Folder() };

    [Fact]
    public async Task A_made_secret_is_shown_once_kept_privately_and_found_by_the_worker()
    {
        using var receiver = new Receiver();
        var added = (await RunAsync("subscriber", "add", "s", "--url", receiver.Url, "--type", Born, "--json")).Json;
        var (secret, file) = (added.GetProperty("secret").GetString()!, added.GetProperty("secret_file").GetString()!);
        Assert.Equal(3, (await RunAsync("subscriber", "add", "s", "--url", receiver.Url)).ExitCode);
        await BearAsync("DOT-1");

        await RunAsync("worker", "--once");

        Assert.Equal(["DOT-1"], receiver.Subjects);
        Assert.Equal([file], Directory.GetFiles(_environment["PGPERMIT_HOME"]!, "*", SearchOption.AllDirectories));
        Assert.Equal(secret, (await File.ReadAllTextAsync(file)).Trim());
        Assert.Equal(UnixFileMode.UserRead | UnixFileMode.UserWrite, File.GetUnixFileMode(file));
        Assert.Equal(0, await CountAsync($"pgpermit._subscriber s WHERE strpos(s::text, '{secret[6..]}') > 0"));
    }

    [Fact]
    public async Task A_given_secret_is_checked_and_neither_shown_nor_kept()
    {
        using var receiver = new Receiver();
        _environment["PGPERMIT_WEBHOOK_SECRET_S"] = "whsec_c2hvcnQ=";
        Assert.Equal(2, (await RunAsync("subscriber", "add", "s", "--url", receiver.Url)).ExitCode);

        _environment["PGPERMIT_WEBHOOK_SECRET_S"] = Secret;
        var added = await RunAsync("subscriber", "add", "s", "--url", receiver.Url);

        Assert.DoesNotContain(Secret, added.ToString());
        Assert.Empty(Directory.GetFileSystemEntries(_environment["PGPERMIT_HOME"]!));
        await BearAsync("DOT-1");
        Assert.Equal(1, (await RunOnceAsync()).Delivered);
    }

    [Fact]
    public async Task Tail_moves_a_position_only_with_a_subscriber_and_follows_until_a_signal()
    {
        await Handoff.AddSubscriberAsync("s", new() { Reader = "cms" });
        await BearAsync("DOT-1", "DOT-2\u001b[2J");
        var all = await Cli.RunAsync(Db, "auditor", "events", "tail", "--no-follow");
        Assert.EndsWith($"{Born}  dot_tools  DOT-2\\u001b[2J\n", all.Out);
        Assert.Equal(2, (await SubscriberAsync()).Pending);

        var first = JsonSerializer.SerializeToElement((await Handoff.ReadAsync("s"))[0], PgPermitJson.TypeInfo<HandoffEvent>());
        await using var tail = Cli.Start(Db, "cms", "events", "tail", "--subscriber", "s", "--json");
        await tail.WaitForOutputAsync("DOT-2");
        await BearAsync("DOT-3\u009b");
        await WaitUntilDeliveredAsync();
        var followed = await tail.StopAsync();

        Assert.Equal(0, followed.ExitCode);
        Assert.True(JsonElement.DeepEquals(first, JsonElement.Parse(followed.Out.Split('\n')[0])), followed.Out);
        Assert.DoesNotContain(followed.Out, c => char.IsControl(c) && c != '\n');
        Assert.Equal(
            ["DOT-1", "DOT-2\u001b[2J", "DOT-3\u009b"],
            followed.Out.TrimEnd().Split('\n').Select(line => JsonElement.Parse(line).GetProperty("subject").GetString()));
    }

    [Theory]
    [InlineData("| true")]
    [InlineData("| { read -r line; }")]
    [InlineData("> /dev/full")]
    public async Task Tail_acknowledges_nothing_that_its_reader_did_not_take(string redirection)
    {
        await Handoff.AddSubscriberAsync("s");
        await BearAsync("DOT-1", "DOT-2");

        var result = await Tools.RunAsync(
            "bash",
            "-c",
            $"set -o pipefail; \"${{DOTNET_HOST_PATH:-dotnet}}\" \"$0\" events tail --db \"$1\" --subscriber s --no-follow {redirection}",
            typeof(PgPermit.Cli.CliException).Assembly.Location,
            Db.Url("owner"));

        Assert.Equal(1, result.ExitCode);
        Assert.Contains("standard output", result.Err, StringComparison.OrdinalIgnoreCase);
        Assert.Equal(["DOT-1", "DOT-2"], await DrainAsync());
    }

    [Fact]
    public async Task The_commands_manage_subscribers_types_and_dead_letters()
    {
        await RunAsync("subscriber", "add", "s", "--collection", "dot_tools", "--reader", "cms", "--governance", "--max-attempts", "1");
        await BearAsync("DOT-1");
        var id = (await Handoff.ReadAsync("s"))[0].EventId;
        await Handoff.Delivery.FailAsync("s", id, "it broke");

        Assert.Contains("is paused", (await RunAsync("subscriber", "pause", "s")).Out);
        Assert.Matches(@"s \(governance\) \(paused\) +pulled by cms +dot_tools +0 +1 +it broke", (await RunAsync("subscriber", "list")).Out);
        Assert.False((await RunAsync("subscriber", "resume", "s", "--json")).Json.GetProperty("is_paused").GetBoolean());
        Assert.Matches($"{id} +s +{Born} +DOT-1 +1 .* it broke", (await RunAsync("events", "dead-letters")).Out);
        Assert.Equal(1, (await RunAsync("events", "redrive", "--event", $"{id}", "--json")).Json.GetProperty("redriven").GetInt32());
        await RunAsync("events", "disable", Born);
        Assert.Matches($"{Born} +held", (await RunAsync("events", "types")).Out);
        Assert.Empty(await DrainAsync());
        await RunAsync("events", "enable", Born);
        Assert.Equal(["DOT-1"], await DrainAsync());
        await RunAsync("subscriber", "remove", "s");
        Assert.Empty(await Handoff.ListSubscribersAsync());
    }

    private Task<ProcessResult> RunAsync(params string[] args) => Cli.RunAsync(Db, "owner", _environment, null, args);
}
