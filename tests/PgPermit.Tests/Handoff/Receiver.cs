using System.Collections.Concurrent;
using System.Globalization;
using System.Net;
using System.Net.Sockets;
using System.Text;
using System.Text.Json;

namespace PgPermit.Tests.Handoff;

internal sealed record Post(string Target, Dictionary<string, string> Headers, string Body)
{
    public JsonElement Json => JsonElement.Parse(Body);

    public string Subject => Json.GetProperty("subject").GetString()!;
}

/// <summary>A webhook receiver on loopback. It speaks HTTP by hand, so that it can also answer wrongly or not at all.</summary>
internal sealed class Receiver : IDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private readonly ConcurrentQueue<Post> _posts = new();

    public Receiver()
    {
        _listener.Start();
        Url = $"http://127.0.0.1:{((IPEndPoint)_listener.LocalEndpoint).Port}/hook/s3cret?key=s3cret";
        _ = Task.Run(AcceptAsync);
    }

    public string Url { get; }

    /// <summary>The text to answer with. After it, or after null, the connection hangs until the sender closes it.</summary>
    public Func<Post, string?> Answer { get; set; } = _ => Status(204);

    public IReadOnlyList<Post> Posts => [.. _posts];

    public IReadOnlyList<string> Subjects => [.. _posts.Select(post => post.Subject)];

    public static string Status(int status, params string[] headers) =>
        $"HTTP/1.1 {status} -\r\n{string.Concat(headers.Select(header => header + "\r\n"))}Content-Length: 0\r\n\r\n";

    public Task WaitForAsync(string subject, int times = 1) =>
        Wait.UntilAsync(() => Task.FromResult(Subjects.Count(s => s == subject) >= times), $"{subject} is posted {times} time(s)");

    public void Dispose() => _listener.Dispose();

    // Both loops end with an exception when their socket is closed, which nobody needs to see.
    private async Task AcceptAsync()
    {
        while (true)
            _ = ServeAsync(await _listener.AcceptTcpClientAsync());
    }

    private async Task ServeAsync(TcpClient client)
    {
        using var closing = client;
        using var reader = new StreamReader(client.GetStream(), Encoding.Latin1);
        while (await reader.ReadLineAsync() is { } first)
        {
            var headers = new Dictionary<string, string>();
            while ((await reader.ReadLineAsync())?.Split(": ", 2) is [var name, var value])
                headers[name.ToLowerInvariant()] = value;
            var body = new char[int.Parse(headers.GetValueOrDefault("content-length", "0"), CultureInfo.InvariantCulture)];
            await reader.ReadBlockAsync(body);
            var post = new Post(first, headers, Encoding.UTF8.GetString(Encoding.Latin1.GetBytes(body)));
            var answer = Answer(post);
            _posts.Enqueue(post);
            await client.GetStream().WriteAsync(Encoding.ASCII.GetBytes(answer ?? ""));
        }
    }
}
