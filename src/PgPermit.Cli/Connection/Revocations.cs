using System.Formats.Asn1;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace PgPermit.Cli.Connection;

/// <summary>Revocation lists from files, which .NET's chains cannot be given.</summary>
internal static class Revocations
{
    /// <summary>As in libpq, every certificate of the chain needs a current list from its issuer, and must be on none.</summary>
    public static bool Allow(X509Chain chain, IReadOnlyList<byte[]> lists)
    {
        var certificates = chain.ChainElements.Select(element => element.Certificate).ToList();
        return certificates.Zip([.. certificates[1..], certificates[^1]]).All(pair =>
            lists.Select(list => Revokes(list, pair.First, pair.Second)).OfType<bool>().ToList() is [_, ..] verdicts && !verdicts.Contains(true));
    }

    public static List<byte[]> Read(string file)
    {
        var lists = new List<byte[]>();
        for (var text = File.ReadAllText(file).AsSpan(); PemEncoding.TryFind(text, out var pem); text = text[pem.Location.End..])
        {
            if (text[pem.Label] is "X509 CRL")
                lists.Add(Convert.FromBase64String(text[pem.Base64Data].ToString()));
        }

        return lists;
    }

    /// <summary>Null if the list is not the issuer's, or is not in force. The layout is RFC 5280's, section 5.1.</summary>
    private static bool? Revokes(byte[] list, X509Certificate2 certificate, X509Certificate2 issuer)
    {
        try
        {
            var outer = new AsnReader(list, AsnEncodingRules.DER).ReadSequence();
            var signed = outer.PeekEncodedValue();
            var body = outer.ReadSequence();
            if (!IsSignedBy(issuer, signed.Span, outer.ReadSequence().ReadObjectIdentifier(), outer.ReadBitString(out _)))
                return null;

            if (body.PeekTag() == Asn1Tag.Integer)
                body.ReadInteger();
            body.ReadSequence();
            if (!body.ReadEncodedValue().Span.SequenceEqual(certificate.IssuerName.RawData)
                || ReadTime(body) > DateTimeOffset.UtcNow || ReadTime(body) < DateTimeOffset.UtcNow)
            {
                return null;
            }

            for (var entries = body.HasData && body.PeekTag() == Asn1Tag.Sequence ? body.ReadSequence() : null; entries is { HasData: true };)
            {
                if (entries.ReadSequence().ReadIntegerBytes().Span.SequenceEqual(certificate.SerialNumberBytes.Span))
                    return true;
            }

            // A critical extension makes it a partial list, which clears nobody.
            for (var extensions = body.HasData ? body.ReadSequence(new(TagClass.ContextSpecific, 0)).ReadSequence() : null; extensions is { HasData: true };)
            {
                var extension = extensions.ReadSequence();
                extension.ReadObjectIdentifier();
                if (extension.PeekTag() == Asn1Tag.Boolean && extension.ReadBoolean())
                    return null;
            }

            return false;
        }
        catch (AsnContentException)
        {
            return null;
        }
    }

    private static DateTimeOffset? ReadTime(AsnReader reader) => !reader.HasData ? null
        : reader.PeekTag() == Asn1Tag.UtcTime ? reader.ReadUtcTime()
        : reader.PeekTag() == Asn1Tag.GeneralizedTime ? reader.ReadGeneralizedTime() : null;

    private static bool IsSignedBy(X509Certificate2 issuer, ReadOnlySpan<byte> data, string algorithm, byte[] signature)
    {
        using var rsa = issuer.GetRSAPublicKey();
        using var ecdsa = issuer.GetECDsaPublicKey();
        HashAlgorithmName? hash = algorithm switch
        {
            "1.2.840.113549.1.1.11" or "1.2.840.10045.4.3.2" => HashAlgorithmName.SHA256,
            "1.2.840.113549.1.1.12" or "1.2.840.10045.4.3.3" => HashAlgorithmName.SHA384,
            "1.2.840.113549.1.1.13" or "1.2.840.10045.4.3.4" => HashAlgorithmName.SHA512,
            _ => null,
        };
        return hash is { } known && (rsa?.VerifyData(data, signature, known, RSASignaturePadding.Pkcs1)
            ?? ecdsa?.VerifyData(data, signature, known, DSASignatureFormat.Rfc3279DerSequence)) == true;
    }
}
