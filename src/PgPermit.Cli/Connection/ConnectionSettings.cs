using Npgsql;
using PgPermit.Cli.Sandbox;

namespace PgPermit.Cli.Connection;

/// <summary>Which database a command talks to.</summary>
/// <param name="Builder">The settings, for Npgsql.</param>
/// <param name="IsSandbox">Nothing named a database, so the sandbox was chosen. The user should be told.</param>
internal sealed record ConnectionSettings(NpgsqlConnectionStringBuilder Builder, bool IsSandbox)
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
            return new(Read(sandbox.Url(), _ => null), IsSandbox: true);
        }

        try
        {
            return new(Read(text, Variable), IsSandbox: false);
        }
        catch (FormatException e)
        {
            throw new CliException(
                "bad_connection_setting",
                $"Could not read the connection settings ({source}): {e.Message}",
                "Give a URI such as postgresql://user@host:5432/database, or keywords such as \"host=x dbname=y\".",
                exitCode: 2);
        }
    }

    // The parsers throw FormatException. Its message never quotes a value: a slip of syntax can put a password anywhere.
    private static NpgsqlConnectionStringBuilder Read(string? text, Func<string, string?> variable)
    {
        var builder = new NpgsqlConnectionStringBuilder();
        var settings = text?.Trim() switch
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

        ServiceFile.Fill(settings, variable);
        settings.FillFrom(variable);
        NpgsqlMapping.Apply(settings, builder);
        PasswordFile.Apply(builder, settings.Value("passfile") ?? Path.Combine(variable("HOME") ?? Folders.User, ".pgpass"));
        return builder;
    }
}
