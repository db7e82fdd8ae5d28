using System.Globalization;
using System.Text;
using Npgsql;
using PgPermit.Cli.Sandbox;

namespace PgPermit.Cli.Connection;

/// <summary>libpq's password file, with lines of <c>host:port:database:user:password</c>.</summary>
/// <remarks>Npgsql reads it too, but checks no permissions and does not match "localhost" to the default socket.</remarks>
internal static class PasswordFile
{
    // Keeps Npgsql from falling back on a file that was passed over here.
    private const string Nothing = "/dev/null";

    public static void Apply(NpgsqlConnectionStringBuilder builder, List<Endpoint> endpoints, string path)
    {
        if (builder.Password is not null)
            return;

        var entries = Read(path);
        var passwords = endpoints.Select(endpoint => Find(entries, endpoint, builder)).Distinct().ToList();
        if (passwords.Count > 1 && endpoints.Exists(endpoint => endpoint.Name is { } name && name != endpoint.Host))
            throw new FormatException("with hostaddr, the password file must have the same password for every host.");

        // One setting cannot hold a password for each host, but Npgsql looks in the file for each.
        builder.Passfile = passwords.Count > 1 ? path : Nothing;
        builder.Password = passwords.Count > 1 ? null : passwords[0];
    }

    /// <summary>The password that the file has for each of the settings' hosts. Null for a host that it lacks.</summary>
    public static Dictionary<Endpoint, string?> ByHost(NpgsqlConnectionStringBuilder builder)
    {
        var entries = Read(builder.Passfile ?? Nothing);
        return Endpoint.List(builder).Distinct().ToDictionary(endpoint => endpoint, endpoint => Find(entries, endpoint, builder));
    }

    private static string? Find(List<List<string>> entries, Endpoint endpoint, NpgsqlConnectionStringBuilder builder) =>
        entries.Find(entry =>
            (Fits(entry[0], endpoint.Name ?? endpoint.Host) || (endpoint.IsDefaultSocket && entry[0] == "localhost"))
            && Fits(entry[1], endpoint.Port.ToString(CultureInfo.InvariantCulture))
            && Fits(entry[2], builder.Database)
            && Fits(entry[3], builder.Username))?[4];

    private static bool Fits(string field, string? value) => field == "*" || field == value;

    // Like libpq, this passes over a file that is unreadable or open to other users.
    private static List<List<string>> Read(string path)
    {
        try
        {
            return File.Exists(path) && (File.GetUnixFileMode(path) & ~Folders.Private) == 0
                ? [.. File.ReadLines(path).Where(line => !line.StartsWith('#')).Select(Fields).Where(entry => entry.Count >= 5)]
                : [];
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return [];
        }
    }

    private static List<string> Fields(string line)
    {
        var fields = new List<string>();
        var field = new StringBuilder();
        for (var i = 0; i <= line.Length; i++)
        {
            if (i == line.Length || line[i] == ':')
            {
                fields.Add(field.ToString());
                field.Clear();
            }
            else
            {
                field.Append(line[i] == '\\' && i + 1 < line.Length ? line[++i] : line[i]);
            }
        }

        return fields;
    }
}
