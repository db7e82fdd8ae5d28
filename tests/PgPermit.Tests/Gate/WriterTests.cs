using Npgsql;

namespace PgPermit.Tests.Gate;

/// <summary>Plain writers beside old snapshots, their table's own triggers, and other people's open transactions.</summary>
public sealed class WriterTests : DatabaseTest
{
    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await SqlAsync("CREATE TABLE t (id serial PRIMARY KEY, code text UNIQUE, name text, extra int)");
    }

    [Theory]
    [InlineData("", "SELECT pgpermit.fn_protect('t')")]
    [InlineData("DROP TABLE t", "CREATE TABLE t (name text, code text PRIMARY KEY); SELECT pgpermit.fn_protect('t')")]
    [InlineData("SELECT pgpermit.fn_protect('t')", "ALTER TABLE t DROP extra")]
    [InlineData("SELECT pgpermit.fn_protect('t')", "ALTER TABLE t ALTER code TYPE varchar(9), ALTER extra TYPE point USING NULL, ADD more int")]
    [InlineData("ALTER TABLE t RENAME code TO label; SELECT pgpermit.fn_protect('t', '{label}')", "ALTER TABLE t RENAME label TO code")]
    public async Task In_mode_off_an_old_snapshot_writes_to_the_table_as_it_is(string before, string after)
    {
        await SqlAsync($"SELECT; {before}");
        await using var cms = await SnapshotAsync();
        await SqlAsync(after);

        await cms.ExecuteAsync("""
            INSERT INTO t (code) VALUES ('a'); INSERT INTO t (code) VALUES ('b'), ('c'); UPDATE t SET code = 'd' WHERE code = 'c';
            DELETE FROM t WHERE code = 'b'; COMMIT
            """);

        Assert.Equal(["a unchecked", "d unchecked"], await BirthsAsync("t"));
    }

    [Theory]
    [InlineData(true, "SELECT", "name", "PP001")]
    [InlineData(true, "ALTER TABLE t DROP extra", "name", "PP001")]
    [InlineData(true, "ALTER TABLE t RENAME name TO title", "title", "PP001")]
    [InlineData(false, "ALTER TABLE t RENAME name TO title", "title", "40001")]
    public async Task An_old_snapshot_meets_the_present_code_column(bool wasProtected, string change, string column, string sqlState)
    {
        await SqlAsync($"INSERT INTO t (code, name) VALUES ('a', 'x'); SELECT pgpermit.fn_protect('t') WHERE {wasProtected}");
        await using var cms = await SnapshotAsync();
        await ProtectAsync("t", policy: new() { CodeColumns = ["name"] });
        await SqlAsync(change);

        Assert.Equal(sqlState, (await cms.FailsAsync($"UPDATE t SET {column} = 'y'")).SqlState);
    }

    [Theory]
    [InlineData(Mode.Off, "NULL", "unchecked")]
    [InlineData(Mode.Off, "'new ' || random()", "unchecked")]
    [InlineData(Mode.Warning, "'new ' || random()", "violation")]
    public async Task A_code_that_an_after_trigger_sets_is_born_once(Mode mode, string firstCode, string path)
    {
        await SqlAsync($"""
            ALTER TABLE t ALTER code SET DEFAULT {firstCode};
            CREATE FUNCTION number() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                UPDATE t SET code = 'T-' || id WHERE id = NEW.id AND name = 'numbered'; DELETE FROM t WHERE id = NEW.id AND name = 'dropped';
                RETURN NULL; END $$;
            CREATE TRIGGER number AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION number()
            """);
        await ProtectAsync("t", mode);

        await Db.ExecuteAsync("cms", "INSERT INTO t (name) VALUES ('numbered')");
        await Db.ExecuteAsync("cms", "INSERT INTO t (code, name) VALUES (DEFAULT, 'numbered'), (DEFAULT, 'dropped'), ('kept', 'kept')");

        Assert.Equal([$"T-1 {path}", $"T-2 {path}", $"kept {path}"], await BirthsAsync("t"));
        Assert.Equal(3, await CountAsync("pgpermit.birth_registry"));
        Assert.DoesNotContain(await Owner.Findings.ListAsync(), finding => finding.Kind != "violation");
    }

    [Theory]
    [InlineData("SELECT pgpermit.fn_birth_admit('t', 'a')")]
    [InlineData("""SELECT pgpermit.fn_birth_admit_rows('t', ARRAY['{"code": "a"}', '{"code": "b"}']::jsonb[])""")]
    [InlineData("SET CONSTRAINTS ALL IMMEDIATE; SELECT pgpermit.fn_birth_admit('t', 'a')")]
    public async Task A_permitted_row_that_a_trigger_takes_away_fails_the_commit(string admit)
    {
        await SqlAsync("""
            CREATE FUNCTION vanish() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN DELETE FROM t WHERE code = 'a'; RETURN NULL; END $$;
            CREATE TRIGGER vanish AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION vanish()
            """);
        await ProtectAsync("t");

        await FailsAsync("PP007", "agent", admit);
    }

    [Fact]
    public async Task A_trigger_can_insert_a_permitted_row_of_its_own_during_an_admission()
    {
        await SqlAsync("""
            CREATE FUNCTION twin() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                INSERT INTO t (code) VALUES ('reserved'); PERFORM pgpermit.fn_birth_admit('t', 'nested'); RETURN NEW; END $$;
            CREATE TRIGGER twin BEFORE INSERT ON t FOR EACH ROW WHEN (NEW.code = 'outer') EXECUTE FUNCTION twin()
            """);
        await ProtectAsync("t");
        await Agent.Permits.RequestAsync(new() { Collection = "t", Code = "reserved" });

        await Agent.Permits.AdmitAsync(new() { Collection = "t", Code = "outer" });

        Assert.Equal(["nested permit", "outer permit", "reserved permit"], await BirthsAsync("t"));
    }

    [Theory]
    [InlineData("owner", "SELECT pgpermit.fn_finding_acknowledge('violation', 't', 'seen')")]
    [InlineData("owner", "SELECT pgpermit.fn_adopt('registry')")]
    [InlineData("owner", "SELECT pgpermit.fn_birth_permit_revoke(permit_id) FROM pgpermit.v_birth_admission_pending")]
    [InlineData("owner", "SELECT pgpermit.fn_protect('t', approvals => 2)")]
    [InlineData("owner", "SELECT pgpermit.fn_birth_window_close(exception_id) FROM pgpermit.birth_exception")]
    [InlineData("owner", "SELECT pgpermit.fn_verify(), pgpermit.fn_birth_permit_watchdog()")]
    [InlineData("approver", "SELECT pgpermit.fn_approval_approve(approval_id) FROM pgpermit.birth_approval WHERE status = 'PENDING'")]
    [InlineData("approver", "SELECT pgpermit.fn_approval_deny(approval_id) FROM pgpermit.birth_approval WHERE status = 'PENDING'")]
    [InlineData("agent2", "SELECT pgpermit.fn_birth_permit_request('t', 'approved'), pgpermit.fn_birth_admit('t', 'waiting')")]
    public async Task An_open_transaction_of_an_admin_an_approver_or_a_requester_holds_no_writer(string role, string act)
    {
        await SqlAsync("""
            INSERT INTO t (code) VALUES ('old'); CREATE TABLE registry AS SELECT 't' AS collection_name, 'old' AS entity_code, 'x' AS dot_origin
            """);
        await ProtectAsync("t", Mode.Warning, new() { Role = GovernanceRole.Governed });
        await Db.ExecuteAsync("cms", "INSERT INTO t (code) VALUES ('v1'), ('v2')");
        await Approver.Approvals.ApproveAsync((await Agent.Permits.RequestAsync(new() { Collection = "t", Code = "approved" })).ApprovalId!.Value);
        await Approver.Approvals.ApproveAsync(
            await Db.ScalarAsync<Guid>("owner", "SELECT (pgpermit.fn_birth_window_open('t', 'cms', 'x') ->> 'approval_id')::uuid"));
        await Agent.Permits.AdmitAsync(new() { Collection = "t", Code = "waiting" });
        await using var other = await Db.OpenAsync(role);
        await other.ExecuteAsync($"BEGIN; {act}");

        await Db.ExecuteAsync("cms", """
            SET lock_timeout = '5s'; DELETE FROM t WHERE code = 'v2'; DELETE FROM t WHERE code IN ('v1', 'old');
            INSERT INTO t (code) VALUES ('approved'); INSERT INTO t (code) VALUES ('waiting'), ('new')
            """);

        await other.ExecuteAsync("COMMIT");
        Assert.Equal(3, (await BirthsAsync("t")).Count);
    }

    [Fact]
    public async Task A_repeated_request_holds_off_no_decision_and_no_other_file()
    {
        const string File =
            "SELECT pgpermit.fn_birth_admit_rows('payees', array_agg(jsonb_build_object('code', $1 || n, 'name', 'a'))) FROM generate_series(1, 2) n";
        await Db.ExecuteAsync("agent", File, "A");
        await Agent.Permits.RequestAsync(Tool("DOT-1"));
        await using var agent = await Db.OpenAsync("agent");
        await agent.ExecuteAsync("BEGIN; SELECT pgpermit.fn_birth_permit_request('dot_tools', 'DOT-1', name => 'a')");
        await agent.ExecuteAsync(File, "A");
        await using var owner = await Db.OpenAsync("owner");

        await owner.ExecuteAsync("""
            SET lock_timeout = '5s'; SELECT pgpermit.fn_approval_deny(approval_id) FROM pgpermit.birth_approval;
            SELECT pgpermit.fn_birth_permit_revoke(permit_id) FROM pgpermit.v_birth_admission_pending
            """);
        await owner.ExecuteAsync(File, "B");

        Assert.Equal(["B1", "B2"], await ListAsync("SELECT entity_code FROM pgpermit.v_birth_admission_pending ORDER BY 1"));
    }

    [Fact]
    public async Task Serializable_writers_that_insert_both_commit_and_status_names_the_limit_for_those_that_delete()
    {
        await Owner.Policy.ProtectAsync("t");
        Assert.Empty(await Owner.Findings.ListAsync());
        await SqlAsync($"ALTER DATABASE {Db.Name} SET default_transaction_isolation = serializable");
        await using NpgsqlConnection first = await Db.OpenAsync("cms"), second = await Db.OpenAsync("agent");

        await first.ExecuteAsync("BEGIN; INSERT INTO t (code) VALUES ('a')");
        await second.ExecuteAsync("BEGIN; INSERT INTO t (code) VALUES ('b'), ('c')");
        await first.ExecuteAsync("INSERT INTO t (code) VALUES ('d'), ('e'); COMMIT");
        await second.ExecuteAsync("INSERT INTO t (code) VALUES ('f'); COMMIT");

        var status = await Owner.Findings.GetStatusAsync();
        Assert.Equal((true, "serializable_writers"), (status.IsWell, Assert.Single(status.Findings).Kind));
        Assert.Equal(6, (await BirthsAsync("t")).Count);
    }

    [Fact]
    public async Task An_insert_in_the_transaction_that_asks_is_told_to_commit_first()
    {
        var error = await FailsAsync("PP008", "agent", "SELECT pgpermit.fn_birth_permit_request('payees', 'P-1'); INSERT INTO payees VALUES ('P-1', 'a')");

        Assert.Contains("Commit the request first", error.Hint);
        var filed = await Agent.Permits.RequestAsync(Payee("P-1"));
        Assert.EndsWith($"approve {filed.ApprovalId}", (await FailsAsync("PP008", "agent", "INSERT INTO payees VALUES ('P-1', 'a')")).Hint);
    }

    [Fact]
    public async Task An_insert_after_a_replay_is_told_of_the_replay_and_the_key()
    {
        await ProtectAsync("t", policy: new() { CodeColumns = ["id"] });
        const string Twice = """SELECT pgpermit.fn_birth_permit_request('t', payload => '{"name": "a"}', key => $1)""";
        const string Insert = "INSERT INTO t (name) VALUES ('a')";
        await Db.ExecuteAsync("agent", Twice, [null]);
        await Db.ExecuteAsync("agent", Insert);
        await Agent.Permits.RequestAsync(Row("t", """{"name": "another"}"""));
        await Db.ExecuteAsync("agent", Twice, [null]);

        var error = await FailsAsync("PP001", "agent", Insert);

        Assert.Contains("replay", error.Detail);
        Assert.Contains("--key", error.Hint);
        await Db.ExecuteAsync("agent", Twice, "second");
        await Db.ExecuteAsync("agent", Insert);
    }

    private async Task<NpgsqlConnection> SnapshotAsync()
    {
        var cms = await Db.OpenAsync("cms");
        await cms.ExecuteAsync("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM payees");
        return cms;
    }
}
