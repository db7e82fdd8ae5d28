using System.Text.RegularExpressions;

namespace PgPermit.Tests.Life;

/// <summary>A test on the version that Debian's pg_dump reads, with words for dumps and for doing what pgpermit prints.</summary>
[Trait("Category", "Once")]
public abstract class LifeTest : DatabaseTest
{
    public override async Task InitializeAsync() => Db = await TestDatabase.CreateAsync(await TestCluster.GetDebiansAsync());

    protected static string Block(string page, string after, string language) => Regex.Match(
        File.ReadAllText(Path.Combine(Repo.Root, page)), $"{Regex.Escape(after)}.*?```{language}\n(.*?)```", RegexOptions.Singleline).Groups[1].Value;

    protected async Task<string> DumpAsync(params string[] options)
    {
        var dump = await Tools.RunAsync("pg_dump", [.. options, Db.Url("postgres")]);
        Assert.True(dump.ExitCode == 0, dump.ToString());
        return dump.Out;
    }

    protected async Task LoadAsync(string sql, string role = "owner")
    {
        var psql = await Tools.RunAsync("psql", environment: null, sql, "-Xq", "-v", "ON_ERROR_STOP=1", Db.Url(role));
        Assert.True(psql.ExitCode == 0, psql.ToString());
    }

    /// <summary>Goes on in a new database that has this dump.</summary>
    protected async Task MoveToAsync(string dump, string role = "owner", bool onTestedVersion = false)
    {
        await using var old = Db;
        Db = await TestDatabase.CreateEmptyAsync(onTestedVersion ? await TestCluster.GetAsync() : old.Cluster);
        await LoadAsync(dump, role);
    }

    /// <summary>A table's DDL with its triggers and grants, in a new schema.</summary>
    protected async Task CopyAsync(string table, string schema) => await LoadAsync(
        $"CREATE SCHEMA {schema}; GRANT USAGE ON SCHEMA {schema} TO agent, cms;"
        + (await DumpAsync("--schema-only", $"--table=public.{table}*")).Replace("public.", $"{schema}."));

    protected Task<ProcessResult> ShellAsync(string commands, string role = "owner") => Printed.ShellAsync(Db, commands, role);

    protected Task<List<string>> RepairAsync() => Printed.RepairAllAsync(Db);

    protected async Task<List<string>> FindingsAsync() => [.. (await Owner.Findings.GetStatusAsync()).Findings.Select(finding => finding.Kind)];
}
