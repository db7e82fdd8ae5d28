using System.Diagnostics;
using Npgsql;
using PgPermit.Cli;
using PgPermit.Cli.Sandbox;

namespace PgPermit.Tests.Sandbox;

[Trait("Category", "Lengthy")]
public class LocalClusterTests
{
    private const string Superuser = LocalCluster.Superuser;

    [Theory]
    [InlineData("it's a \"$folder\", é:1")]
    [InlineData("a b'$x")]
    [InlineData("a-path-that-is-far-longer-than-the-name-of-a-socket-may-be/on-linux-or-on-macos/by-a-good-many-bytes")]
    public async Task A_cluster_runs_in_an_awkward_folder_and_leaves_its_parent_closed(string name)
    {
        var parent = Scratch.Folder();
        File.SetUnixFileMode(parent, Folders.Private);
        var cluster = new LocalCluster(Path.Combine(parent, name), TestCluster.Options);

        Assert.True(cluster.Start());

        Assert.Equal("UTF8", await ShowAsync(cluster, "server_encoding"));
        Assert.Equal("", await ShowAsync(cluster, "listen_addresses"));
        Assert.Equal("1\n", (await Tools.RunAsync("psql", "-XAtc", "SELECT 1", cluster.Url(Superuser, "postgres"))).Out);
        Assert.Equal(Folders.Private, File.GetUnixFileMode(cluster.SocketDirectory));
        Assert.Equal(Folders.Private, File.GetUnixFileMode(parent));

        cluster.Delete();

        Assert.False(cluster.Exists);
        Assert.False(Directory.Exists(cluster.SocketDirectory));
    }

    [Fact]
    public async Task Of_several_starts_at_once_one_starts_the_server()
    {
        var folder = Scratch.Folder();

        var started = await Task.WhenAll(Enumerable.Range(0, 3).Select(_ => Task.Factory.StartNew(
            new LocalCluster(folder, TestCluster.Options).Start, TaskCreationOptions.LongRunning)));

        Assert.Single(started, true);
        Assert.True(new LocalCluster(folder).Stop());
        Assert.False(new LocalCluster(folder).Stop());
    }

    [Fact]
    public async Task Data_outlives_a_restart_and_a_kill_whoever_has_the_old_pid()
    {
        var cluster = await TestCluster.StartPrivateAsync();
        cluster.Restart();
        await cluster.AdministerAsync("ALTER DATABASE postgres SET app.note = 'kept'");

        cluster.Kill();
        Assert.False(cluster.IsRunning);

        var pidFile = Path.Combine(cluster.DataDirectory, "postmaster.pid");
        using var bystander = Process.Start(new ProcessStartInfo("cat") { RedirectStandardInput = true })!;
        File.WriteAllLines(pidFile, [$"{bystander.Id}", .. File.ReadAllLines(pidFile).Skip(1)]);
        Assert.False(cluster.Stop());
        Assert.True(cluster.Start());

        Assert.Equal("kept", await ShowAsync(cluster, "app.note"));
        Assert.False(bystander.HasExited);
        bystander.StandardInput.Close();
        cluster.Delete();
    }

    [Fact]
    public void A_server_that_does_not_start_says_why()
    {
        var settings = new Dictionary<string, string> { ["fsync"] = "off", ["no_such_setting"] = "1" };
        var cluster = new LocalCluster(Scratch.Folder(), TestCluster.Options with { Settings = settings });

        var failure = Assert.Throws<CliException>(() => cluster.Start());

        Assert.Equal("sandbox_start_failed", failure.Code);
        Assert.Contains("no_such_setting", failure.Message);
    }

    [Fact]
    public void A_folder_that_cannot_be_made_is_reported()
    {
        var file = Path.Combine(Scratch.Folder(), "file");
        File.WriteAllText(file, "");

        Assert.Equal("sandbox_unwritable", Assert.Throws<CliException>(() => new LocalCluster($"{file}/below").Start()).Code);
    }

    private static async Task<string> ShowAsync(LocalCluster cluster, string setting)
    {
        await using var connection = new NpgsqlConnection(cluster.ConnectionString(Superuser, "postgres") + ";Pooling=false");
        await connection.OpenAsync();
        return await connection.ScalarAsync<string>("SELECT current_setting($1)", setting);
    }
}
