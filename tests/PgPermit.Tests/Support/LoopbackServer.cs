using System.Net;
using System.Net.Sockets;

namespace PgPermit.Tests;

/// <summary>A loopback port that accepts connections and says only what a test tells it to.</summary>
public sealed class LoopbackServer : IDisposable
{
    private readonly TcpListener listener = new(IPAddress.Loopback, 0);

    public LoopbackServer() => listener.Start();

    public int Port => ((IPEndPoint)listener.LocalEndpoint).Port;

    /// <summary>Answers one HTTP request, and returns its first line.</summary>
    public async Task<string?> AnswerHttpAsync(byte[] body, int status = 200)
    {
        using var client = await listener.AcceptTcpClientAsync();
        using var reader = new StreamReader(client.GetStream());
        var request = await reader.ReadLineAsync();
        while (await reader.ReadLineAsync() is { Length: > 0 })
        {
        }

        var head = $"HTTP/1.1 {status} -\r\nContent-Length: {body.Length}\r\nConnection: close\r\n\r\n";
        await client.GetStream().WriteAsync(System.Text.Encoding.ASCII.GetBytes(head).Concat(body).ToArray());
        return request;
    }

    public void Dispose() => listener.Dispose();
}
