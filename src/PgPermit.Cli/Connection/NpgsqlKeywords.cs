using System.Data.Common;
using Npgsql;

namespace PgPermit.Cli.Connection;

/// <summary>Reads Npgsql's own form, <c>Host=x;Database=y</c>.</summary>
internal static class NpgsqlKeywords
{
    // What libpq has a keyword for takes the same road as libpq's, so that the PG* variables fill in only what is left out.
    private static readonly (string Npgsql, string Libpq)[] Shared =
    [
        ("Host", "host"), ("Port", "port"), ("Database", "dbname"), ("Username", "user"), ("Password", "password"),
        ("Passfile", "passfile"), ("Options", "options"), ("Timeout", "connect_timeout"),
        ("Application Name", "application_name"), ("Target Session Attributes", "target_session_attrs"),
        ("SSL Mode", "sslmode"), ("SSL Certificate", "sslcert"), ("SSL Key", "sslkey"), ("SSL Password", "sslpassword"),
        ("Root Certificate", "sslrootcert"), ("SSL Negotiation", "sslnegotiation"), ("Channel Binding", "channel_binding"),
        ("GSS Encryption Mode", "gssencmode"), ("Kerberos Service Name", "krbsrvname"), ("Require Auth", "require_auth"),
    ];

    /// <summary>libpq's keywords are in lower case, and spaces part them, not semicolons.</summary>
    public static bool Matches(string text)
    {
        if (text.Split('=', 3) is not [var keyword, var value, ..])
            return false;
        return keyword.Any(char.IsAsciiLetterUpper) || (value.Contains(';') && !value.TrimStart().StartsWith('\''));
    }

    /// <summary>Returns the settings that libpq also has, and puts the others into <paramref name="builder"/>.</summary>
    public static LibpqSettings Parse(string text, NpgsqlConnectionStringBuilder builder)
    {
        var pairs = new DbConnectionStringBuilder();
        try
        {
            pairs.ConnectionString = text;
        }
        catch (ArgumentException)
        {
            throw new FormatException("it is not of the form Key=value;Key=value. Put quotes round a value with a \";\".");
        }

        var afterPassword = false;
        foreach (string keyword in pairs.Keys)
        {
            if (!builder.ContainsKey(keyword))
                throw LibpqSettings.Unknown(keyword, afterPassword);
            try
            {
                builder[keyword] = pairs[keyword];
            }
            catch (ArgumentException)
            {
                throw new FormatException($"the value of \"{keyword}\" is not valid.");
            }

            afterPassword = keyword is "password" or "pwd" or "psw" or "ssl password";
        }

        if (builder.CheckCertificateRevocation)
            throw new FormatException("Check Certificate Revocation is not supported. Name a list with PGSSLCRL.");

        var settings = new LibpqSettings();
        foreach (var (npgsql, libpq) in Shared.Where(names => builder.ShouldSerialize(names.Npgsql)))
        {
            var value = builder[npgsql]?.ToString() ?? "";
            // As in "Host=x Password=y", where the rest of the line would be shown as the host's name.
            if (libpq is "host" or "dbname" or "user" && value.Contains('='))
                throw new FormatException($"a \";\" is missing after the value of {npgsql}.");
            settings[libpq] = value;
            builder.Remove(npgsql);
        }

        return settings;
    }
}
