using Npgsql;

namespace PgPermit.Tests.Gate;

public sealed class GateTests : DatabaseTest
{
    [Theory]
    [InlineData("INSERT INTO dot_tools (code, name) VALUES ('DOT-2', 'a')")]
    [InlineData("INSERT INTO dot_tools (code, name) VALUES ('DOT-1', 'a'), ('DOT-2', 'a')")]
    [InlineData("INSERT INTO dot_tools (code, name) SELECT 'DOT-' || n, 'a' FROM generate_series(1, 2) n")]
    [InlineData("WITH w AS (INSERT INTO dot_tools (code, name) VALUES ('DOT-2', 'a')) INSERT INTO dot_tools (code, name) VALUES ('DOT-1', 'a')")]
    [InlineData("""
        MERGE INTO dot_tools t USING (VALUES ('DOT-1'), ('DOT-2')) s (code) ON t.code = s.code
        WHEN NOT MATCHED THEN INSERT (code, name) VALUES (s.code, 'a')
        """)]
    public async Task One_unpermitted_row_fails_the_statement_and_nothing_stays(string insert)
    {
        var permit = await Agent.Permits.RequestAsync(Tool("DOT-1"));

        var error = await FailsAsync("PP001", "cms", insert);

        Assert.Equal("no permit for DOT-2 in dot_tools", error.MessageText);
        Assert.Contains("pgpermit permit request --collection dot_tools --code DOT-2", error.Hint);
        Assert.Equal(0, await CountAsync("dot_tools"));
        Assert.Empty(await BirthsAsync());
        Assert.Equal(PermitStatus.Reserved, await StatusAsync(permit));
    }

    [Fact]
    public async Task Copy_is_gated()
    {
        await Agent.Permits.RequestAsync(Tool("DOT-1"));
        await using var cms = await Db.OpenAsync("cms");
        async Task CopyAsync(string rows)
        {
            await using var writer = await cms.BeginTextImportAsync("COPY dot_tools (code, name) FROM STDIN");
            await writer.WriteAsync(rows);
        }

        var error = await Assert.ThrowsAsync<PostgresException>(() => CopyAsync("DOT-1\ta\nDOT-2\ta\n"));
        Assert.Contains("DOT-2", error.MessageText);
        Assert.Equal(0, await CountAsync("dot_tools"));

        await CopyAsync("DOT-1\ta\n");
        Assert.Equal(["DOT-1 permit"], await BirthsAsync());
    }

    [Fact]
    public async Task The_refusal_comes_from_the_insert_not_from_the_commit()
    {
        await using var cms = await Db.OpenAsync("cms");
        await cms.ExecuteAsync("BEGIN");
        Assert.Equal("PP001", (await cms.FailsAsync(InsertTool("DOT-1"))).SqlState);
    }

    [Theory]
    [InlineData("DO NOTHING", "a")]
    [InlineData("DO UPDATE SET name = excluded.name", "b")]
    public async Task An_upsert_of_an_existing_code_needs_no_permit(string action, string name)
    {
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));

        await Db.ExecuteAsync("cms", $"{InsertTool("DOT-1", "b")} ON CONFLICT (code) {action}");

        Assert.Equal([name], await ListAsync("SELECT name FROM dot_tools"));
        Assert.Equal(1, await CountAsync("pgpermit.birth_registry"));
    }

    [Fact]
    public async Task A_row_that_on_conflict_drops_spends_no_permit()
    {
        await SqlAsync("CREATE UNIQUE INDEX ON dot_tools (name)");
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));
        var permit = await Agent.Permits.RequestAsync(Tool("DOT-2"));

        Assert.Equal(0, await Db.ExecuteAsync("cms", $"{InsertTool("DOT-2")} ON CONFLICT DO NOTHING"));

        Assert.Equal(PermitStatus.Reserved, await StatusAsync(permit));
    }

    [Fact]
    public async Task Other_values_are_refused_by_column_and_the_permit_stays_usable()
    {
        var permit = await Agent.Permits.RequestAsync(Tool("DOT-1", "secret"));

        var error = await FailsAsync("PP002", "cms", InsertTool("DOT-1", "b"));
        Assert.Contains("column name", error.MessageText);
        Assert.DoesNotContain("secret", error.MessageText + error.Hint + error.DataTypeName);

        await Db.ExecuteAsync("cms", "INSERT INTO dot_tools (code, name, note) VALUES ('DOT-1', 'secret', 'a free column')");
        Assert.Equal(PermitStatus.Finalized, await StatusAsync(permit));
    }

    [Fact]
    public async Task A_permit_that_binds_null_admits_only_null()
    {
        await Agent.Permits.RequestAsync(Tool("DOT-1") with { Payload = """{"note": null}""" });

        await FailsAsync("PP002", "cms", "INSERT INTO dot_tools (code, name, note) VALUES ('DOT-1', 'a', '')");
        await Db.ExecuteAsync("cms", InsertTool("DOT-1"));
    }

    [Fact]
    public async Task A_permit_that_expires_while_the_transaction_is_open_is_refused()
    {
        await using var cms = await Db.OpenAsync("cms");
        await cms.ExecuteAsync("BEGIN; SELECT now()");
        var permit = await Agent.Permits.RequestAsync(Tool("DOT-1") with { Ttl = TimeSpan.FromMilliseconds(50) });
        await WaitUntilAsync(permit.ExpiresAt);

        var error = await cms.FailsAsync(InsertTool("DOT-1"));

        Assert.Equal("PP001", error.SqlState);
        Assert.StartsWith("Its last permit expired at", error.Detail);
    }

    [Fact]
    public async Task Changing_a_code_is_a_birth_of_the_new_code()
    {
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));
        await Db.ExecuteAsync("cms", "UPDATE dot_tools SET name = 'b', code = code");
        await FailsAsync("PP001", "cms", "UPDATE dot_tools SET code = 'DOT-2'");

        await Agent.Permits.RequestAsync(new() { Collection = "dot_tools", Code = "DOT-2" });
        await Db.ExecuteAsync("cms", "UPDATE dot_tools SET code = 'DOT-2'");

        Assert.Equal(["DOT-2 permit"], await BirthsAsync());
        Assert.Equal(["DOT-1"], await ListAsync("SELECT entity_code FROM pgpermit.birth_registry WHERE retired_at IS NOT NULL"));
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task A_changed_code_is_found_in_a_large_update_and_in_a_swap()
    {
        await SqlAsync("CREATE TABLE t (n int, code int UNIQUE DEFERRABLE); INSERT INTO t SELECT n, n FROM generate_series(1, 3000) n");
        await ProtectAsync("t");

        await SqlAsync("UPDATE t SET n = n");
        await FailsAsync("PP001", "cms", "UPDATE t SET code = CASE n WHEN 2999 THEN -1 ELSE code END");
        await FailsAsync("PP004", "cms", "UPDATE t SET code = 3 - code WHERE code IN (1, 2)");
    }

    [Fact]
    public async Task A_deleted_code_needs_a_new_permit()
    {
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));
        await FailsAsync("PP004", "cms", "WITH d AS (DELETE FROM dot_tools RETURNING code, name) INSERT INTO dot_tools (code, name) SELECT * FROM d");
        await Db.ExecuteAsync("cms", "DELETE FROM dot_tools");

        var error = await FailsAsync("PP001", "cms", InsertTool("DOT-1"));

        Assert.Contains("admits one row once", error.Detail);
        Assert.Empty(await BirthsAsync());
    }

    [Theory]
    [InlineData("DELETE FROM dot_tools")]
    [InlineData("TRUNCATE dot_tools")]
    [InlineData("SET CONSTRAINTS ALL IMMEDIATE; SET CONSTRAINTS ALL DEFERRED; DELETE FROM dot_tools")]
    [InlineData("ALTER TABLE dot_tools DISABLE TRIGGER pgpermit_delete; DELETE FROM dot_tools")]
    public async Task A_used_permit_without_its_row_fails_the_commit(string removal)
    {
        var permit = await Agent.Permits.RequestAsync(Tool("DOT-1"));
        await using var owner = await Db.OpenAsync("owner");
        await owner.ExecuteAsync($"BEGIN; {InsertTool("DOT-1")}; {removal}");

        Assert.Equal("PP007", (await owner.FailsAsync("COMMIT")).SqlState);

        Assert.Equal(PermitStatus.Reserved, await StatusAsync(permit));
        Assert.Equal(0, await CountAsync("pgpermit.birth_registry"));
    }

    [Fact]
    public async Task Rolling_back_to_a_savepoint_gives_the_permit_back()
    {
        var permit = await Agent.Permits.RequestAsync(Tool("DOT-1"));

        await Db.ExecuteAsync("cms", $"BEGIN; SAVEPOINT s; {InsertTool("DOT-1")}; ROLLBACK TO s; COMMIT");

        Assert.Equal(PermitStatus.Reserved, await StatusAsync(permit));
        Assert.Equal(0, await CountAsync("pgpermit.birth_registry"));
        Assert.Equal(0, await CountAsync("pgpermit.event_pending WHERE type = 'handoff.object_born'"));
        await Db.ExecuteAsync("cms", InsertTool("DOT-1"));
    }

    [Theory]
    [InlineData("SET CONSTRAINTS ALL IMMEDIATE; {0}")]
    [InlineData("{0}; SET CONSTRAINTS ALL IMMEDIATE")]
    [InlineData("SET CONSTRAINTS ALL IMMEDIATE; SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-1', name => 'a')")]
    public async Task Immediate_constraints_pass_a_valid_insert(string statements)
    {
        var permit = await Agent.Permits.RequestAsync(Tool("DOT-1"));

        await Db.ExecuteAsync("agent", $"BEGIN; {statements.Replace("{0}", InsertTool("DOT-1"))}; COMMIT");

        Assert.Equal(PermitStatus.Finalized, await StatusAsync(permit));
    }

    [Fact]
    public async Task A_commit_leaves_row_birth_permit_log_entry_and_event()
    {
        var permit = await Agent.Permits.RequestAsync(Tool("DOT-1"));
        await using var owner = await Db.OpenAsync("owner");
        await owner.ExecuteAsync($"BEGIN; {InsertTool("DOT-1")}");
        Assert.Equal(permit.PermitId, await owner.ScalarAsync<Guid>("SELECT permit_id FROM pgpermit.v_birth_admission_permit_stuck"));
        Assert.Equal(PermitStatus.Reserved, await StatusAsync(permit));

        await owner.ExecuteAsync("COMMIT");

        Assert.Equal(1, await CountAsync("""
            pgpermit.birth_admission_permit p JOIN pgpermit.birth_registry b ON b.id = p.finalized_birth_id AND b.permit_id = p.permit_id
            JOIN dot_tools t ON t.code = b.entity_code JOIN pgpermit.event_pending e ON e.event_id = b.id
            JOIN pgpermit.command_log l ON l.permit_id = p.permit_id AND l.status = 'FINALIZED' WHERE p.status = 'FINALIZED'
            """));
        Assert.Equal(0, await CountAsync("pgpermit.v_birth_admission_permit_stuck"));
    }

    [Fact]
    public async Task The_same_code_in_two_collections_has_two_births()
    {
        await Owner.Policy.ProtectAsync("payees", new() { Role = GovernanceRole.Excluded });
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));
        await FailsAsync("PP001", "cms", "INSERT INTO payees VALUES ('DOT-1', 'a')");

        await Agent.Permits.AdmitAsync(Payee("DOT-1"));

        Assert.Equal(2, await CountAsync("pgpermit.birth_registry WHERE entity_code = 'DOT-1'"));
    }

    [Fact]
    public async Task Many_admissions_in_one_transaction_use_one_transaction_id()
    {
        await using var agent = await Db.OpenAsync("agent");
        await agent.ExecuteAsync("BEGIN; SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-' || n, name => 'a') FROM generate_series(1, 100) n; COMMIT");

        Assert.Equal(1, await Db.ScalarAsync<long>("owner", """
            SELECT count(DISTINCT x) FROM (SELECT xmin::text FROM dot_tools UNION SELECT xmin::text FROM pgpermit._birth
                                           UNION SELECT xmin::text FROM pgpermit._permit) written (x)
            """));
    }
}
