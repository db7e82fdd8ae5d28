using Microsoft.AspNetCore.Http;
using PgPermit.Server;
using StandardWebhooks;
using StandardWebhooks.Diagnostics;

namespace PgPermit.Tests.Handoff;

[Trait("Category", "Once")]
public sealed class WebhookTests : HandoffTest, IDisposable
{
    private readonly Receiver _receiver = new();

    public void Dispose() => _receiver.Dispose();

    [Fact]
    public async Task A_birth_is_posted_as_a_signed_cloud_event()
    {
        const string Code = "é\"'; $$ <b>";
        await CreateLooseAsync("tags");
        await AddWebhookAsync(_receiver.Url);
        await SqlAsync("INSERT INTO tags VALUES ($1), (E'two\\nlines')", Code);

        Assert.Equal(2, (await RunOnceAsync()).Delivered);

        var post = _receiver.Posts.Single(p => p.Json.TryGetProperty("subject", out _));
        var headers = new HeaderDictionary(post.Headers.ToDictionary(h => h.Key, h => new Microsoft.Extensions.Primitives.StringValues(h.Value)));
        new StandardWebhook(Secret).Verify(post.Body, headers);
        Assert.Throws<WebhookVerificationException>(() => new StandardWebhook(WebhookSecrets.Generate()).Verify(post.Body, headers));
        Assert.Equal("POST /hook/s3cret?key=s3cret HTTP/1.1", post.Target);
        Assert.StartsWith("application/cloudevents+json", post.Headers["content-type"]);
        var installation = await Db.ScalarAsync<Guid>("owner", "SELECT id FROM pgpermit._installation");
        var data = post.Json.GetProperty("data");
        Assert.Matches($"^{installation:N}-{data.GetProperty("birth_id")}-[0-9a-f]+$", post.Headers["webhook-id"]);
        Assert.Equal(
            ["1.0", post.Headers["webhook-id"], $"urn:uuid:{installation}", Born, Code],
            new[] { "specversion", "id", "source", "type", "subject" }.Select(key => post.Json.GetProperty(key).GetString()));
        Assert.Equal(Code, data.GetProperty("entity_code").GetString());
    }

    [Fact]
    public async Task A_receiver_that_fails_hangs_and_recovers_gets_the_same_event_each_time()
    {
        var answers = new Queue<string?>([Receiver.Status(500, "Set-Cookie: a=b"), null, "/hook/s3cret\r\n\r\n"]);
        _receiver.Answer = _ => answers.TryDequeue(out var answer) ? answer : Receiver.Status(200);
        await AddWebhookAsync(_receiver.Url, Births with { Timeout = TimeSpan.FromSeconds(2) });
        await BearAsync("DOT-1");

        await using (StartWorker())
            await WaitUntilDeliveredAsync();

        Assert.Equal(4, _receiver.Posts.Count);
        Assert.Single(_receiver.Posts.Select(post => post.Body).Distinct());
        Assert.DoesNotContain(_receiver.Posts, post => post.Headers.ContainsKey("cookie"));
        Assert.Equal(
            [
                "webhook s: the receiver answered HTTP 500", "webhook s: the receiver did not answer within 2 s",
                "webhook s: the receiver's answer is not valid HTTP", "webhook s: works again",
            ],
            Log);
        Assert.Null((await SubscriberAsync()).LastError);
    }

    [Fact]
    public async Task An_event_that_keeps_failing_holds_up_no_other_and_is_a_dead_letter_until_redriven()
    {
        _receiver.Answer = post => Receiver.Status(post.Subject == "DOT-1" ? 400 : 200);
        await AddWebhookAsync(_receiver.Url, Births with { MaxAttempts = 3 });
        await BearAsync("DOT-1", "DOT-2");
        await using var worker = StartWorker();
        await WaitUntilDeliveredAsync();

        var dead = Assert.Single(await As("auditor").Handoff.ListDeadLettersAsync());
        Assert.Equal(("s", "DOT-1", 3, "the receiver answered HTTP 400"), (dead.Subscriber, dead.Event.Subject, dead.Attempts, dead.LastError));
        Assert.Equal(["DOT-1", "DOT-1", "DOT-1", "DOT-2"], _receiver.Subjects.Order());
        Assert.Equal(["handoff_dlq"], await FindingsAsync());

        _receiver.Answer = _ => Receiver.Status(200);
        Assert.Equal(0, await Handoff.RedriveAsync("s", [dead.Event.EventId + 1]));
        Assert.Equal(1, await Handoff.RedriveAsync("s"));
        await WaitUntilDeliveredAsync();
        Assert.Equal(5, _receiver.Posts.Count);
        Assert.Empty(await FindingsAsync());
    }

    [Fact]
    public async Task A_receiver_that_is_gone_pauses_its_webhook_until_it_is_resumed()
    {
        _receiver.Answer = _ => Receiver.Status(410);
        await AddWebhookAsync(_receiver.Url);
        await BearAsync("DOT-1", "DOT-2");

        await RunOnceAsync();
        await RunOnceAsync();

        Assert.Equal(["DOT-1"], _receiver.Subjects);
        Assert.True((await SubscriberAsync()).IsPaused);
        var finding = Assert.Single((await Owner.Findings.GetStatusAsync()).Findings);
        Assert.Equal("webhook_gone", finding.Kind);

        _receiver.Answer = _ => Receiver.Status(204);
        await Printed.RunAsync(Db, finding.Repair);
        await RunOnceAsync();
        Assert.Equal(["DOT-1", "DOT-1", "DOT-2"], _receiver.Subjects);
        Assert.Empty(await FindingsAsync());
    }

    [Theory]
    [InlineData("Retry-After: 3600")]
    [InlineData("Retry-After: Mon, 01 Jan 2001 01:00:00 GMT", "Date: Mon, 01 Jan 2001 00:00:00 GMT")]
    public async Task Retry_after_rests_the_whole_webhook(params string[] headers)
    {
        _receiver.Answer = _ => Receiver.Status(429, headers);
        await AddWebhookAsync(_receiver.Url);
        await BearAsync("DOT-1", "DOT-2");

        await RunOnceAsync();
        await RunOnceAsync();

        Assert.Equal(["DOT-1"], _receiver.Subjects);
        Assert.InRange(await Db.ScalarAsync<double>("owner", "SELECT date_part('epoch', max(retry_at) - now()) FROM pgpermit.event_pending"), 1800, 3600);
    }

    [Fact]
    public async Task Waits_grow_and_differ()
    {
        await AddWebhookAsync(_receiver.Url, Births with { RetryDelay = TimeSpan.FromSeconds(100) });
        await BearAsync("DOT-1");
        var id = await Db.ScalarAsync<long>("owner", "SELECT event_id FROM pgpermit.event_pending");
        var shares = new List<double>();
        foreach (var full in new[] { 100, 300, 900, 2700, 8100, 21600, 21600 })
        {
            await Handoff.Delivery.FailAsync("s", id, "no");
            shares.Add(await Db.ScalarAsync<double>("owner", "SELECT date_part('epoch', retry_at - failed_at) FROM pgpermit._retry") / full);
        }

        Assert.All(shares, share => Assert.InRange(share, 0.49, 1.01));
        Assert.True(shares.Max() - shares.Min() > 0.01);
    }

    [Fact]
    public async Task A_redirect_is_not_followed_and_no_error_or_view_shows_the_path()
    {
        using var elsewhere = new Receiver();
        _receiver.Answer = _ => Receiver.Status(307, $"Location: {elsewhere.Url}");
        await AddWebhookAsync(_receiver.Url);
        using var gone = new Receiver();
        await AddWebhookAsync(gone.Url, name: "gone");
        gone.Dispose();
        await BearAsync("DOT-1");

        Assert.Equal(2, (await RunOnceAsync()).Failed);

        Assert.Empty(elsewhere.Posts);
        Assert.Equal("the receiver answered HTTP 307, and redirects are not followed", (await SubscriberAsync()).LastError);
        Assert.Equal("could not connect to the receiver (ConnectionRefused)", (await SubscriberAsync("gone")).LastError);
        var readable = await ListAsync("""
            SELECT l::text FROM pgpermit.command_log l UNION ALL SELECT p::text FROM pgpermit.event_pending p
            UNION ALL SELECT pgpermit.fn_subscriber_list()::text
            """);
        Assert.DoesNotContain(readable.Concat(Log), text => text.Contains("s3cret") || text.Contains(WebhookSecrets.DigestOf(Secret)));
    }

    [Fact]
    public async Task A_body_that_never_ends_is_not_waited_for()
    {
        _receiver.Answer = _ => "HTTP/1.1 200 OK\r\nContent-Length: 1000000000\r\n\r\nand so on";
        await AddWebhookAsync(_receiver.Url);
        await BearAsync("DOT-1");

        Assert.Equal(1, (await RunOnceAsync()).Delivered);
    }

    [Theory]
    [InlineData(false, "the worker has no signing secret: set PGPERMIT_WEBHOOK_SECRET_MY_CRM")]
    [InlineData(true, "PGPERMIT_WEBHOOK_SECRET_MY_CRM is not the signing secret")]
    public async Task A_worker_without_the_right_secret_says_so_and_costs_no_attempt(bool hasAnother, string complaint)
    {
        await AddWebhookAsync(_receiver.Url, Births with { MaxAttempts = 1, RetryDelay = TimeSpan.FromHours(1) }, "my-crm");
        await BearAsync("DOT-1");

        await new Worker(Owner, Options with { Secrets = new(Scratch.Folder(), _ => hasAnother ? WebhookSecrets.Generate() : null) }).RunOnceAsync();

        Assert.Empty(_receiver.Posts);
        Assert.Contains(complaint, Assert.Single(Log));
        Assert.StartsWith(complaint, (await SubscriberAsync("my-crm")).LastError);
        Assert.Equal(1, (await RunOnceAsync()).Delivered);
    }

    [Fact]
    public async Task A_hanging_receiver_holds_up_no_other()
    {
        using var hanging = new Receiver { Answer = _ => null };
        await AddWebhookAsync(hanging.Url, Births with { Timeout = TimeSpan.FromMinutes(1) }, "hanging");
        await AddWebhookAsync(_receiver.Url);
        await using var worker = StartWorker(Options);
        await BearAsync("DOT-0");
        await hanging.WaitForAsync("DOT-0");

        foreach (var code in new[] { "DOT-1", "DOT-2", "DOT-3" })
        {
            await BearAsync(code);
            await _receiver.WaitForAsync(code);
        }

        Assert.Single(hanging.Posts);
    }
}
