using System.Globalization;
using Npgsql;

namespace PgPermit.Cli.Connection;

/// <summary>Says libpq's settings in Npgsql's terms.</summary>
internal static class NpgsqlMapping
{
    private const int LongestTimeout = 1024;

    public static void Apply(LibpqSettings settings, NpgsqlConnectionStringBuilder builder)
    {
        builder.Username = settings.Value("user") ?? Environment.UserName;
        builder.Database = settings.Value("dbname") ?? builder.Username;
        builder.Password = settings.Value("password");
        builder.Options = settings.Value("options");
        builder.ApplicationName = settings.Value("application_name") ?? settings.Value("fallback_application_name") ?? "pgpermit";
        // Whatever client_encoding says: Npgsql decodes the text itself, and UTF-8 loses nothing.
        builder.ClientEncoding = "UTF8";
        // As in libpq, a statement may take as long as it needs. Npgsql would cancel a backfill after 30 seconds.
        if (!builder.ShouldSerialize("Command Timeout"))
            builder.CommandTimeout = 0;
        if (Number(settings, "connect_timeout") is { } seconds)
            builder.Timeout = Math.Clamp(seconds, 0, LongestTimeout);

        var endpoints = Endpoint.List(settings.Value("hostaddr") ?? settings.Value("host"), settings.Value("port"));
        ApplyHosts(settings, endpoints, builder);
        ApplyEncryption(settings, endpoints.TrueForAll(endpoint => endpoint.IsSocket), builder);
        ApplyKeepalives(settings, endpoints.Exists(endpoint => endpoint.IsSocket), builder);
    }

    private static void ApplyHosts(LibpqSettings settings, List<Endpoint> endpoints, NpgsqlConnectionStringBuilder builder)
    {
        var wanted = Choice(
            settings, "target_session_attrs",
            "any", "read-write", "read-only", "primary", "standby", "prefer-primary", "prefer-standby");
        if (Choice(settings, "load_balance_hosts", "disable", "random") is { } balance)
            builder.LoadBalanceHosts = balance == "random";

        if (endpoints is [var only] && wanted is null or "any")
        {
            (builder.Host, builder.Port) = (only.Host, only.Port);
            return;
        }

        // Npgsql checks a server's role only when it has a list, so a lone host is listed twice.
        builder.Host = string.Join(',', endpoints.Count == 1 ? [endpoints[0], endpoints[0]] : endpoints);
        builder.TargetSessionAttributes = wanted;
    }

    private static void ApplyEncryption(LibpqSettings settings, bool onlySockets, NpgsqlConnectionStringBuilder builder)
    {
        var mode = Choice(settings, "sslmode", "disable", "allow", "prefer", "require", "verify-ca", "verify-full");
        // Off unless asked for: the attempt loads a Kerberos library at every start.
        builder.GssEncryptionMode = Choice(settings, "gssencmode", "disable", "prefer", "require") switch
        {
            "require" => GssEncryptionMode.Require,
            "prefer" => GssEncryptionMode.Prefer,
            _ => GssEncryptionMode.Disable,
        };
        builder.ChannelBinding = Choice(settings, "channel_binding", "disable", "prefer", "require") switch
        {
            "require" => ChannelBinding.Require,
            "disable" => ChannelBinding.Disable,
            _ => ChannelBinding.Prefer,
        };
        if (settings.Value("krbsrvname") is { } service)
            builder.KerberosServiceName = service;

        // libpq ignores sslmode on a socket, and not asking saves a round trip.
        if (onlySockets || mode == "disable")
        {
            builder.SslMode = SslMode.Disable;
            return;
        }

        var systemRoots = settings.Value("sslrootcert") == "system";
        if (systemRoots && mode is not (null or "verify-full"))
            throw new FormatException("sslrootcert=system needs sslmode=verify-full.");
        builder.RootCertificate = systemRoots ? null : ExistingFile(settings, "sslrootcert");
        builder.SslCertificate = ExistingFile(settings, "sslcert");
        builder.SslKey = ExistingFile(settings, "sslkey");
        builder.SslPassword = settings.Value("sslpassword");
        builder.SslMode = mode switch
        {
            "allow" => SslMode.Allow,
            // As in libpq, a root certificate that is given is checked.
            "require" => builder.RootCertificate is null ? SslMode.Require : SslMode.VerifyCA,
            "verify-ca" => SslMode.VerifyCA,
            "verify-full" => SslMode.VerifyFull,
            _ => systemRoots ? SslMode.VerifyFull : SslMode.Prefer,
        };
        if (builder.SslMode == SslMode.VerifyFull && settings.Value("hostaddr") is not null && settings.Value("host") is not null)
            throw new FormatException("sslmode=verify-full cannot check host while it connects to hostaddr. Leave hostaddr out.");

        if (Choice(settings, "sslnegotiation", "postgres", "direct") == "direct")
        {
            builder.SslNegotiation = builder.SslMode is SslMode.Allow or SslMode.Prefer
                ? throw new FormatException("sslnegotiation=direct needs sslmode=require or stricter.")
                : SslNegotiation.Direct;
        }
    }

    private static void ApplyKeepalives(LibpqSettings settings, bool anySocket, NpgsqlConnectionStringBuilder builder)
    {
        var (enabled, idle, interval) =
            (Number(settings, "keepalives"), Number(settings, "keepalives_idle"), Number(settings, "keepalives_interval"));
        if (enabled == 0 || anySocket)
            return;

        // With no command timeout, only this notices a server that vanished without closing the connection.
        builder.TcpKeepAlive = true;
        if (idle > 0)
            builder.TcpKeepAliveTime = idle.Value;
        if (idle > 0 && interval > 0)
            builder.TcpKeepAliveInterval = interval.Value;
    }

    // Case and hyphens are ignored, so that Npgsql's VerifyFull is libpq's verify-full.
    private static string? Choice(LibpqSettings settings, string keyword, params string[] choices)
    {
        if (settings.Value(keyword)?.Replace("-", "") is not { } value)
            return null;
        return Array.Find(choices, choice => choice.Replace("-", "").Equals(value, StringComparison.OrdinalIgnoreCase))
            ?? throw new FormatException($"{keyword} must be one of {string.Join(", ", choices)}.");
    }

    private static int? Number(LibpqSettings settings, string keyword) => settings.Value(keyword) switch
    {
        null => null,
        var text when int.TryParse(text, CultureInfo.InvariantCulture, out var number) => number,
        _ => throw new FormatException($"{keyword} must be a whole number."),
    };

    private static string? ExistingFile(LibpqSettings settings, string keyword) => settings.Value(keyword) switch
    {
        null => null,
        var path when File.Exists(path) => path,
        _ => throw new FormatException($"the file that {keyword} names does not exist."),
    };
}
