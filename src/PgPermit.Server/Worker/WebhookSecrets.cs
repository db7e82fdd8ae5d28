using System.Runtime.Versioning;
using System.Security.Cryptography;
using System.Text;

namespace PgPermit.Server;

/// <summary>Signing secrets, which stay with the worker: in a variable, or in a file. The database has only their digests.</summary>
/// <param name="folder">Where the files are; null for none.</param>
/// <param name="environment">Looks up variables; those of the process by default.</param>
public sealed class WebhookSecrets(string? folder, Func<string, string?>? environment = null)
{
    private const string Prefix = "whsec_";

    public static string Generate() => Prefix + Convert.ToBase64String(RandomNumberGenerator.GetBytes(32));

    public static string DigestOf(string secret) => Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(secret)));

    public static string VariableOf(string subscriber) => $"PGPERMIT_WEBHOOK_SECRET_{subscriber.ToUpperInvariant().Replace('-', '_')}";

    /// <summary>The key in a secret of the form that Standard Webhooks gives, or null if it has another form.</summary>
    public static byte[]? KeyOf(string secret)
    {
        var key = new byte[64];
        return secret.StartsWith(Prefix, StringComparison.Ordinal) && Convert.TryFromBase64String(secret[Prefix.Length..], key, out var length) && length >= 24
            ? key[..length]
            : null;
    }

    public string? FromEnvironment(string subscriber) =>
        (environment ?? Environment.GetEnvironmentVariable)(VariableOf(subscriber))?.Trim() is { Length: > 0 } secret ? secret : null;

    /// <summary>Keeps a secret in a file that only this user can read, and returns its path.</summary>
    [UnsupportedOSPlatform("windows")]
    public string Keep(string secret)
    {
        const UnixFileMode Private = UnixFileMode.UserRead | UnixFileMode.UserWrite;
        Directory.CreateDirectory(folder ?? throw new InvalidOperationException("There is no folder for secrets."), Private | UnixFileMode.UserExecute);
        var path = PathOf(DigestOf(secret));
        using var file = new FileStream(path, new FileStreamOptions { Mode = FileMode.CreateNew, Access = FileAccess.Write, UnixCreateMode = Private });
        file.Write(Encoding.UTF8.GetBytes(secret + "\n"));
        file.Flush(flushToDisk: true);
        return path;
    }

    /// <summary>Looks each time, so that a file that is put in place later needs no restart.</summary>
    internal byte[]? FindKey(string subscriber, string digest) =>
        new[] { FromEnvironment(subscriber), FromFile(digest) }.OfType<string>().Where(secret => DigestOf(secret) == digest).Select(KeyOf).FirstOrDefault();

    internal string ExplainMissing(string subscriber) => FromEnvironment(subscriber) is null
        ? $"the worker has no signing secret: set {VariableOf(subscriber)}, or run it with the PGPERMIT_HOME of 'subscriber add'"
        : $"{VariableOf(subscriber)} is not the signing secret that the subscriber was added with: correct it and restart the worker";

    // Named by digest, because one home can serve several databases whose subscribers share a name.
    private string PathOf(string digest) => Path.Combine(folder!, $"{Path.GetFileName(digest)}.secret");

    private string? FromFile(string digest)
    {
        try
        {
            return folder is null ? null : File.ReadAllText(PathOf(digest)).Trim();
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return null;
        }
    }
}
