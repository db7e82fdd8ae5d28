using System.Globalization;
using System.Security.Cryptography;
using System.Text;
using PgPermit.Cli.Connection;

namespace PgPermit.Tests.Connection;

/// <summary>The CLI's SASLprep against PostgreSQL's own.</summary>
public sealed class SaslPrepTests : DatabaseTest
{
    [Fact]
    public async Task A_prepared_password_is_what_postgresql_hashed()
    {
        string[] passwords =
        [
            "plain", "senha-ç", "Nº1", "m²", "ｐａｓｓ", "ﬁve", "\U0001D400", "ﾊﾟｽ",
            // Composed, reordered, and excluded from composition.
            "e\u0301", "a\u0307\u0323", "\u0301e", "\u1112\u1161\u11AB", "\u0958", "\u212B",
            // Made a space, dropped, and dropped to nothing.
            "a\u00A0b", "a\u200Bb", "a\u00ADb", "e\u00AD\u0301", "\u00AD",
            // Prohibited: control, private, later than Unicode 3.2, and two that normalizing would have made harmless.
            "²\t", "²\uE000", "²\U0001F511", "²\u1D2C", "a\u0340",
            // Right to left: alone, mixed, not first, not last, and only before or only after normalizing.
            "\u05D0²\u05D1", "\u05D0º\u05D1", "²\u05D0", "\u05D0²", "\uFE70", "a\u2135",
        ];
        var role = $"login_{Guid.NewGuid():N}";
        await Db.ExecuteAsync("postgres", $"CREATE ROLE {role}");

        foreach (var password in passwords)
        {
            await Db.ExecuteAsync("postgres", $"SET password_encryption = 'scram-sha-256'; ALTER ROLE {role} PASSWORD '{password}'");
            var secret = await Db.ScalarAsync<string>("postgres", "SELECT rolpassword FROM pg_authid WHERE rolname = $1", role);
            Assert.True(IsSecretOf(SaslPrep.Prepare(password), secret), CodePoints(password));
        }
    }

    [Fact]
    public async Task Every_allowed_character_and_mixtures_of_them_are_normalized_as_postgresql_does()
    {
        // The last character of Unicode 3.2 that SASLprep allows is in plane 2.
        var allowed = Enumerable.Range(0, 0x30000).Where(code => !SaslPrepTable.IsProhibited(code)).ToList();
        int[] mixable = [.. "aeouAαωи\u0B47\u0B3E\u0DD9\u0DCF\u0DCAカ\u3099\u1100\u1161\u11A8가각ệǖᾂ", .. Enumerable.Range(0x300, 0x40), 0x344, 0x345, 0xF73];
        var random = new Random(1);
        int[][] texts =
        [
            .. allowed.Select(code => (int[])[code]),
            .. Enumerable.Range(0, 20_000).Select(_ => random.GetItems(mixable, 5)),
        ];

        var theirs = await Db.ScalarAsync<string>("owner", "SELECT normalize($1, NFKC)", string.Join('\n', texts.Select(Text)));

        Assert.Equal(theirs.Split('\n').Select(CodePoints), texts.Select(text => CodePoints(Text(CompatibilityForm.Of(text)))));
    }

    private static string Text(IEnumerable<int> codes) => string.Concat(codes.Select(char.ConvertFromUtf32));

    private static string CodePoints(string text) => string.Join(' ', text.EnumerateRunes().Select(rune => $"U+{rune.Value:X4}"));

    // A secret reads SCRAM-SHA-256$ITERATIONS:SALT$STORED_KEY:SERVER_KEY.
    private static bool IsSecretOf(string password, string secret)
    {
        var parts = secret.Split('$', ':');
        var iterations = int.Parse(parts[1], CultureInfo.InvariantCulture);
        var salted = Rfc2898DeriveBytes.Pbkdf2(Encoding.UTF8.GetBytes(password), Convert.FromBase64String(parts[2]), iterations, HashAlgorithmName.SHA256, 32);
        return Convert.ToBase64String(HMACSHA256.HashData(salted, "Server Key"u8)) == parts[4];
    }
}
