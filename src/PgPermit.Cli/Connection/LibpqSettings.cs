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
        ("sslcrl", "PGSSLCRL"), ("sslcrldir", "PGSSLCRLDIR"), ("sslcertmode", "PGSSLCERTMODE"), ("requiressl", "PGREQUIRESSL"),
        ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"), ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION"),
        ("require_auth", "PGREQUIREAUTH"), ("requirepeer", "PGREQUIREPEER"), ("gssencmode", "PGGSSENCMODE"), ("krbsrvname", "PGKRBSRVNAME"),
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

    /// <summary>Case and hyphens are ignored, so that Npgsql's VerifyFull is libpq's verify-full.</summary>
    public string? Choice(string keyword, params string[] choices)
    {
        // An empty choice is most often an unset shell variable. libpq refuses it, rather than fall back on less security.
        if (!TryGetValue(keyword, out var value) || (value == "" && keyword is "target_session_attrs" or "load_balance_hosts"))
            return null;
        return Array.Find(choices, choice => choice.Replace("-", "").Equals(value.Replace("-", ""), StringComparison.OrdinalIgnoreCase))
            ?? throw new FormatException($"{keyword} must be one of {string.Join(", ", choices)}.");
    }

    public void Set(string keyword, string value, bool afterPassword)
    {
        this[keyword] = IsKnown(keyword) ? value : throw Unknown(keyword, afterPassword);
        if (keyword == "requiressl")
            this["sslmode"] = value is ['1', ..] ? "require" : "prefer";
    }

    public void FillFrom(Func<string, string?> variable)
    {
        foreach (var (keyword, name) in Known)
        {
            if (name is not null && variable(name) is { } value)
                TryAdd(keyword, value);
        }
    }
}
