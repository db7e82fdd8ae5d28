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
    private Action? _onMessage;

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

    /// <summary>Acts as soon as the clients' nth message from now has gone to the server. A goodbye is no message.</summary>
    public async Task InMidCallAsync(int nth, Action act)
    {
        var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        _onMessage = () =>
        {
            if (Interlocked.Decrement(ref nth) != 0)
                return;
            act();
            done.SetResult();
        };
        await done.Task.WaitAsync(3 * Wait.Deadline);
    }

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
                if (from == client && buffer[0] != 'X')
                    _onMessage?.Invoke();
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
