using System.Net;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Npgsql;
using PgPermit.Cli.Connection;
using PgPermit.Cli.Sandbox;

namespace PgPermit.Tests.Connection;

/// <summary>Resolved settings and their failures, against real servers.</summary>
public class ConnectingTests
{
    [Fact]
    public async Task Settings_reach_the_server()
    {
        await using var db = await TestDatabase.CreateEmptyAsync();
        var sql = "SELECT concat_ws(' ', user, current_setting('application_name'), current_setting('app.note'))";

        Assert.Equal("agent pgpermit hi", await AskAsync(db.Url("agent") + "?options=-c%20app.note%3Dhi", sql));
    }

    [Fact]
    public async Task A_host_list_moves_on_to_a_server_that_fits()
    {
        await using var db = await TestDatabase.CreateEmptyAsync();
        var rest = $"{db.Cluster.SocketDirectory}' user=agent dbname={db.Name} target_session_attrs=";

        Assert.Equal("agent", await AskAsync($"host='{Scratch.Folder()},{rest}read-write"));
        Assert.Equal("agent", await AskAsync($"host='{rest}primary"));
        await AssertFailsAsync("no_suitable_server", $"host='{rest}standby");
    }

    [Fact]
    public async Task Refusals_are_told_apart()
    {
        await using var db = await TestDatabase.CreateEmptyAsync();
        var guarded = db.Url(TestCluster.PasswordRole);
        await db.ExecuteAsync("owner", $"REVOKE CONNECT ON DATABASE {db.Name} FROM PUBLIC");
        await db.ExecuteAsync("owner", $"GRANT CONNECT ON DATABASE {db.Name} TO {TestCluster.PasswordRole}");

        Assert.Equal(TestCluster.PasswordRole, await AskAsync($"{guarded}?password={TestCluster.Password}"));
        await AssertFailsAsync("wrong_password", $"{guarded}?password=hunter2");
        await AssertFailsAsync("password_required", guarded);
        await AssertFailsAsync("no_such_role", db.Url("nobody_at_all"));
        await AssertFailsAsync("no_such_database", db.Cluster.Url("agent", "nowhere"));
        await AssertFailsAsync("access_refused", db.Url(TestCluster.RejectedRole));
        await AssertFailsAsync("access_refused", db.Url("stranger"));
    }

    [Fact]
    public async Task A_server_that_is_absent_or_silent_is_reported()
    {
        using var silent = new LoopbackServer();

        await AssertFailsAsync("no_server", $"host='{Scratch.Folder()}'");
        await AssertFailsAsync("no_server", $"host='{Scratch.Folder()},{Scratch.Folder()}'");
        await AssertFailsAsync("no_server", $"postgres://u:hunter2@127.0.0.1:{TestCluster.FreePort()}/x");
        await AssertFailsAsync("connection_timeout", $"postgres://u:hunter2@127.0.0.1:{silent.Port}/x?connect_timeout=1");
    }

    [Fact]
    public void An_unknown_host_is_named()
    {
        // Made by hand, so that the test asks no name server.
        var error = new System.Net.Sockets.SocketException((int)System.Net.Sockets.SocketError.HostNotFound);

        var failure = ConnectionFailure.Describe(error, new() { Host = "db.invalid" });

        Assert.Equal("unknown_host", failure?.Code);
        Assert.Contains("db.invalid", failure?.Message);
    }

    [Fact]
    public async Task Other_errors_are_left_alone()
    {
        await using var db = await TestDatabase.CreateEmptyAsync();
        var builder = ConnectionSettings.Resolve(db.Url("owner"), Variables.Of()).Builder;

        Assert.Null(ConnectionFailure.Describe(await db.FailsAsync("owner", "DROP DATABASE nowhere"), builder));
        Assert.Null(ConnectionFailure.Describe(new IOException("The disk is full."), builder));
    }

    [Fact]
    public async Task A_server_that_shuts_down_is_reported()
    {
        var cluster = await TestCluster.StartPrivateAsync();
        await using var db = await TestDatabase.CreateEmptyAsync(cluster);
        await using var session = await db.OpenAsync("agent");
        var pid = File.ReadLines(Path.Combine(cluster.DataDirectory, "postmaster.pid")).First();

        // A smart shutdown refuses new sessions while it waits for the open one.
        await Tools.RunAsync("/bin/sh", "-c", $"kill -TERM {pid}");
        await Wait.UntilAsync(() => Task.FromResult(!cluster.IsRunning), "the server begins to shut down");
        await AssertFailsAsync("server_unavailable", db.Url("agent"));

        cluster.Kill();
        var lost = await Assert.ThrowsAnyAsync<NpgsqlException>(() => session.ExecuteAsync("SELECT 1"));
        Assert.Equal("connection_lost", ConnectionFailure.Describe(lost, new(session.ConnectionString))?.Code);
    }

    [Fact]
    public async Task Over_TCP_passwords_and_certificates_are_checked()
    {
        var cluster = await TestCluster.StartPrivateAsync(TestCluster.Options with { TcpPort = TestCluster.FreePort() });
        var anonymous = $"host=127.0.0.1 port={cluster.Port} dbname=postgres user=agent";
        var db = $"password={TestCluster.Password} {anonymous}";
        await AssertFailsAsync("password_required", anonymous);
        await AssertFailsAsync("tls_failed", $"{db} sslmode=require");

        var (certificate, key) = SelfSigned();
        var stranger = SelfSigned().Certificate;
        var account = new ServerAccount(cluster.DataDirectory);
        const string install = """umask 077; echo "$2" >"$1/server.crt"; echo "$3" >"$1/server.key" """;
        Assert.True(account.Script(install, account.Folder, File.ReadAllText(certificate), key).Succeeded);
        await cluster.AdministerAsync("ALTER SYSTEM SET ssl = on");
        cluster.Restart();

        var encrypted = "SELECT ssl::text FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
        Assert.Equal("true", await AskAsync($"{db} sslmode=verify-full sslrootcert='{certificate}'", encrypted));
        Assert.Equal("false", await AskAsync($"{db} sslmode=disable", encrypted));
        await AssertFailsAsync("tls_failed", $"{db} sslmode=require sslrootcert='{stranger}'");
        await AssertFailsAsync("tls_failed", $"{db} sslrootcert=system");
        File.SetUnixFileMode(stranger, UnixFileMode.UserRead);
        await AssertFailsAsync("tls_failed", $"{db} sslmode=require sslcert='{certificate}' sslkey='{stranger}'");
        cluster.Delete();
    }

    private static (string Certificate, string Key) SelfSigned()
    {
        using var key = RSA.Create(2048);
        var request = new CertificateRequest("CN=127.0.0.1", key, HashAlgorithmName.SHA256, RSASignaturePadding.Pkcs1);
        var names = new SubjectAlternativeNameBuilder();
        names.AddIpAddress(IPAddress.Loopback);
        request.CertificateExtensions.Add(names.Build());
        using var certificate = request.CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddDays(1));
        var file = Path.Combine(Scratch.Folder(), "server.crt");
        File.WriteAllText(file, certificate.ExportCertificatePem());
        return (file, key.ExportPkcs8PrivateKeyPem());
    }

    private static async Task<string> AskAsync(string db, string sql = "SELECT user::text")
    {
        await using var source = ConnectionSettings.Resolve(db, Variables.Of()).CreateSource();
        await using var connection = await source.OpenConnectionAsync();
        return await connection.ScalarAsync<string>(sql);
    }

    private static async Task AssertFailsAsync(string code, string db)
    {
        var error = await Assert.ThrowsAnyAsync<Exception>(() => AskAsync(db));

        var failure = ConnectionFailure.Describe(error, ConnectionSettings.Resolve(db, Variables.Of()).Builder);

        Assert.True(failure?.Code == code, $"Expected {code}, got {failure?.Code} for {error}");
        Assert.NotEmpty(failure!.Hint!);
        Assert.DoesNotContain("hunter2", failure.Message + failure.Hint);
        Assert.DoesNotContain(TestCluster.Password, failure.Message + failure.Hint);
    }
}
