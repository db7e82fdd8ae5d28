namespace PgPermit.Cli.Connection;

/// <summary>Connection settings under libpq's keywords. An empty value asks for the default, not for the variable.</summary>
internal sealed class LibpqSettings() : Dictionary<string, string>(StringComparer.Ordinal)
{
    private static readonly (string Keyword, string? Variable)[] Known =
    [
        ("host", "PGHOST"), ("hostaddr", "PGHOSTADDR"), ("port", "PGPORT"), ("dbname", "PGDATABASE"), ("user", "PGUSER"),
        ("password", "PGPASSWORD"), ("passfile", "PGPASSFILE"), ("service", "PGSERVICE"), ("options", "PGOPTIONS"),
        ("connect_timeout", "PGCONNECT_TIMEOUT"), ("client_encoding", "PGCLIENTENCODING"),
        ("application_name", "PGAPPNAME"), ("fallback_application_name", null),
        ("target_session_attrs", "PGTARGETSESSIONATTRS"), ("load_balance_hosts", "PGLOADBALANCEHOSTS"),
        ("sslmode", "PGSSLMODE"), ("sslcert", "PGSSLCERT"), ("sslkey", "PGSSLKEY"), ("sslpassword", null),
        ("sslrootcert", "PGSSLROOTCERT"), ("sslnegotiation", "PGSSLNEGOTIATION"), ("channel_binding", "PGCHANNELBINDING"),
        ("gssencmode", "PGGSSENCMODE"), ("krbsrvname", "PGKRBSRVNAME"),
        ("keepalives", null), ("keepalives_idle", null), ("keepalives_interval", null),
    ];

    public static bool IsKnown(string keyword) => Array.Exists(Known, known => known.Keyword == keyword);

    /// <summary>The error for a keyword that is not known.</summary>
    /// <param name="keyword">The keyword as it was read.</param>
    /// <param name="afterPassword">It may be the tail of a badly quoted password, and must not be shown.</param>
    public static FormatException Unknown(string keyword, bool afterPassword) => new(
        afterPassword ? "the setting after the password is unknown. If it is part of the password, quote or encode that."
        : keyword.All(c => char.IsAsciiLetterOrDigit(c) || c is '_' or ' ') ? $"\"{keyword}\" is not a supported setting."
        : "the name of a setting is malformed.");

    public string? Value(string keyword) => TryGetValue(keyword, out var value) && value.Length > 0 ? value : null;

    public void Set(string keyword, string value, bool afterPassword) =>
        this[keyword] = IsKnown(keyword) ? value : throw Unknown(keyword, afterPassword);

    public void FillFrom(Func<string, string?> variable)
    {
        foreach (var (keyword, name) in Known)
        {
            if (name is not null && variable(name) is { } value)
                TryAdd(keyword, value);
        }
    }
}
