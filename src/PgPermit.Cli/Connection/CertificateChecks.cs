using System.Net;
using System.Security.Cryptography.X509Certificates;

namespace PgPermit.Cli.Connection;

/// <summary>What libpq and OpenSSL, at its security level 2, ask of a server's certificate and .NET does not.</summary>
internal static class CertificateChecks
{
    private const X509KeyUsageFlags ForTls = X509KeyUsageFlags.DigitalSignature | X509KeyUsageFlags.KeyEncipherment | X509KeyUsageFlags.KeyAgreement;

    // RSA with MD2, MD4, MD5 or SHA-1; DSA and ECDSA with SHA-1.
    private static readonly string[] BrokenSignatures =
        ["1.2.840.113549.1.1.2", "1.2.840.113549.1.1.3", "1.2.840.113549.1.1.4", "1.2.840.113549.1.1.5", "1.2.840.10040.4.3", "1.2.840.10045.4.1"];

    /// <summary>A root is trusted as it is, so its own signature does not count.</summary>
    public static bool IsWeak(X509Chain chain)
    {
        var certificates = chain.ChainElements.Select(element => element.Certificate).ToList();
        return certificates.Exists(HasShortKey)
            || certificates[..^1].Exists(certificate => BrokenSignatures.Contains(certificate.SignatureAlgorithm.Value))
            || certificates[0].Extensions.OfType<X509KeyUsageExtension>().Any(usage => (usage.KeyUsages & ForTls) == 0);
    }

    /// <summary>Where a certificate lists addresses, its common name stands for no other.</summary>
    public static bool IsForOtherAddresses(X509Chain chain, string name) => IPAddress.TryParse(name, out var address)
        && chain.ChainElements[0].Certificate.Extensions.OfType<X509SubjectAlternativeNameExtension>()
            .SelectMany(names => names.EnumerateIPAddresses()).ToList() is [_, ..] listed
        && !listed.Contains(address);

    private static bool HasShortKey(X509Certificate2 certificate)
    {
        using var rsa = certificate.GetRSAPublicKey();
        using var ecdsa = certificate.GetECDsaPublicKey();
        return rsa?.KeySize < 2048 || ecdsa?.KeySize < 224;
    }
}
