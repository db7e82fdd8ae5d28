using System.Net.Security;
using System.Security.Authentication;
using System.Security.Cryptography.X509Certificates;
using Npgsql;
using PgPermit.Cli.Sandbox;

namespace PgPermit.Cli.Connection;

/// <summary>
/// What libpq demands of a TLS connection. Npgsql has the same names for weaker rules, so it is only told whether to
/// encrypt, and the server's certificate is judged here.
/// </summary>
internal sealed class TlsRules
{
    private static readonly string[] Versions = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];

    private X509Certificate2Collection? _roots;
    private List<byte[]>? _revocations;
    private SslProtocols _protocols;
    private bool _checksChain, _checksName, _sendsNoCertificate;
    private Dictionary<string, string?> _names = [];

    /// <summary>Null if nothing is to be encrypted.</summary>
    public static TlsRules? Read(LibpqSettings settings, List<Endpoint> endpoints, string home, NpgsqlConnectionStringBuilder builder)
    {
        var systemRoots = settings.Value("sslrootcert") == "system";
        var mode = settings.Choice("sslmode", "disable", "allow", "prefer", "require", "verify-ca", "verify-full")
            ?? (settings.Value("requiressl") is ['1', ..] ? "require" : systemRoots ? "verify-full" : "prefer");
        if (systemRoots && mode != "verify-full")
            throw new FormatException("sslrootcert=system needs sslmode=verify-full.");
        if (settings.Choice("sslnegotiation", "postgres", "direct") == "direct")
        {
            builder.SslNegotiation = mode is "disable" or "allow" or "prefer"
                ? throw new FormatException("sslnegotiation=direct needs sslmode=require or stricter.")
                : SslNegotiation.Direct;
        }

        var rules = new TlsRules
        {
            _protocols = Protocols(settings),
            _checksName = mode == "verify-full",
            _sendsNoCertificate = settings.Choice("sslcertmode", "disable", "allow", "require") switch
            {
                "require" => throw new FormatException("sslcertmode=require is not supported."),
                var given => given == "disable",
            },
        };

        // libpq ignores sslmode on a socket, and not asking saves a round trip.
        if (mode == "disable" || endpoints.TrueForAll(endpoint => endpoint.IsSocket))
        {
            (builder.SslMode, builder.SslNegotiation) = (SslMode.Disable, SslNegotiation.Postgres);
            return null;
        }

        builder.SslMode = mode switch { "allow" => SslMode.Allow, "prefer" => SslMode.Prefer, _ => SslMode.Require };
        var folder = Path.Combine(home, ".postgresql");
        rules.ReadNames(endpoints);
        rules._checksChain = systemRoots || rules.ReadRoots(settings, folder, mode);
        if (rules._checksChain)
            rules.ReadRevocations(settings, folder);
        if (!rules._sendsNoCertificate)
            UseClientCertificate(settings, folder, builder);
        return rules;
    }

    public void Apply(SslClientAuthenticationOptions options)
    {
        var name = _names.GetValueOrDefault(options.TargetHost ?? "");
        options.TargetHost = name ?? options.TargetHost;
        options.EnabledSslProtocols = _protocols;
        if (_sendsNoCertificate)
            (options.ClientCertificates, options.ClientCertificateContext, options.LocalCertificateSelectionCallback) = (null, null, null);

        options.CertificateChainPolicy = new()
        {
            TrustMode = _roots is null ? X509ChainTrustMode.System : X509ChainTrustMode.CustomRootTrust,
            RevocationMode = X509RevocationMode.NoCheck,
            DisableCertificateDownloads = true,
        };
        options.CertificateChainPolicy.CustomTrustStore.AddRange(_roots ?? []);
        options.RemoteCertificateValidationCallback = (_, _, chain, errors) => !_checksChain ? true
            : chain is null || (errors & ~SslPolicyErrors.RemoteCertificateNameMismatch) != SslPolicyErrors.None
                ? throw new AuthenticationException("the server's certificate has expired, or is not signed by a root certificate that is trusted")
            : CertificateChecks.IsWeak(chain)
                ? throw new AuthenticationException("the server's certificate has a short key or a broken signature, or is not meant for a server")
            : _checksName && (name is null || errors != SslPolicyErrors.None || CertificateChecks.IsForOtherAddresses(chain, name))
                ? throw new AuthenticationException($"the server's certificate is not made out to {options.TargetHost}")
            : _revocations is not null && !Revocations.Allow(chain, _revocations)
                ? throw new AuthenticationException("the server's certificate is revoked, or sslcrl or root.crl has no current list from its issuer")
            : true;
    }

    private static SslProtocols Protocols(LibpqSettings settings)
    {
        int? Version(string keyword) => settings.Value(keyword) is null ? null : Array.IndexOf(Versions, settings.Choice(keyword, Versions));
        var (lowest, highest) = (Math.Max(Version("ssl_min_protocol_version") ?? 2, 2), Version("ssl_max_protocol_version") ?? 3);
        return lowest > highest
            ? throw new FormatException("ssl_max_protocol_version is below ssl_min_protocol_version, or below TLSv1.2.")
            : (lowest == 2 ? SslProtocols.Tls12 : 0) | (highest == 3 ? SslProtocols.Tls13 : 0);
    }

    // A file that is named must exist, although libpq would go on without it.
    private static string? FindFile(LibpqSettings settings, string keyword, string folder, string usualName) => settings.Value(keyword) switch
    {
        null => Path.Combine(folder, usualName) is var usual && File.Exists(usual) ? usual : null,
        var path when File.Exists(path) => path,
        _ => throw new FormatException($"the file that {keyword} names does not exist."),
    };

    private static void UseClientCertificate(LibpqSettings settings, string folder, NpgsqlConnectionStringBuilder builder)
    {
        builder.SslCertificate = FindFile(settings, "sslcert", folder, "postgresql.crt");
        builder.SslPassword = settings.Value("sslpassword");
        if (builder.SslCertificate is null || Path.GetExtension(builder.SslCertificate).ToLowerInvariant() is ".pfx" or ".p12")
            return;

        builder.SslKey = FindFile(settings, "sslkey", folder, "postgresql.key")
            ?? throw new FormatException("there is a client certificate, but no sslkey for it.");
        var open = File.GetUnixFileMode(builder.SslKey) & ~Folders.Private;
        if (open != 0 && (open != UnixFileMode.GroupRead || !BelongsToRoot(builder.SslKey)))
            throw new FormatException("the file of sslkey is open to others. It needs mode 0600, or 0640 if it belongs to root.");
    }

    // .NET does not tell a file's owner.
    private static bool BelongsToRoot(string file) =>
        ChildProcess.Run("find", "-L", Path.GetFullPath(file), "-user", "0") is { Succeeded: true, Output.Length: > 0 };

    private void ReadNames(List<Endpoint> endpoints)
    {
        var names = endpoints.Where(endpoint => !endpoint.IsSocket).GroupBy(endpoint => endpoint.Host, endpoint => endpoint.Name).ToList();
        if (_checksName && names.Exists(name => name.Contains(null) || name.Distinct().Count() > 1))
            throw new FormatException("sslmode=verify-full needs one host for each hostaddr, to check the certificate against.");
        _names = names.ToDictionary(name => name.Key, name => name.First());
    }

    private bool ReadRoots(LibpqSettings settings, string folder, string mode)
    {
        if (FindFile(settings, "sslrootcert", folder, "root.crt") is not { } file)
        {
            return mode.StartsWith("verify-", StringComparison.Ordinal)
                ? throw new FormatException(
                    $"sslmode={mode} needs a root certificate, and there is no {folder}/root.crt. Name one with sslrootcert, "
                    + "or use the system's with sslrootcert=system and sslmode=verify-full.")
                : false;
        }

        _roots = [];
        _roots.ImportFromPemFile(file);
        return _roots.Count > 0 ? true : throw new FormatException("the file of sslrootcert holds no certificate in PEM.");
    }

    private void ReadRevocations(LibpqSettings settings, string folder)
    {
        if (settings.Value("sslcrldir") is not null)
            throw new FormatException("sslcrldir is not supported. Join its lists into one file, and name that with sslcrl.");
        if (FindFile(settings, "sslcrl", folder, "root.crl") is not { } file)
            return;

        // Once lists count at all, so do those among the roots.
        _revocations = Revocations.Read(file);
        if (_roots is not null)
            _revocations.AddRange(Revocations.Read(FindFile(settings, "sslrootcert", folder, "root.crt")!));
    }
}
