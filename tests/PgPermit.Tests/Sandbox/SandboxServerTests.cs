using Npgsql;
using PgPermit.Cli;
using PgPermit.Cli.Connection;
using PgPermit.Cli.Sandbox;

namespace PgPermit.Tests.Sandbox;

[Trait("Category", "Lengthy")]
public class SandboxServerTests
{
    [Fact]
    public void Looking_for_a_sandbox_creates_none()
    {
        var home = Scratch.Folder();
        var sandbox = new SandboxServer(home);

        Assert.False(sandbox.Stop());
        Assert.Equal("no_sandbox", Assert.Throws<CliException>(() => sandbox.Url()).Code);
        Assert.False(ConnectionSettings.Resolve(null, Variables.Of($"PGPERMIT_HOME={home}")).IsSandbox);
        Assert.Empty(Directory.GetFileSystemEntries(home));
    }

    [Fact]
    public async Task The_sandbox_is_the_last_resort_and_keeps_its_data_until_a_reset()
    {
        var home = Scratch.Folder();
        var sandbox = new SandboxServer(home);
        Assert.True(sandbox.Start());
        Assert.False(sandbox.Start());
        sandbox.CreateRoles("an \"agent\"", "an \"agent\"");
        var url = sandbox.Url();
        Assert.Equal("an \"agent\"|sandbox", await PsqlAsync(sandbox.Url("an \"agent\""), "SELECT user, current_catalog"));
        Assert.Equal("off", await PsqlAsync(url, "CREATE TABLE kept (id int); SHOW is_superuser"));
        Assert.True(sandbox.Stop());

        Assert.False(ConnectionSettings.Resolve(null, Variables.Of($"PGPERMIT_HOME={home}", "PGDATABASE=other")).IsSandbox);
        Assert.False(sandbox.IsRunning);

        var settings = ConnectionSettings.Resolve(null, Variables.Of($"PGPERMIT_HOME={home}", "PGSSLMODE=require"));
        Assert.True(settings.IsSandbox);
        await using (var source = NpgsqlDataSource.Create(settings.Builder))
        await using (var connection = await source.OpenConnectionAsync())
            Assert.Equal(0, await connection.ScalarAsync<long>("SELECT count(*) FROM kept"));

        sandbox.Reset();

        Assert.Equal("t", await PsqlAsync(url, "SELECT to_regclass('kept') IS NULL"));
        sandbox.Stop();
    }

    private static async Task<string> PsqlAsync(string url, string sql)
    {
        var result = await Tools.RunAsync("psql", "-XAtqc", sql, url);
        Assert.True(result.ExitCode == 0, result.Err);
        return result.Out.Trim();
    }
}
