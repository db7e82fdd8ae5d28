using Npgsql;

namespace PgPermit.Cli.Connection;

/// <summary>How the server may ask who we are. Npgsql refuses any other way before it sends a password.</summary>
internal static class AuthenticationRules
{
    private static readonly Dictionary<string, string> Methods = new()
    {
        ["password"] = "Password",
        ["md5"] = "MD5",
        ["gss"] = "GSS",
        ["sspi"] = "SSPI",
        ["scram-sha-256"] = "ScramSHA256",
        ["none"] = "None",
    };

    public static void Apply(LibpqSettings settings, List<Endpoint> endpoints, NpgsqlConnectionStringBuilder builder)
    {
        if (settings.Value("requirepeer") is not null && endpoints.Exists(endpoint => endpoint.IsSocket))
            throw new FormatException("requirepeer is not supported.");

        // Off unless asked for: the attempt loads a Kerberos library at every start.
        builder.GssEncryptionMode = settings.Choice("gssencmode", "disable", "prefer", "require") switch
        {
            "require" when endpoints.Exists(endpoint => endpoint.IsSocket) => throw new FormatException("gssencmode=require does not work on a socket."),
            "require" => GssEncryptionMode.Require,
            "prefer" => GssEncryptionMode.Prefer,
            _ => GssEncryptionMode.Disable,
        };
        if (settings.Value("krbsrvname") is { } service)
            builder.KerberosServiceName = service;

        builder.ChannelBinding = settings.Choice("channel_binding", "disable", "prefer", "require") switch
        {
            "require" => ChannelBinding.Require,
            "disable" => ChannelBinding.Disable,
            _ => ChannelBinding.Prefer,
        };

        // Npgsql looks at channel_binding only once the server has chosen SCRAM. And it is always told the methods, or it
        // would read PGREQUIREAUTH itself, in a spelling of its own.
        var allowed = Allowed(settings.Value("require_auth"))
            .Where(method => builder.ChannelBinding != ChannelBinding.Require || method == "ScramSHA256").ToList();
        builder.RequireAuth = allowed.Count > 0
            ? string.Join(',', allowed)
            : throw new FormatException("require_auth leaves no method, or none that channel_binding=require can use.");
    }

    private static IEnumerable<string> Allowed(string? list)
    {
        var entries = list?.Split(',') ?? [];
        var named = entries.Select(entry => entry.TrimStart('!')).Where(name => name != "oauth").Select(name =>
            Methods.GetValueOrDefault(name) ?? Methods.Values.FirstOrDefault(own => own.Equals(name, StringComparison.Ordinal))
            ?? throw new FormatException($"require_auth takes {string.Join(", ", Methods.Keys)}.")).ToList();
        var refused = entries.Count(entry => entry.StartsWith('!'));
        return named.Distinct().Count() < named.Count || (refused > 0 && refused < entries.Length)
            ? throw new FormatException("require_auth names a method twice, or mixes allowed and refused ones.")
            : refused == entries.Length ? Methods.Values.Except(named) : named;
    }
}
