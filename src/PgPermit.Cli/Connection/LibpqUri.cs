namespace PgPermit.Cli.Connection;

/// <summary>Reads <c>postgresql://user:password@host:port,host:port/database?keyword=value</c>.</summary>
/// <remarks><see cref="Uri"/> cannot: it takes neither a list of hosts nor an encoded socket directory.</remarks>
internal static class LibpqUri
{
    public static bool Matches(string text) =>
        text.StartsWith("postgresql://", StringComparison.Ordinal) || text.StartsWith("postgres://", StringComparison.Ordinal);

    public static LibpqSettings Parse(string text)
    {
        var settings = new LibpqSettings();
        var rest = Cut(text, "://").After!;
        if (rest.IndexOfAny(['@', '/']) is >= 0 and var at && rest[at] == '@' && !HasQuery(rest[..at]))
        {
            var (user, password) = Cut(rest[..at], ":");
            SetIfGiven(settings, "user", user);
            SetIfGiven(settings, "password", password);
            rest = rest[(at + 1)..];
        }

        var (location, query) = Cut(rest, "?");
        // Otherwise the tail of such a password would be taken for a host or database, and be shown in an error.
        if (location.Contains('@'))
            throw new FormatException("a \"@\" or \"/\" in a user name, password or database must be written %40 or %2F.");

        var (hosts, database) = Cut(location, "/");
        ReadHosts(hosts, settings);
        SetIfGiven(settings, "dbname", database);
        ReadQuery(query ?? "", settings);
        return settings;
    }

    // As in postgresql://host?user=me@example, where the "@" ends no user name.
    private static bool HasQuery(string text) =>
        Cut(text, "?").After is { } query && LibpqSettings.IsKnown(Cut(query, "=").Before);

    private static void ReadHosts(string list, LibpqSettings settings)
    {
        var entries = list.Split(',').Select(SplitPort).ToList();
        SetIfGiven(settings, "host", string.Join(',', entries.Select(entry => entry.Host)));
        if (entries.Exists(entry => !string.IsNullOrEmpty(entry.Port)))
            SetIfGiven(settings, "port", string.Join(',', entries.Select(entry => entry.Port)));
    }

    private static (string Host, string? Port) SplitPort(string entry)
    {
        if (!entry.StartsWith('['))
            return Cut(entry, ":");
        return Cut(entry[1..], "]") switch
        {
            ({ Length: > 0 } address, "") => (address, null),
            ({ Length: > 0 } address, [':', .. var port]) => (address, port),
            _ => throw new FormatException("an IPv6 address is written [::1] or [::1]:5432."),
        };
    }

    private static void ReadQuery(string query, LibpqSettings settings)
    {
        var afterPassword = false;
        foreach (var parameter in query.Split('&', StringSplitOptions.RemoveEmptyEntries))
        {
            var (keyword, value) = Cut(parameter, "=");
            // JDBC's spelling, which libpq takes too.
            if (parameter == "ssl=true")
                (keyword, value) = ("sslmode", "require");
            if (value is null)
                throw new FormatException("a parameter after \"?\" has no \"=\".");
            keyword = Decode(keyword);
            settings.Set(keyword, Decode(value), afterPassword || parameter.Contains('@'));
            afterPassword = keyword is "password" or "sslpassword";
        }
    }

    private static void SetIfGiven(LibpqSettings settings, string keyword, string? encoded)
    {
        if (!string.IsNullOrEmpty(encoded))
            settings[keyword] = Decode(encoded);
    }

    private static string Decode(string text)
    {
        for (var i = text.IndexOf('%'); i >= 0; i = text.IndexOf('%', i + 1))
        {
            if (!Uri.IsHexEncoding(text, i) || text.AsSpan(i).StartsWith("%00"))
                throw new FormatException("a \"%\" is not followed by the two hex digits of a character. Write \"%\" as %25.");
        }

        return Uri.UnescapeDataString(text);
    }

    private static (string Before, string? After) Cut(string text, string separator) =>
        text.Split(separator, 2) is [var before, var after] ? (before, after) : (text, null);
}
