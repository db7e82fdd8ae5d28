namespace PgPermit.Tests.Findings;

/// <summary>On a cluster of its own, because roles and parameters belong to all of its databases.</summary>
public sealed class WeakGateTests : DatabaseTest
{
    private const string Disarm = "CREATE OR REPLACE TRIGGER pgpermit_insert AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION nothing()";

    private static readonly Lazy<Task<PgPermit.Cli.Sandbox.LocalCluster>> Cluster = new(() => TestCluster.StartPrivateAsync());

    public override async Task InitializeAsync()
    {
        Db = await TestDatabase.CreateAsync(await Cluster.Value);
        await SqlAsync("""
            CREATE TABLE t (code text) PARTITION BY LIST (code); CREATE TABLE t0 PARTITION OF t DEFAULT;
            CREATE FUNCTION nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'
            """);
        await ProtectAsync("t");
    }

    [Theory]
    [InlineData("GRANT ALL ON t, t0 TO cms", "cms", Disarm)]
    [InlineData("GRANT TRIGGER ON t, t0 TO PUBLIC", "cms", Disarm)]
    [InlineData("GRANT TRIGGER ON t, t0 TO agent WITH GRANT OPTION; SET ROLE agent; GRANT TRIGGER ON t, t0 TO cms", "cms", Disarm)]
    [InlineData("GRANT TRIGGER ON t0 TO cms", "cms", "CREATE OR REPLACE TRIGGER pgpermit_truncate AFTER TRUNCATE ON t0 EXECUTE FUNCTION nothing()")]
    [InlineData(
        "CREATE TRIGGER zz AFTER UPDATE ON t EXECUTE FUNCTION nothing(); ALTER FUNCTION nothing OWNER TO cms", "cms", "ALTER FUNCTION nothing STABLE")]
    [InlineData("ALTER TABLE t0 OWNER TO cms", "cms", "ALTER TABLE t0 DISABLE TRIGGER USER")]
    [InlineData("ALTER TABLE t OWNER TO agent; ALTER TABLE t0 OWNER TO agent; GRANT SELECT ON t TO owner", "agent", "ALTER TABLE t DISABLE TRIGGER USER")]
    [InlineData("CREATE ROLE team ROLE stranger; GRANT owner TO stranger; SELECT pgpermit.fn_grant('team', 'registrar', 't')", "stranger", Disarm)]
    [InlineData("GRANT SET ON PARAMETER session_replication_role TO cms", "cms", "SET session_replication_role = replica")]
    [InlineData("GRANT ALL ON PARAMETER session_replication_role TO PUBLIC", "cms", "SET session_replication_role = replica")]
    [InlineData("GRANT pg_write_all_data TO cms", "cms", "DELETE FROM pgpermit._scan")]
    [InlineData("ALTER ROLE cms SET session_replication_role = replica", "cms", "INSERT INTO t VALUES ('x')")]
    public async Task A_way_past_a_blocking_gate_is_a_warning_with_the_statement_that_ends_it(string weakness, string role, string attack)
    {
        await Db.ExecuteAsync("postgres", weakness);
        await Db.ExecuteAsync(role, $"BEGIN; {attack}; ROLLBACK");

        var status = await Approver.Findings.GetStatusAsync();
        var finding = Assert.Single(status.Findings);
        Assert.Equal((false, "weak_gate", Severity.Warning), (status.IsWell, finding.Kind, finding.Severity));
        Assert.Empty(await VerifyAsync());
        await Agent.Findings.AssertSafeAsync("t");

        await Printed.RunAsync(Db, finding.Repair);

        Db.Source(role).Clear();
        await Db.FailsAsync(role, attack);
        Assert.Empty((await Owner.Findings.GetStatusAsync()).Findings);
    }

    [Fact]
    public async Task Protect_prints_it_and_accepting_one_weakness_accepts_no_other()
    {
        await Owner.Rollout.SetModeAsync("t", Mode.Warning, "test");
        await SqlAsync("GRANT ALL ON t TO cms");
        Assert.True((await Owner.Findings.GetStatusAsync()).IsWell);

        var protect = await Cli.RunAsync(Db, "owner", "protect", "t", "--mode", "blocking");

        Assert.Equal(0, protect.ExitCode);
        Assert.Contains("REVOKE TRIGGER ON public.t FROM cms", protect.Out);
        await Owner.Findings.AcknowledgeAsync("weak_gate", "t", "the CMS makes its own triggers");
        Assert.True((await Owner.Findings.GetStatusAsync()).IsWell);
        Assert.Empty((await Owner.Policy.ProtectAsync("t")).Weaknesses);
        Assert.True(await Db.ScalarAsync<bool>("cms", "SELECT has_table_privilege('t', 'TRIGGER')"));

        await SqlAsync("REVOKE TRIGGER ON t FROM cms; GRANT TRIGGER ON t TO stranger");
        Assert.False((await Owner.Findings.GetStatusAsync()).IsWell);
    }

    [Theory]
    [InlineData("GRANT pg_write_all_data TO {0}")]
    [InlineData("GRANT TRIGGER ON t TO {0}")]
    public async Task An_accepted_weakness_of_a_group_opens_again_when_a_login_joins_it(string weakness)
    {
        var group = $"group_{Guid.NewGuid():N}";
        await Db.ExecuteAsync("postgres", $"CREATE ROLE {group} ROLE stranger; {weakness.Replace("{0}", group)}");
        try
        {
            var accepted = Assert.Single((await Owner.Findings.GetStatusAsync()).Findings);
            await Owner.Findings.AcknowledgeAsync("weak_gate", accepted.CollectionName, "the platform needs it");
            Assert.True((await Owner.Findings.GetStatusAsync()).IsWell);

            await Db.ExecuteAsync("postgres", $"GRANT {group} TO agent");

            var status = await Owner.Findings.GetStatusAsync();
            Assert.False(status.IsWell);
            Assert.Contains(Assert.Single(status.Findings).Samples, sample => sample.Contains("agent"));
        }
        finally
        {
            await Db.ExecuteAsync("postgres", $"DROP OWNED BY {group}; DROP ROLE {group}");
        }
    }

    [Fact]
    public async Task The_installer_is_a_weakness_only_once_it_is_made_a_registrar()
    {
        await Owner.Access.GrantAsync("owner", Capability.Registrar, "t");

        Assert.Equal(["pgpermit revoke owner --as registrar --collection t"], await Printed.RepairAllAsync(Db));
    }

    [Fact]
    public async Task A_reader_of_one_collection_hears_of_what_weakens_all()
    {
        await Owner.Access.GrantAsync("stranger", Capability.Approver, "t");
        await Db.ExecuteAsync("postgres", $"ALTER ROLE cms IN DATABASE {Db.Name} SET session_replication_role = replica");

        await Printed.RunAsync(Db, Assert.Single((await As("stranger").Findings.GetStatusAsync()).Findings).Repair);

        Assert.True((await As("stranger").Findings.GetStatusAsync()).IsWell);
    }

    [Fact]
    public async Task No_advisory_lock_keeps_a_scan_from_being_recorded()
    {
        await using var admin = await Db.OpenAsync("owner");
        await admin.ExecuteAsync("""
            BEGIN; SELECT pgpermit.fn_findings_refresh(), pgpermit.fn_verify(), pgpermit.fn_birth_break_glass_open('t', 'cms', 'why'),
                          pgpermit.fn_backfill_step('t'), pgpermit.fn_protect('t')
            """);

        Assert.Equal(0, await admin.ScalarAsync<long>("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()"));
    }

    [Fact]
    public async Task Servers_before_the_fix_of_bug_19380_are_named_and_this_one_has_it()
    {
        Assert.Equal(
            ["150000 15.16", "150015 15.16", "160011 16.12", "170007 17.8", "180001 18.2"],
            await ListAsync("""
                SELECT v || ' ' || substring(w.repair FROM '[0-9.]+')
                FROM unnest('{150000,150015,150016,160011,160012,170007,170008,180001,180002,190000}'::int[]) v, pgpermit._server_weaknesses(v) w
                """));
        await FailsAsync("PP001", "cms", """
            WITH i AS (INSERT INTO payees SELECT 'a', 'a' WHERE false)
            MERGE INTO payees USING (SELECT) s ON false WHEN NOT MATCHED THEN INSERT VALUES ('P-1', 'a')
            """);
    }
}
