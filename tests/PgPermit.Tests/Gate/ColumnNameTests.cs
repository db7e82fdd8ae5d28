using System.Text.RegularExpressions;

namespace PgPermit.Tests.Gate;

/// <summary>Generated queries have the user's columns in scope beside their own names.</summary>
public sealed partial class ColumnNameTests : DatabaseTest
{
    [Theory]
    [InlineData("", Mode.Off)]
    [InlineData("", Mode.Blocking)]
    [InlineData("PARTITION BY HASH (code); CREATE TABLE t0 PARTITION OF t FOR VALUES WITH (MODULUS 1, REMAINDER 0)", Mode.Blocking)]
    public async Task A_column_may_have_any_name_that_a_template_uses(string partitioning, Mode mode)
    {
        var words = Directory.GetFiles(Path.Combine(Repo.Root, "sql"), "*.sql", SearchOption.AllDirectories)
            .Where(path => path.Contains("/templates/"))
            .SelectMany(path => Word().Matches(Comment().Replace(File.ReadAllText(path), "")).Select(word => word.Value.ToLowerInvariant()))
            .Except(["code", "xmin"]).ToList();
        Assert.Contains("p", words);
        await SqlAsync($"""
            CREATE TABLE t (code text PRIMARY KEY DEFAULT gen_random_uuid(), {string.Join(", ", words.Select(word => $"\"{word}\" int"))}) {partitioning}
            """);
        await ProtectAsync("t");
        await FailsAsync("PP001", "agent", "INSERT INTO t VALUES ('x'), ('y')");
        await Owner.Rollout.SetModeAsync("t", mode, "test");

        await Db.ExecuteAsync("agent", """
            SELECT pgpermit.fn_birth_admit('t', 'a', payload => '{"p": 1}');
            SELECT pgpermit.fn_birth_admit_rows('t', ARRAY['{"code": "b", "n": 1}', '{"code": "c", "n": 2}']::jsonb[]);
            SELECT pgpermit.fn_birth_permit_request('t', code) FROM unnest('{d,e,f,g}'::text[]) code;
            SELECT pgpermit.fn_birth_permit_request('t', payload => '{"g": 1}');
            INSERT INTO t VALUES ('d'); INSERT INTO t VALUES ('e'), ('f'); INSERT INTO t (code, g) VALUES ('h', 1)
            """);
        await Db.ExecuteAsync("agent", "UPDATE t SET code = 'g' WHERE code = 'a'; DELETE FROM t WHERE code = 'b'");

        Assert.Equal(["c permit", "d permit", "e permit", "f permit", "g permit", "h permit"], await BirthsAsync("t"));
    }

    [GeneratedRegex(@"\b[A-Za-z_]\w*")]
    private static partial Regex Word();

    [GeneratedRegex("--.*")]
    private static partial Regex Comment();
}
