using System.Text;

namespace PgPermit.Cli.Connection;

/// <summary>Reads <c>host=x dbname='my db'</c>, with libpq's quotes and backslashes.</summary>
internal static class LibpqKeywords
{
    /// <summary>What libpq takes for white space. A no-break space is not among them, and may be part of a password.</summary>
    public static readonly char[] Spaces = [' ', '\t', '\n', '\v', '\f', '\r'];

    public static LibpqSettings Parse(string text)
    {
        var settings = new LibpqSettings();
        var rest = text.AsSpan().TrimStart(Spaces);
        var afterPassword = false;
        while (!rest.IsEmpty)
        {
            var equals = rest.IndexOf('=');
            var keyword = equals < 0 ? "" : rest[..equals].TrimEnd(Spaces).ToString();
            if (keyword.Length == 0 || keyword.Any(char.IsWhiteSpace))
                throw new FormatException("a word has no \"=\" after it. Put single quotes round a value with spaces.");

            rest = rest[(equals + 1)..].TrimStart(Spaces);
            var value = TakeValue(ref rest);
            // "user= password=x" makes "password=x" the user's name, which the server would repeat in its refusal.
            if (value.StartsWith("password=", StringComparison.Ordinal) && keyword != "password")
                throw new FormatException("the setting before the password has no value. Write an empty value as ''.");

            settings.Set(keyword, value, afterPassword);
            afterPassword = keyword is "password" or "sslpassword";
            rest = rest.TrimStart(Spaces);
        }

        return settings;
    }

    private static string TakeValue(ref ReadOnlySpan<char> rest)
    {
        var quoted = rest.StartsWith('\'');
        var value = new StringBuilder();
        for (var i = quoted ? 1 : 0; i < rest.Length; i++)
        {
            if (quoted ? rest[i] == '\'' : Spaces.Contains(rest[i]))
            {
                rest = rest[(i + 1)..];
                return value.ToString();
            }

            if (rest[i] != '\\' || ++i < rest.Length)
                value.Append(rest[i]);
        }

        rest = [];
        return quoted ? throw new FormatException("a quoted value has no closing quote.") : value.ToString();
    }
}
