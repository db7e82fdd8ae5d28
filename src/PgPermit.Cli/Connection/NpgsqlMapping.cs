using System.Globalization;
using Npgsql;

namespace PgPermit.Cli.Connection;

/// <summary>Says libpq's settings in Npgsql's terms.</summary>
internal static class NpgsqlMapping
{
    private const int LongestTimeout = 1024;

    public static void Apply(LibpqSettings settings, List<Endpoint> endpoints, NpgsqlConnectionStringBuilder builder)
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

        ApplyHosts(settings, endpoints, builder);
        ApplyKeepalives(settings, endpoints.Exists(endpoint => endpoint.IsSocket), builder);
    }

    private static void ApplyHosts(LibpqSettings settings, List<Endpoint> endpoints, NpgsqlConnectionStringBuilder builder)
    {
        var wanted = settings.Choice(
            "target_session_attrs", "any", "read-write", "read-only", "primary", "standby", "prefer-primary", "prefer-standby");
        if (settings.Choice("load_balance_hosts", "disable", "random") is { } balance)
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

    private static int? Number(LibpqSettings settings, string keyword) => settings.Value(keyword) switch
    {
        null => null,
        var text when int.TryParse(text, CultureInfo.InvariantCulture, out var number) => number,
        _ => throw new FormatException($"{keyword} must be a whole number."),
    };
}
