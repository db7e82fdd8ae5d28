using Npgsql;
using PgPermit.Server.Guards;

namespace PgPermit.Tests.Server;

/// <summary>On the test cluster's socket, PostgreSQL asks only one role for its password, and trusts the others.</summary>
public sealed class PasswordTests : ServerTest
{
    private const string Boss = TestCluster.PasswordRole;

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await Owner.Access.GrantAsync(Boss, Capability.Approver);
    }

    [Fact]
    public async Task The_owner_signs_in_decides_as_themselves_and_stays_signed_in_through_a_restart()
    {
        var (approval, before) = (await FileAsync(), Visitor());
        Assert.Equal("/", (await SignInAsync(before, Boss, TestCluster.Password)).Location);
        var csrf = (await before.GetAsync($"/approvals/{approval.ApprovalId}")).Field("csrf");

        await App.StopAsync();
        await StartAsync();
        var after = Visitor();
        after.Cookies[Sessions.Cookie] = before.Cookies[Sessions.Cookie];
        (await after.PostFormAsync($"/approvals/{approval.ApprovalId}/approve", ("csrf", csrf), ("digest", approval.Digest))).Is(302);

        Assert.Equal(Boss, Assert.Single((await Owner.Approvals.GetAsync(approval.ApprovalId)).Votes).Principal);
        string[] kept =
            [.. await ListAsync("SELECT t::text FROM pgpermit._token t UNION ALL SELECT l::text FROM pgpermit._log l"), .. Log, .. before.Cookies.Values];
        Assert.DoesNotContain(kept, text => text.Contains(TestCluster.Password));
        await Wait.UntilAsync(
            () => Db.ScalarAsync<bool>("postgres", "SELECT count(*) = 0 FROM pg_stat_activity WHERE usename = $1 AND datname = $2", Boss, Db.Name),
            "no connection of theirs is left");
    }

    [Fact]
    public async Task A_sessions_cookie_is_no_token_anywhere_else()
    {
        var visitor = Visitor();
        await SignInAsync(visitor, Boss, TestCluster.Password);
        var cookie = visitor.Cookies[Sessions.Cookie];

        (await Visitor(cookie).GetAsync("/api/v1/status")).Is(401);
        (await Visitor().SignInAsync(cookie)).Is(403);
        await RefusedAsync(PgPermitError.InvalidToken, Agent.WithToken(cookie).Access.WhoAmIAsync());
    }

    [Fact]
    public async Task A_password_that_postgresql_did_not_ask_for_or_did_not_take_signs_nobody_in()
    {
        Assert.Contains("did not ask for the password", (await SignInAsync(Visitor(), "approver", TestCluster.Password)).Is(403).Body);
        foreach (var (role, password) in new[] { (Boss, "wrong"), (Boss, ""), ("", "x"), (new string('x', 20_000), "x") })
            Assert.Contains("name or the password is wrong", (await SignInAsync(Visitor(), role, password)).Is(403).Body);
        Assert.Equal(0, await CountAsync("pgpermit._token"));
    }

    [Fact]
    public async Task The_servers_own_password_proves_nobody()
    {
        var settings = new NpgsqlConnectionStringBuilder(Db.Cluster.ConnectionString(Boss, Db.Name)) { Password = TestCluster.Password };
        await using var source = NpgsqlDataSource.Create(settings.ConnectionString);
        await StartAsync(source);

        foreach (var password in new[] { "", "wrong" })
            (await SignInAsync(Visitor(), Boss, password)).Is(403);
        (await SignInAsync(Visitor(), Boss, TestCluster.Password)).Is(302);
    }

    [Theory]
    [InlineData("http", 403)]
    [InlineData("https", 302)]
    public async Task Behind_a_proxy_a_password_is_taken_only_over_tls(string scheme, int status)
    {
        await StartAsync(publicUrl: new($"{scheme}://permits.invalid"));
        var visitor = Visitor();
        visitor.Headers["Host"] = "permits.invalid";

        Assert.Equal(status == 302, (await visitor.GetAsync("/sign-in")).Body.Contains("name=\"password\""));
        (await SignInAsync(visitor, Boss, TestCluster.Password)).Is(status);
    }

    [Fact]
    public async Task Guesses_are_limited_even_when_they_come_all_at_once()
    {
        var visitors = Enumerable.Range(0, SignInLimit.Failures + 5).Select(_ => Visitor()).ToList();

        var answers = await Task.WhenAll(visitors.Select((visitor, n) => SignInAsync(visitor, Boss, $"guess {n}")));

        Assert.Equal(SignInLimit.Failures, answers.Count(answer => answer.Status == 403));
        (await SignInAsync(Visitor(), Boss, TestCluster.Password)).Is(429);
        Clock.Advance(SignInLimit.Window);
        (await SignInAsync(Visitor(), Boss, TestCluster.Password)).Is(302);
    }

    private static async Task<Answer> SignInAsync(Visitor visitor, string role, string password) =>
        await visitor.PostFormAsync("/sign-in", ("csrf", (await visitor.GetAsync("/sign-in")).Field("csrf")), ("role", role), ("password", password));
}
