using System.Net.Sockets;
using System.Security.Authentication;
using System.Security.Cryptography;
using Npgsql;

namespace PgPermit.Cli.Connection;

/// <summary>Turns a failure to reach or keep a connection into a message with the next step.</summary>
internal static class ConnectionFailure
{
    private const string PasswordHint = "Give it in PGPASSWORD, or in ~/.pgpass, which counts only with mode 0600.";

    private const string TlsHint =
        "Check sslmode, that sslrootcert names the issuer of the server's certificate, and that it is made out to this host.";

    /// <summary>Null if the exception is about something else than the connection.</summary>
    public static CliException? Describe(Exception exception, NpgsqlConnectionStringBuilder builder)
    {
        var causes = Causes(exception).ToList();
        var server = string.Join(", ", Endpoint.List(builder).Distinct().Select(e => e.IsSocket ? e.SocketFile : e.ToString()));
        if (causes.OfType<PostgresException>().FirstOrDefault() is { } refusal)
            return Refused(refusal, server, builder);

        // Npgsql lets the resolver's errors and those of a certificate file through unwrapped.
        if (causes.Exists(e => e is SocketException
            {
                SocketErrorCode: SocketError.HostNotFound or SocketError.TryAgain or SocketError.NoData,
            }))
        {
            return new("unknown_host", $"The host name in {server} is not known.", "Check its spelling, and your network.");
        }

        var usesCertificates = builder.SslCertificate is not null;
        if (usesCertificates && exception is CryptographicException)
            return Tls(server, exception);

        return causes.OfType<NpgsqlException>().Any() ? Unreached(causes, server, builder) : null;
    }

    private static CliException? Refused(PostgresException error, string server, NpgsqlConnectionStringBuilder builder)
    {
        // The same SQLSTATEs come as mere errors from statements, on a connection that is sound.
        if (error.InvariantSeverity is not ("FATAL" or "PANIC") && error.Severity != "FATAL")
            return null;

        return error.SqlState switch
        {
            PostgresErrorCodes.InvalidPassword => new(
                "wrong_password",
                $"The server at {server} refused the password for role \"{builder.Username}\".",
                $"Check the role's name and its password. {PasswordHint}"),
            PostgresErrorCodes.InvalidCatalogName => new(
                "no_such_database",
                $"The server at {server} has no database \"{builder.Database}\".",
                "Name the database in --db or PGDATABASE; psql --list shows them."),
            // The routine tells these two apart whatever language the server speaks.
            PostgresErrorCodes.InvalidAuthorizationSpecification when error.Routine == "InitializeSessionUserId" => new(
                "no_such_role",
                $"The server at {server} has no role \"{builder.Username}\" that may log in.",
                "Name the role in --db or PGUSER, or create it with CREATE ROLE ... LOGIN."),
            PostgresErrorCodes.InvalidAuthorizationSpecification => Quoting(
                "access_refused", "Use a role and a host that its pg_hba.conf allows; that may need sslmode=require."),
            PostgresErrorCodes.InsufficientPrivilege => Quoting("access_refused", "Ask the database's owner for that privilege."),
            PostgresErrorCodes.CannotConnectNow or PostgresErrorCodes.AdminShutdown or PostgresErrorCodes.CrashShutdown =>
                Quoting("server_unavailable", "Wait until the server is up, then run the command again."),
            PostgresErrorCodes.TooManyConnections => Quoting("too_many_connections", "Close others, or try again later."),
            _ => Quoting("connection_refused", "Check the connection's settings and the server's log."),
        };

        CliException Quoting(string code, string hint) =>
            new(code, $"The server at {server} ended the connection: {error.MessageText}", hint);
    }

    // Npgsql tells some of these apart by message alone.
    private static CliException? Unreached(List<Exception> causes, string server, NpgsqlConnectionStringBuilder builder)
    {
        bool Says(string text) => causes.Exists(e => e is NpgsqlException && e.Message.Contains(text, StringComparison.Ordinal));

        if (Says("No password has been provided"))
            return new("password_required", $"The server at {server} wants a password for \"{builder.Username}\".", PasswordHint);
        if (causes.Exists(e => e is TimeoutException or SocketException { SocketErrorCode: SocketError.TimedOut }))
        {
            return new(
                "connection_timeout",
                $"The server at {server} did not answer in time.",
                "Check the host, the port and any firewall between, or raise connect_timeout.");
        }

        if (Says("authentication method is not allowed") || Says("ChannelBinding is set to Require"))
        {
            return new(
                "authentication_refused",
                $"The server at {server} wants to authenticate in a way that require_auth or channel_binding=require rules out. No password was sent.",
                "Check that it is the right server, and its pg_hba.conf. Channel binding needs TLS and scram-sha-256.");
        }

        if (Says("GSS encryption"))
            return new("tls_failed", $"No connection to {server} with GSS encryption could be made.", "Check your Kerberos ticket, or lower gssencmode.");
        if (Says("No SSL enabled connection"))
            return new("tls_failed", $"The server at {server} does not offer TLS.", "Turn on ssl there, or lower sslmode.");
        if (causes.Exists(e => e is AuthenticationException or CryptographicException) || Says("SSL") || Says("hannel binding"))
            return Tls(server, causes[^1]);
        if (Says("Failed to connect"))
        {
            var denied = causes.Exists(e => e is SocketException { SocketErrorCode: SocketError.AccessDenied });
            return new(
                "no_server",
                denied ? $"You have no permission to reach {server}." : $"No PostgreSQL server answers at {server}.",
                "Start it, or name another with --db or PGPERMIT_DB. For a server to try things on: pgpermit sandbox start");
        }

        if (Says("No suitable host"))
        {
            return new(
                "no_suitable_server",
                $"No server at {server} is up and fits target_session_attrs={builder.TargetSessionAttributes ?? "any"}.",
                "List every node of the cluster. During a failover, try again in a moment.");
        }

        return causes.Exists(e => e is IOException or SocketException)
            ? new(
                "connection_lost",
                $"The connection to {server} was lost.",
                "Check that a PostgreSQL server is up there, then run the command again.")
            : null;
    }

    private static CliException Tls(string server, Exception cause) =>
        new("tls_failed", $"No secure connection to {server} could be made: {cause.Message}", TlsHint);

    private static IEnumerable<Exception> Causes(Exception exception) => exception switch
    {
        AggregateException many => many.InnerExceptions.SelectMany(Causes),
        { InnerException: { } inner } => Causes(inner).Prepend(exception),
        _ => [exception],
    };
}
