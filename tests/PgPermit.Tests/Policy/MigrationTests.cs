using Npgsql;

namespace PgPermit.Tests.Policy;

/// <summary>Users' own DDL on protected tables.</summary>
public sealed class MigrationTests : DatabaseTest
{
    [Theory]
    [InlineData("ALTER TABLE dot_tools RENAME TO tools", "tools", "code")]
    [InlineData("CREATE SCHEMA s; ALTER TABLE dot_tools SET SCHEMA s; ALTER SCHEMA s RENAME TO z", "z.dot_tools", "code")]
    [InlineData("ALTER SCHEMA public RENAME TO z", "z.dot_tools", "code")]
    [InlineData("ALTER TABLE dot_tools RENAME code TO label", "dot_tools", "label")]
    [InlineData(
        "ALTER TABLE dot_tools RENAME code TO label; SELECT pgpermit.fn_rebind('dot_tools', reason => 'renamed'); ALTER TABLE dot_tools ADD code int",
        "dot_tools", "label")]
    [InlineData("ALTER TABLE dot_tools ALTER code TYPE varchar(20), ALTER note TYPE int USING NULL", "dot_tools", "code")]
    [InlineData("ALTER TABLE dot_tools DROP note, ADD extra timestamptz NOT NULL DEFAULT now()", "dot_tools", "code")]
    [InlineData("ALTER TABLE dot_tools DROP CONSTRAINT dot_tools_code_key", "dot_tools", "code")]
    public async Task Ordinary_changes_leave_the_table_enforced(string change, string table, string code)
    {
        // These sessions have cached their plans before the change.
        await using var cms = await Db.OpenAsync("cms");
        await using var agent = await Db.OpenAsync("agent");
        await agent.ExecuteAsync("SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-1', name => 'a')");
        await cms.FailsAsync(InsertTool("DOT-2"));

        await SqlAsync(change);

        for (var round = 2; round <= 3; round++)
        {
            Assert.Equal("PP001", (await cms.FailsAsync($"INSERT INTO {table} ({code}, name) VALUES ('DOT-{round}', 'a')")).SqlState);
            Assert.Equal("PP001", (await cms.FailsAsync($"UPDATE {table} SET {code} = {code} || 'x'")).SqlState);
            await agent.ExecuteAsync(
                "BEGIN ISOLATION LEVEL REPEATABLE READ; "
                + $"SELECT pgpermit.fn_birth_admit('{(round == 2 ? "dot_tools" : table)}', 'DOT-{round}', name => 'a'); COMMIT");
            await cms.ExecuteAsync($"DELETE FROM {table} WHERE {code} = 'DOT-{round - 1}'");
            Assert.Equal([$"DOT-{round} permit"], await BirthsAsync());
            Assert.Empty(await VerifyAsync());

            // The second round runs on functions that were generated anew.
            await Owner.Findings.RefreshAsync();
        }

        Assert.Equal([code], (await Owner.Policy.ProtectAsync(table)).CodeColumns);
    }

    [Theory]
    [InlineData("ALTER TABLE parts RENAME TO pieces", "pieces")]
    [InlineData("ALTER SCHEMA public RENAME TO z", "z.parts")]
    public async Task A_partitioned_table_stays_enforced_and_writable_under_another_name(string change, string table)
    {
        await SqlAsync("CREATE TABLE parts (code text, iban text) PARTITION BY LIST (code); CREATE TABLE rest PARTITION OF parts DEFAULT");
        await ProtectAsync("parts", policy: new() { Role = GovernanceRole.Observed, Guard = ["iban"] });

        await SqlAsync(change);

        await FailsAsync("PP001", "cms", $"INSERT INTO {table} VALUES ('A')");
        await Db.ExecuteAsync("agent", $"SELECT pgpermit.fn_birth_admit('{table}', 'A'); UPDATE {table} SET iban = NULL");
        await FailsAsync("PP001", "cms", $"UPDATE {table} SET iban = 'x'");
        await Db.ExecuteAsync("cms", $"DELETE FROM {table}");
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task A_table_that_is_given_to_a_stranger_stays_enforced_and_is_reported()
    {
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));
        await Db.ExecuteAsync("postgres", "ALTER TABLE dot_tools OWNER TO stranger");

        await Agent.Permits.AdmitAsync(Tool("DOT-2"));
        await FailsAsync("PP001", "stranger", InsertTool("DOT-3"));
        Assert.Equal(["rows_hidden 1"], await VerifyAsync());
        await RefusedAsync(PgPermitError.UnsupportedTable, Owner.Policy.ProtectAsync("dot_tools"));
    }

    [Theory]
    [InlineData(Mode.Off, false)]
    [InlineData(Mode.Warning, true)]
    [InlineData(Mode.Blocking, false)]
    [InlineData(Mode.Blocking, true)]
    public async Task A_schema_that_pgpermit_may_no_longer_use_changes_nothing_for_writers(Mode mode, bool isPartitioned)
    {
        await Db.ExecuteAsync("postgres", "CREATE SCHEMA s AUTHORIZATION stranger; GRANT ALL ON SCHEMA s TO owner; GRANT USAGE ON SCHEMA s TO cms");
        await SqlAsync("CREATE TABLE s.t (code text PRIMARY KEY, iban text, note text)"
            + (isPartitioned ? " PARTITION BY LIST (code); CREATE TABLE s.rest PARTITION OF s.t DEFAULT" : "")
            + "; GRANT SELECT, INSERT, UPDATE, DELETE ON s.t TO cms; INSERT INTO s.t VALUES ('A'), ('B')");
        await ProtectAsync("s.t", mode, new() { Guard = ["iban"] });
        await using NpgsqlConnection warm = await Db.OpenAsync("cms"), old = await Db.OpenAsync("cms");
        await warm.ExecuteAsync("UPDATE s.t SET note = 'free'");

        await Db.ExecuteAsync("stranger", "REVOKE ALL ON SCHEMA s FROM owner");

        await old.ExecuteAsync("SET default_transaction_isolation = 'repeatable read'");
        foreach (var (writer, code) in new[] { (warm, "A"), (old, "B") })
        {
            foreach (var write in (string[])[$"INSERT INTO s.t VALUES ('{code}2')", $"UPDATE s.t SET iban = 'x' WHERE code = '{code}'"])
            {
                if (mode == Mode.Blocking)
                    Assert.Equal("PP001", (await writer.FailsAsync(write)).SqlState);
                else
                    await writer.ExecuteAsync(write);
            }

            await writer.ExecuteAsync($"UPDATE s.t SET note = 'n' WHERE code = '{code}'; DELETE FROM s.t WHERE code = '{code}'");
        }

        Assert.Contains("rows_hidden 1", await VerifyAsync());
    }

    [Fact]
    public async Task A_new_column_can_be_bound_at_once()
    {
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));
        await SqlAsync("ALTER TABLE dot_tools ADD price numeric");
        const string KnowsPrice = "pg_proc WHERE proname = '_gate_1' AND prosrc ~ 'price'";

        await Db.ExecuteAsync("agent", """SELECT pgpermit.fn_birth_permit_request('dot_tools', 'DOT-2', payload => '{"price": 5}')""");
        await FailsAsync("PP002", "cms", InsertTool("DOT-2"));
        await Db.ExecuteAsync("cms", "INSERT INTO dot_tools (code, name, price) VALUES ('DOT-2', 'a', 5)");
        await Agent.Permits.AdmitAsync(Tool("DOT-3") with { Payload = """{"price": 5}""" });
        Assert.Equal(0, await CountAsync(KnowsPrice));
        var status = await Owner.Findings.GetStatusAsync();
        Assert.Equal((true, "outdated_gate"), (status.IsWell, Assert.Single(status.Findings).Kind));

        await Owner.Findings.RefreshAsync();
        Assert.Equal(1, await CountAsync(KnowsPrice));
        Assert.Empty((await Owner.Findings.GetStatusAsync()).Findings);
    }

    [Fact]
    public async Task A_permit_whose_column_was_renamed_does_not_come_loose()
    {
        await Agent.Permits.RequestAsync(Tool("DOT-1"));
        await SqlAsync("ALTER TABLE dot_tools RENAME name TO title");

        await FailsAsync("PP002", "cms", "INSERT INTO dot_tools (code, title) VALUES ('DOT-1', 'anything')");
        await Agent.Permits.AdmitAsync(Tool("DOT-2"));
    }

    [Theory]
    [InlineData("ALTER TABLE dot_tools DROP code")]
    [InlineData("ALTER TABLE dot_tools ALTER code DROP NOT NULL, ALTER code TYPE float8 USING NULL")]
    public async Task A_change_that_cannot_be_followed_closes_a_blocking_gate_and_names_the_repair(string change)
    {
        await SqlAsync(change);
        const string Insert = "INSERT INTO dot_tools (name) VALUES ('a')";

        Assert.Contains("pgpermit protect dot_tools --code-column", (await FailsAsync("PP005", "cms", Insert)).Hint);
        await RefusedAsync(PgPermitError.GateBroken, Agent.Permits.AdmitAsync(Row("dot_tools", """{"name": "a"}""")));
        var status = await Owner.Findings.GetStatusAsync();
        Assert.Equal((false, "tampered_gate"), (status.IsWell, Assert.Single(status.Findings).Kind));

        await Owner.Rollout.SetModeAsync("dot_tools", Mode.Warning, "to repair");
        await Db.ExecuteAsync("cms", Insert);
        await RefusedAsync(PgPermitError.HasOrphans, Owner.Policy.ProtectAsync("dot_tools", new() { CodeColumns = ["id"], Pattern = "" }));
        await Owner.Rollout.SetModeAsync("dot_tools", Mode.Off, "to repair");
        await ProtectAsync("dot_tools", policy: new() { CodeColumns = ["id"], Pattern = "" });

        await FailsAsync("PP001", "cms", Insert);
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task A_table_that_takes_a_renamed_ones_name_is_not_taken_for_it()
    {
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));
        await SqlAsync("ALTER TABLE dot_tools RENAME TO old_tools");
        await Owner.Findings.RefreshAsync();
        await SqlAsync("CREATE TABLE dot_tools (LIKE old_tools INCLUDING ALL)");
        await RefusedAsync(PgPermitError.UnknownCollection, Agent.Permits.AdmitAsync(Tool("DOT-2")));
        Assert.Equal("pgpermit protect dot_tools --mode blocking", Assert.Single((await Owner.Findings.GetStatusAsync()).Findings).Repair);
        Assert.Equal(["tampered_gate 1"], await VerifyAsync());

        Assert.Equal("^DOT-", (await Owner.Policy.ProtectAsync("dot_tools")).Pattern);
        await Owner.Rollout.SetModeAsync("dot_tools", Mode.Blocking, "swapped");
        await Agent.Permits.AdmitAsync(Tool("DOT-2"));
        await Agent.Permits.AdmitAsync(Tool("DOT-3") with { Collection = "old_tools" });

        Assert.Equal(["DOT-2 permit"], await BirthsAsync());
        Assert.Equal(["DOT-1 permit", "DOT-3 permit"], await BirthsAsync("old_tools"));
        Assert.Empty(await VerifyAsync());
    }

    [Theory]
    [InlineData("TRUNCATE dot_tools")]
    [InlineData("TRUNCATE parents CASCADE")]
    [InlineData("DELETE FROM parents")]
    public async Task Emptying_a_table_retires_its_births_and_keeps_the_history(string statement)
    {
        await SqlAsync("""
            CREATE TABLE parents (k text PRIMARY KEY); INSERT INTO parents VALUES ('a');
            ALTER TABLE dot_tools ADD FOREIGN KEY (name) REFERENCES parents ON DELETE CASCADE
            """);
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));

        await SqlAsync(statement);

        Assert.Equal(1, await CountAsync("pgpermit.birth_registry WHERE retired_at IS NOT NULL"));
        Assert.Empty(await VerifyAsync());
    }

    [Theory]
    [InlineData("DROP TABLE dot_tools")]
    [InlineData("CREATE SCHEMA s; ALTER TABLE dot_tools SET SCHEMA s; DROP SCHEMA s CASCADE")]
    public async Task Dropping_a_table_leaves_the_rest_working_and_the_history_readable(string drop)
    {
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));

        await SqlAsync(drop);

        await FailsAsync("PP001", "cms", "INSERT INTO payees VALUES ('P-1', 'a')");
        Assert.Equal("pgpermit unprotect dot_tools", Assert.Single((await Owner.Findings.GetStatusAsync()).Findings).Repair);
        Assert.Equal(1, await CountAsync("pgpermit.v_birth_phantom"));
        await Owner.Findings.RefreshAsync();
        await Owner.Policy.UnprotectAsync("dot_tools");
        Assert.Empty(await VerifyAsync());
        Assert.NotNull(Assert.Single((await Owner.Findings.ExplainAsync("dot_tools", "DOT-1")).Births).RetiredAt);
    }

    [Fact]
    public async Task A_table_that_was_dropped_and_made_again_is_reported_until_it_is_protected()
    {
        await SqlAsync("DROP TABLE dot_tools; CREATE TABLE dot_tools (code text PRIMARY KEY, name text)");
        await RefusedAsync(PgPermitError.GateBroken, Agent.Permits.AdmitAsync(Tool("DOT-1")));

        await Owner.Policy.ProtectAsync("dot_tools");

        await FailsAsync("PP001", "cms", InsertTool("DOT-1"));
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));
    }

    [Fact]
    public async Task Protect_gives_up_behind_a_long_transaction_and_takes_no_lock_without_need()
    {
        await SqlAsync("CREATE TABLE t (code text PRIMARY KEY)");
        await using var writer = await Db.OpenAsync("owner");
        await writer.ExecuteAsync("BEGIN; INSERT INTO t VALUES ('a'); LOCK dot_tools");

        await RefusedAsync(PgPermitError.TableBusy, Owner.Policy.ProtectAsync("t"));

        Assert.Equal(0, await CountAsync("pgpermit._collection WHERE name = 't'") + await CountAsync("pg_trigger WHERE tgrelid = 't'::regclass"));
        Assert.False((await Owner.Policy.ProtectAsync("dot_tools", new() { Pattern = "^DOT-" })).Changed);
        Assert.False((await Owner.Schema.InstallAsync()).Changed);
        Assert.False((await Owner.Rollout.SetModeAsync("dot_tools", Mode.Blocking, "again")).Changed);
        Assert.True((await Owner.Rollout.SetModeAsync("dot_tools", Mode.Warning, "back at any time")).Changed);
        Assert.True((await Owner.Findings.GetStatusAsync()).IsWell);
    }

    [Fact]
    public async Task Protect_changes_only_what_it_is_given_and_checks_that()
    {
        var changed = await Owner.Policy.ProtectAsync("public.dot_tools", new() { Approvals = 2 });

        Assert.Equal((Mode.Blocking, "^DOT-", GovernanceRole.Observed, 2), (changed.Mode, changed.Pattern, changed.GovernanceRole, changed.Approvals));
        Assert.Equal(["2"], await ListAsync("SELECT value FROM pgpermit.dot_config WHERE key = 'policy.birth_admission.approvals.dot_tools'"));
        await RefusedAsync(PgPermitError.InvalidArgument, Owner.Policy.ProtectAsync("dot_tools", new() { Pattern = "(" }));
        await RefusedAsync(PgPermitError.UnsupportedTable, Owner.Policy.ProtectAsync("dot_tools", new() { NameColumn = "nope" }));
        await RefusedAsync(PgPermitError.NotFound, Owner.Policy.ProtectAsync("nope"));
        await RefusedAsync(PgPermitError.NotAllowed, Agent.Policy.ProtectAsync("dot_tools"));
    }
}
