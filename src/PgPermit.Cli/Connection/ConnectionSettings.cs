using System.Security.Cryptography;
using Npgsql;
using PgPermit.Cli.Sandbox;

namespace PgPermit.Cli.Connection;

/// <summary>Which database a command talks to.</summary>
/// <param name="Builder">The settings, for Npgsql.</param>
/// <param name="Tls">What they cannot say.</param>
/// <param name="IsSandbox">Nothing named a database, so the sandbox was chosen. The user should be told.</param>
internal sealed record ConnectionSettings(NpgsqlConnectionStringBuilder Builder, TlsRules? Tls, bool IsSandbox = false)
{
    // PGPASSWORD or PGSSLMODE alone say how to connect, not where.
    private static readonly string[] TargetVariables = ["PGHOST", "PGHOSTADDR", "PGPORT", "PGDATABASE", "PGUSER", "PGSERVICE"];

    /// <summary>Takes --db, PGPERMIT_DB, DATABASE_URL, the PG* variables or else the sandbox, started if need be.</summary>
    /// <param name="db">The value of --db.</param>
    /// <param name="environment">Looks up environment variables; those of the process by default.</param>
    public static ConnectionSettings Resolve(string? db, Func<string, string?>? environment = null)
    {
        environment ??= Environment.GetEnvironmentVariable;
        string? Variable(string name) => environment(name) is { Length: > 0 } value ? value : null;

        var (source, text) =
            db is not null ? ("--db", db)
            : Variable("PGPERMIT_DB") is { } own ? ("PGPERMIT_DB", own)
            : Variable("DATABASE_URL") is { } url ? ("DATABASE_URL", url)
            : ("the PG* variables", null);

        if (text is null && !TargetVariables.Any(name => Variable(name) is not null)
            && new SandboxServer(Folders.Home(environment)) is { Exists: true } sandbox)
        {
            sandbox.Start();
            return Read(sandbox.Url(), _ => null) with { IsSandbox = true };
        }

        try
        {
            return Read(text, environment);
        }
        catch (Exception e) when (e is FormatException or CryptographicException or IOException or UnauthorizedAccessException)
        {
            throw new CliException(
                "bad_connection_setting",
                $"Could not read the connection settings ({source}): {e.Message}",
                "Give a URI such as postgresql://user@host:5432/database, or keywords such as \"host=x dbname=y\".",
                exitCode: 2);
        }
    }

    public NpgsqlDataSource CreateSource() => CreateSource(Builder);

    /// <summary>To the same server, which is checked in the same way.</summary>
    public NpgsqlDataSource CreateSource(NpgsqlConnectionStringBuilder builder)
    {
        // Nothing outlives a transaction, and a reset would discard the session's plans.
        builder.NoResetOnClose = true;
        builder.IncludeErrorDetail = true;
        var source = SourceBuilder(builder);
        new PasswordProvider(SourceBuilder).AttachIfNeeded(source);
        return source.Build();
    }

    private NpgsqlSlimDataSourceBuilder SourceBuilder(NpgsqlConnectionStringBuilder builder)
    {
        var source = new NpgsqlSlimDataSourceBuilder(builder.ConnectionString);
        source.EnableTransportSecurity().EnableIntegratedSecurity().EnableArrays();
        source.ConfigureTypeLoading(types => types.EnableTypeLoading(false));
        if (Tls is not null)
            source.UseSslClientAuthenticationOptionsCallback(Tls.Apply);
        return source;
    }

    // The parsers throw FormatException. Its message never quotes a value: a slip of syntax can put a password anywhere.
    private static ConnectionSettings Read(string? text, Func<string, string?> environment)
    {
        string? Variable(string name) => environment(name) is { Length: > 0 } value ? value : null;
        var builder = new NpgsqlConnectionStringBuilder();
        var settings = text?.Trim(LibpqKeywords.Spaces) switch
        {
            null => [],
            // Most often an unset shell variable. Falling back would send the command to another database.
            "" => throw new FormatException("the value is empty."),
            var uri when LibpqUri.Matches(uri) => LibpqUri.Parse(uri),
            var npgsql when NpgsqlKeywords.Matches(npgsql) => NpgsqlKeywords.Parse(npgsql, builder),
            var keywords when keywords.Contains('=') => LibpqKeywords.Parse(keywords),
            var other when other.AsSpan().ContainsAny(':', '@') =>
                throw new FormatException("a URI must start with postgresql:// or postgres://."),
            var name => new LibpqSettings { ["dbname"] = name },
        };

        var home = Variable("HOME") ?? Folders.User;
        ServiceFile.Fill(settings, Variable);
        settings.FillFrom(environment);

        // In Npgsql's own form, VerifyFull without a root certificate trusts the system's.
        if (settings.Value("sslmode") == nameof(SslMode.VerifyFull) && !File.Exists(Path.Combine(home, ".postgresql", "root.crt")))
            settings.TryAdd("sslrootcert", "system");

        var endpoints = Endpoint.List(settings);
        NpgsqlMapping.Apply(settings, endpoints, builder);
        AuthenticationRules.Apply(settings, endpoints, builder);
        PasswordFile.Apply(builder, endpoints, settings.Value("passfile") ?? Path.Combine(home, ".pgpass"));
        return new(builder, TlsRules.Read(settings, endpoints, home, builder));
    }
}
