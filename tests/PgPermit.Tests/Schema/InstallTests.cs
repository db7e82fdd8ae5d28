using System.Text.RegularExpressions;

namespace PgPermit.Tests.Schema;

public sealed class InstallTests : DatabaseTest
{
    [Fact]
    public async Task Racing_installs_by_an_ordinary_owner_install_once()
    {
        await using var empty = await TestDatabase.CreateEmptyAsync();
        var client = new PgPermitClient(empty.Source("owner"));
        await RefusedAsync(PgPermitError.NotInstalled, client.Findings.GetStatusAsync());
        await RefusedAsync(PgPermitError.CannotInstall, new PgPermitClient(empty.Source("agent")).Schema.InstallAsync());

        var installs = await Task.WhenAll(Enumerable.Range(0, 3).Select(_ => client.Schema.InstallAsync()));

        Assert.Single(installs, install => install.Changed);
        Assert.Contains(Capability.Admin, (await client.Access.WhoAmIAsync()).Capabilities);
        Assert.Equal(["plpgsql"], await empty.ListAsync<string>("owner", "SELECT extname::text FROM pg_extension"));
    }

    [Fact]
    public async Task The_printed_sql_installs_through_psql_and_leaves_the_callers_settings()
    {
        await using var empty = await TestDatabase.CreateEmptyAsync();
        var script = (await Cli.RunAsync(new Dictionary<string, string?>(), "install", "--print-sql")).Out;

        var psql = await Tools.RunAsync("psql", environment: null, $"BEGIN; {script}{script} SHOW search_path; SHOW lock_timeout; COMMIT;", "-XqAt", "-v",
            "ON_ERROR_STOP=1", empty.Url("owner"));

        Assert.Equal((0, "\"$user\", public\n0\n", ""), (psql.ExitCode, psql.Out, psql.Err));
        Assert.False((await new PgPermitClient(empty.Source("owner")).Schema.InstallAsync()).Changed);
    }

    [Theory]
    [InlineData("INSERT INTO pgpermit._migration VALUES (99, 'x')", PgPermitError.SchemaNewer)]
    [InlineData("UPDATE pgpermit._installation SET release = '{99,0,0}'", PgPermitError.SchemaNewer)]
    [InlineData("UPDATE pgpermit._installation SET build = 'other'; UPDATE pgpermit._migration SET checksum = 'other'", PgPermitError.CannotInstall)]
    [InlineData("SELECT pgpermit.fn_uninstall(true); CREATE SCHEMA pgpermit; CREATE TABLE pgpermit.mine ()", PgPermitError.CannotInstall)]
    public async Task Install_refuses_a_schema_that_is_newer_or_not_its_own(string setup, PgPermitError error)
    {
        await SqlAsync(setup);

        await RefusedAsync(error, Owner.Schema.InstallAsync());
    }

    [Fact]
    public async Task An_upgrade_by_a_superuser_leaves_everything_with_its_owner()
    {
        await SqlAsync("DROP FUNCTION pgpermit.fn_search");

        await As("postgres").Schema.InstallAsync();

        Assert.Equal(["owner"], await ListAsync("SELECT DISTINCT proowner::regrole::text FROM pg_proc WHERE pronamespace = 'pgpermit'::regnamespace"));
        await RefusedAsync(PgPermitError.CannotInstall, Agent.Schema.InstallAsync());
    }

    [Fact]
    public async Task An_upgrade_behind_a_long_transaction_gives_up_with_nothing_half_done()
    {
        await SqlAsync("UPDATE pgpermit._installation SET build = 'older'; DROP FUNCTION pgpermit.fn_search");
        await using var writer = await Db.OpenAsync("agent");
        await writer.ExecuteAsync("BEGIN; SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-1', name => 'a')");

        await RefusedAsync(PgPermitError.TableBusy, Owner.Schema.InstallAsync());

        Assert.Equal(0, await CountAsync("pg_proc WHERE proname = 'fn_search'"));
        await writer.ExecuteAsync("COMMIT");
        Assert.True((await Owner.Schema.InstallAsync()).Changed);
    }

    [Fact]
    public async Task Unprotect_and_uninstall_leave_the_users_schema_as_it_was()
    {
        // pg_dump has to be as new as the server.
        var cluster = await TestCluster.StartPrivateAsync(TestCluster.Options with { Major = 15 });
        await using var db = await TestDatabase.CreateEmptyAsync(cluster);
        var client = new PgPermitClient(db.Source("owner"));
        await db.ExecuteAsync("owner", """
            CREATE TABLE t (id serial PRIMARY KEY, name text); INSERT INTO t (name) VALUES ('a'); GRANT INSERT ON t TO cms;
            CREATE TABLE p (code text) PARTITION BY LIST (code); CREATE TABLE p1 PARTITION OF p FOR VALUES IN ('a'); CREATE TABLE p2 (code text)
            """);
        async Task<string> DumpAsync(params string[] options) =>
            Regex.Replace((await Tools.RunAsync("pg_dump", [.. options, db.Url("owner")])).Out, @"^\\(un)?restrict .*$", "", RegexOptions.Multiline);
        var before = await DumpAsync();
        await client.Schema.InstallAsync();
        await db.ExecuteAsync(
            "owner", "ALTER TABLE p ATTACH PARTITION p2 DEFAULT; SELECT pgpermit.fn_protect('t'), pgpermit.fn_protect('p'); ALTER TABLE p DETACH PARTITION p2");
        await client.Rollout.BackfillAsync("t");
        await client.Rollout.SetModeAsync("t", Mode.Blocking, "test");
        Assert.Contains("CREATE TABLE public.t", before);
        Assert.NotEqual(before, await DumpAsync("--exclude-schema=pgpermit"));

        Assert.True((await client.Policy.UnprotectAsync("t")).Changed);
        Assert.False((await client.Policy.UnprotectAsync("t")).Changed);
        Assert.Equal(["p"], (await client.Schema.UninstallAsync()).Unprotected);

        Assert.Equal(before, await DumpAsync("--exclude-schema=pgpermit"));
        Assert.Single((await client.Findings.ExplainAsync("t", "1")).Births);
        await client.Schema.UninstallAsync(purge: true);
        Assert.Equal(before, await DumpAsync());
    }

    [Fact]
    public async Task A_table_can_be_protected_again_and_keeps_its_history()
    {
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));
        var reserved = await Agent.Permits.RequestAsync(Tool("DOT-2"));
        await Owner.Schema.UninstallAsync();
        await Db.ExecuteAsync("cms", InsertTool("DOT-3"));
        await RefusedAsync(PgPermitError.UnknownCollection, Agent.Permits.AdmitAsync(Tool("DOT-4")));

        await ProtectAsync("dot_tools");

        Assert.Equal(["DOT-1 permit", "DOT-3 legacy"], await BirthsAsync());
        Assert.Equal(PermitStatus.Revoked, await StatusAsync(reserved));
    }

    [Theory]
    [InlineData("CREATE VIEW mine AS SELECT * FROM pgpermit.birth_registry")]
    [InlineData("CREATE TABLE mine (p pgpermit.permit)")]
    [InlineData("CREATE TABLE mine (v jsonb DEFAULT pgpermit.fn_version())")]
    [InlineData("CREATE FUNCTION mine() RETURNS jsonb RETURN pgpermit.fn_version()")]
    public async Task A_purge_does_not_take_the_users_objects_along(string dependent)
    {
        await SqlAsync(dependent);

        Assert.Contains("mine", (await RefusedAsync(PgPermitError.WrongState, Owner.Schema.UninstallAsync(purge: true))).Message);

        await FailsAsync("PP001", "cms", InsertTool("DOT-1"));
        await RefusedAsync(PgPermitError.NotAllowed, Agent.Schema.UninstallAsync());
    }
}
