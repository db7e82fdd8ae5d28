using System.Net;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace PgPermit.Tests.Connection;

/// <summary>A certificate authority for one test. Everything it makes is PEM.</summary>
internal sealed class Authority
{
    private static readonly DateTimeOffset Now = DateTimeOffset.UtcNow;

    private readonly X509Certificate2 _own;

    public Authority(string name)
    {
        var request = new CertificateRequest($"CN={name}", RSA.Create(2048), HashAlgorithmName.SHA256, RSASignaturePadding.Pkcs1);
        request.CertificateExtensions.Add(new X509BasicConstraintsExtension(true, false, 0, true));
        _own = request.CreateSelfSigned(Now.AddDays(-9), Now.AddDays(9));
    }

    public string Certificate => _own.ExportCertificatePem();

    public (string Certificate, string Key) Issue(string name, byte serial, int bits = 2048, X509KeyUsageFlags? usage = null, string? address = null)
    {
        using var key = RSA.Create(bits);
        var request = new CertificateRequest($"CN={name}", key, HashAlgorithmName.SHA256, RSASignaturePadding.Pkcs1);
        var names = new SubjectAlternativeNameBuilder();
        if (address is null)
            names.AddDnsName(name);
        names.AddIpAddress(address is null ? IPAddress.Loopback : IPAddress.Parse(address));
        if (usage is { } flags)
            request.CertificateExtensions.Add(new X509KeyUsageExtension(flags, critical: true));
        request.CertificateExtensions.Add(names.Build());
        return (request.Create(_own, Now.AddDays(-1), Now.AddDays(1), [serial]).ExportCertificatePem(), key.ExportPkcs8PrivateKeyPem());
    }

    public string Revoke(byte serial, int daysLeft = 1)
    {
        var list = new CertificateRevocationListBuilder();
        list.AddEntry([serial]);
        return PemEncoding.WriteString(
            "X509 CRL", list.Build(_own, 1, Now.AddDays(daysLeft), HashAlgorithmName.SHA256, RSASignaturePadding.Pkcs1, Now.AddDays(-2)));
    }
}
