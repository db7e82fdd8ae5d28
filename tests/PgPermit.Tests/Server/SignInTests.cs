using System.Net;
using PgPermit.Server.Guards;

namespace PgPermit.Tests.Server;

public sealed class SignInTests : ServerTest
{
    private const string Status = "/api/v1/status";

    [Fact]
    public async Task Cookies_are_out_of_reach_of_scripts_and_other_sites_and_hold_no_token()
    {
        var (visitor, token) = (Visitor(), await TokenAsync("approver"));

        var form = await visitor.GetAsync("/sign-in");
        string[] cookies = [form.Headers["Set-Cookie"].Single(), (await visitor.SignInAsync(token)).Headers["Set-Cookie"].Single()];

        Assert.All(cookies, cookie => Assert.Matches("samesite=lax; httponly$", cookie));
        Assert.All(cookies, cookie => Assert.DoesNotContain(token, cookie));
        Assert.StartsWith("default-src 'none'; style-src 'self';", form.Headers["Content-Security-Policy"].Single());
        Assert.Contains("no-store", (await visitor.GetAsync("/")).Is(200).Headers["Cache-Control"].Single());
    }

    [Fact]
    public async Task A_session_ends_with_signing_out_or_with_time_even_if_its_cookie_is_kept()
    {
        var (leaving, staying) = (await ConsoleAsync("approver"), await ConsoleAsync("approver"));
        var cookie = leaving.Cookies[Sessions.Cookie];

        (await leaving.SubmitAsync("/sign-out")).Is(302);
        leaving.Cookies[Sessions.Cookie] = cookie;
        (await leaving.GetAsync("/")).Is(302);
        (await staying.GetAsync("/")).Is(200);

        await SqlAsync("UPDATE pgpermit._token SET expires_at = expires_at - $1 WHERE server IS NOT NULL", Sessions.Lifetime);
        (await staying.GetAsync("/")).Is(302);
    }

    [Fact]
    public async Task Sign_in_leads_back_to_a_page_of_this_site_and_nowhere_else()
    {
        var (visitor, token) = (Visitor(), await TokenAsync("approver"));
        var form = await visitor.GetAsync((await visitor.GetAsync("/search?q=a%26b")).Location!);

        Assert.Equal("/search?q=a%26b", (await visitor.SignInAsync(token, form.Field("next"))).Location);
        foreach (var next in new[] { "https://other.invalid", "//other.invalid", "/\\other.invalid", "/\t/other.invalid", "javascript:1", "/é" })
            Assert.Equal("/", (await visitor.SignInAsync(token, next)).Is(302).Location);
    }

    [Fact]
    public async Task An_empty_or_garbled_token_is_not_taken_for_the_servers_own_role()
    {
        foreach (var token in new[] { "", " ", "\u0001", "é" })
            Assert.Contains("unknown, expired or revoked", (await Visitor().SignInAsync(token)).Is(403).Body);
        (await Visitor("").GetAsync(Status)).IsProblem(401, "invalid_token");
    }

    [Fact]
    public async Task A_server_on_loopback_answers_only_to_its_own_names()
    {
        var visitor = Visitor();
        foreach (var (host, status) in new[] { ("localhost:1", 200), ("[::1]", 200), ("other.invalid", 400), ("127.0.0.1.other.invalid", 400) })
        {
            visitor.Headers["Host"] = host;
            (await visitor.GetAsync("/sign-in")).Is(status);
        }
    }

    [Fact]
    public async Task Behind_an_https_proxy_cookies_are_secure_and_each_client_has_its_own_limit()
    {
        await StartAsync(publicUrl: new("https://permits.invalid"));
        var visitor = Visitor();
        (visitor.Headers["Host"], visitor.Headers["X-Forwarded-For"]) = ("permits.invalid", "192.0.2.1");

        Assert.Contains("; secure", (await visitor.GetAsync("/sign-in")).Is(200).Headers["Set-Cookie"].Single());
        Assert.Contains("; secure", (await visitor.SignInAsync(await TokenAsync("approver"))).Headers["Set-Cookie"].Single());
        for (var n = 0; n < SignInLimit.Failures; n++)
            (await visitor.SignInAsync($"bad{n}")).Is(403);
        (await visitor.SignInAsync("bad")).Is(429);

        // Two addresses may share a counter by chance, but not these three with the first.
        var others = new List<int>();
        foreach (var address in new[] { "192.0.2.2", "192.0.2.3", "192.0.2.4" })
        {
            visitor.Headers["X-Forwarded-For"] = address;
            others.Add((await visitor.SignInAsync("bad")).Status);
        }

        Assert.Contains(403, others);
    }

    [Fact]
    public async Task A_flood_of_bad_tokens_is_cut_off_at_both_doors_and_locks_nobody_out_for_good()
    {
        var (known, fresh) = (await ApiAsync("agent"), await ApiAsync("approver"));
        (await known.GetAsync(Status)).Is(200);

        for (var n = 0; n < SignInLimit.Failures; n++)
        {
            var guesser = Visitor($"bad{n}");
            guesser.Headers["X-Forwarded-For"] = $"192.0.2.{n}";
            _ = n % 2 == 0 ? (await guesser.GetAsync(Status)).Is(401) : (await guesser.SignInAsync($"bad{n}")).Is(403);
        }

        Assert.Equal("60", (await Visitor("bad").GetAsync(Status)).IsProblem(429, "too_many_sign_ins").Headers["Retry-After"].Single());
        (await Visitor().SignInAsync("bad")).IsProblem(429, "too_many_sign_ins");
        (await known.GetAsync(Status)).Is(200);
        Clock.Advance(SignInLimit.Window);
        (await fresh.GetAsync(Status)).Is(200);
    }

    [Fact]
    public async Task A_client_that_retries_a_dead_token_shuts_out_only_itself()
    {
        var stale = Visitor("pgp_expired");
        for (var n = 0; n < SignInLimit.Failures; n++)
            (await stale.GetAsync(Status)).Is(401);

        (await stale.GetAsync(Status)).Is(429);
        (await (await ApiAsync("agent")).GetAsync(Status)).Is(200);
    }

    [Fact]
    public void Failures_from_any_number_of_addresses_take_bounded_memory()
    {
        var limit = new SignInLimit(Clock);

        for (var n = 0; n < 100_000; n++)
            limit.Failed(new IPAddress(n), $"bad{n}");

        Assert.InRange(limit.Remembered, 1, SignInLimit.Counters * SignInLimit.Failures);
    }
}
