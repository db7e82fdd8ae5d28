using System.Globalization;
using System.Net;
using System.Text;
using Npgsql;

namespace PgPermit.Cli.Connection;

/// <summary>One server of a connection's list: a host name, an address or a socket directory, and a port.</summary>
internal sealed record Endpoint(string Host, int Port)
{
    // libpq has one compiled in: the first on Debian and Red Hat, the second elsewhere.
    private static readonly string[] DefaultSocketDirectories = ["/var/run/postgresql", "/tmp"];

    /// <summary>What a certificate and the password file call it: the host, even where hostaddr says where it is.</summary>
    public string? Name { get; private init; } = Host;

    public bool IsSocket => Host[0] is '/' or '@';

    public bool IsDefaultSocket => DefaultSocketDirectories.Contains(Host);

    public string SocketFile => $"{Host}/.s.PGSQL.{Port}";

    /// <summary>Pairs comma-separated hosts and ports. One port serves all hosts, and a host may bring its own.</summary>
    public static List<Endpoint> List(string? hosts, string? ports)
    {
        var names = (hosts ?? "").Split(',', StringSplitOptions.TrimEntries);
        var numbers = (ports ?? "").Split(',', StringSplitOptions.TrimEntries);
        if (numbers.Length != 1 && numbers.Length != names.Length)
            throw new FormatException($"there are {numbers.Length} ports for {names.Length} host(s).");
        return [.. names.Select((name, i) => Parse(name, numbers[numbers.Length == 1 ? 0 : i]))];
    }

    public static List<Endpoint> List(LibpqSettings settings)
    {
        if (settings.Value("hostaddr")?.Split(',') is not { } addresses)
            return List(settings.Value("host"), settings.Value("port"));

        var names = settings.Value("host")?.Split(',') ?? [.. addresses.Select(_ => "")];
        if (names.Length != addresses.Length)
            throw new FormatException($"there are {names.Length} hosts for {addresses.Length} hostaddr value(s).");
        return [.. List(string.Join(',', addresses.Zip(names, (address, name) => address == "" ? name : address)), settings.Value("port"))
            .Zip(names, (endpoint, name) => endpoint with { Name = name == "" ? null : name })];
    }

    public static List<Endpoint> List(NpgsqlConnectionStringBuilder builder) =>
        List(builder.Host, builder.Port.ToString(CultureInfo.InvariantCulture));

    public override string ToString() => Host.Contains(':') && !IsSocket ? $"[{Host}]:{Port}" : $"{Host}:{Port}";

    private static Endpoint Parse(string host, string port)
    {
        var colon = host.LastIndexOf(':');
        if (colon > 0 && (host[colon - 1] == ']' || host.IndexOf(':') == colon))
            (host, port) = (host[..colon], host[(colon + 1)..]);
        if (host is ['[', .. var address, ']'])
            host = address;

        var number = NpgsqlConnection.DefaultPort;
        if (port.Length > 0
            && !(int.TryParse(port, NumberStyles.None, CultureInfo.InvariantCulture, out number)
                && number is > 0 and <= IPEndPoint.MaxPort))
        {
            throw new FormatException("a port must be a number from 1 to 65535.");
        }

        // Only one directory is tried: anyone can put a socket into /tmp, and be sent the password.
        var endpoint = new Endpoint(host.Length > 0 ? host : DefaultSocketDirectories.First(Directory.Exists), number);
        if (endpoint.IsSocket && Encoding.UTF8.GetByteCount(endpoint.SocketFile) > (OperatingSystem.IsLinux() ? 107 : 103))
            throw new FormatException("the socket directory's path is longer than the system allows.");
        if (!endpoint.IsSocket && Uri.CheckHostName(endpoint.Host) == UriHostNameType.Unknown)
            throw new FormatException("a host is neither a name, an address nor the absolute path of a socket directory.");
        return endpoint;
    }
}
