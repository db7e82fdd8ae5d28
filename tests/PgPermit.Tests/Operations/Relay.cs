using System.Collections.Concurrent;
using System.Net.Sockets;
using PgPermit.Cli.Sandbox;

namespace PgPermit.Tests.Operations;

/// <summary>Stands between clients and a cluster's socket, so that a test can cut their connections without a goodbye.</summary>
internal sealed class Relay : IDisposable
{
    private readonly string _folder = Directory.CreateTempSubdirectory("relay").FullName;
    private readonly Socket _listener = NewSocket();
    private readonly ConcurrentDictionary<Socket, bool> _open = new();
    private readonly LocalCluster _cluster;

    public Relay(LocalCluster cluster)
    {
        _cluster = cluster;
        _listener.Bind(new UnixDomainSocketEndPoint(Path.Combine(_folder, ".s.PGSQL.5432")));
        _listener.Listen();
        _ = Task.Run(AcceptAsync);
    }

    /// <summary>Passes a COMMIT on, and cuts the connection when its answer comes.</summary>
    public bool LosesCommitAnswers { get; set; }

    public string Url(string role, string database) => $"postgresql://{role}@{Uri.EscapeDataString(_folder)}/{database}";

    public string ConnectionString(string role, string database) => $"Host={_folder};Username={role};Database={database};No Reset On Close=true";

    public void Cut()
    {
        foreach (var socket in _open.Keys)
            Close(socket);
    }

    public void Dispose()
    {
        _listener.Dispose();
        Cut();
        Directory.Delete(_folder, recursive: true);
    }

    private static Socket NewSocket() => new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);

    private void Close(Socket socket)
    {
        _open.TryRemove(socket, out _);
        socket.Dispose();
    }

    private async Task AcceptAsync()
    {
        while (true)
            _ = ServeAsync(await _listener.AcceptAsync());
    }

    private async Task ServeAsync(Socket client)
    {
        var server = NewSocket();
        var isCommitting = false;
        _open[client] = _open[server] = true;
        async Task PumpAsync(Socket from, Socket to)
        {
            var buffer = new byte[16384];
            while (await from.ReceiveAsync(buffer) is > 0 and var count && !(from == server && isCommitting))
            {
                isCommitting |= from == client && LosesCommitAnswers && buffer.AsSpan(0, count).IndexOf("COMMIT\0"u8) >= 0;
                await to.SendAsync(buffer.AsMemory(0, count));
            }
        }

        try
        {
            await server.ConnectAsync(new UnixDomainSocketEndPoint(Path.Combine(_cluster.SocketDirectory, $".s.PGSQL.{_cluster.Port}")));
            await Task.WhenAny(PumpAsync(client, server), PumpAsync(server, client));
        }
        finally
        {
            Close(client);
            Close(server);
        }
    }
}
