namespace PgPermit.Tests.Rollout;

/// <summary>On examples/legacy-host.sql, whose header gives the right answers.</summary>
public sealed class AdoptTests : DatabaseTest
{
    private static readonly string[] Tables = ["dot_tools", "pivot_results", "pivot_definitions", "iu_commands", "Workflow Steps", "entity_labels"];

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await SqlAsync("SELECT pgpermit.fn_uninstall(purge => true); DROP TABLE dot_tools, payees");
        var load = await Tools.RunAsync(
            "psql", "-Xq", "-v", "ON_ERROR_STOP=1", "-v", "labels=1000", "-f", Path.Combine(Repo.Root, "examples/legacy-host.sql"), Db.Url("owner"));
        Assert.True(load.ExitCode == 0, load.ToString());
        await Owner.Schema.InstallAsync();
    }

    [Fact]
    public async Task Adoption_keeps_the_facts_reports_lost_births_and_leaves_the_rest_to_backfill()
    {
        const string Registry = "SELECT md5(string_agg(r::text, '' ORDER BY id)) FROM public.birth_registry r";
        await SqlAsync("UPDATE public.birth_registry SET species_code = 'tool', governance_role = 'locked' WHERE entity_code = 'DOT-3'");
        var before = await ListAsync(Registry);
        foreach (var table in Tables)
            await Owner.Policy.ProtectAsync(table);

        var adoption = await Owner.Rollout.AdoptAsync("birth_registry");

        Assert.Equal(309 + 105 + 17 + 146 + 46 + 1000, adoption.Collections.Sum(c => c.Adopted));
        var lost = Assert.Single(adoption.Collections, c => c.LostCount > 0);
        Assert.Equal(Enumerable.Range(101, 5).Select(n => $"pivot_definitions PIV-{n} pivot_results"),
            lost.Lost.Select(l => $"{lost.CollectionName} {l.EntityCode} {l.RegisteredUnder}"));
        var birth = Assert.Single((await Owner.Findings.ExplainAsync("dot_tools", "DOT-3")).Births);
        Assert.Equal(
            (BirthPath.Legacy, new DateTimeOffset(2026, 4, 1, 0, 0, 0, default), "trigger", "tool", "locked"),
            (birth.Path, birth.BornAt, birth.DotOrigin, birth.SpeciesCode, birth.GovernanceRole));
        Assert.Equal(["orphans 5", "orphans 54", "phantoms 6"], (await VerifyAsync()).Order());
        Assert.Equal((59, 6), (await CountAsync("pgpermit.v_birth_orphan"), await CountAsync("pgpermit.v_birth_phantom")));

        foreach (var table in Tables)
            await Owner.Rollout.BackfillAsync(table);
        Assert.Equal(0, (await Owner.Rollout.AdoptAsync("birth_registry")).Collections.Sum(c => c.Adopted));
        Assert.Empty(await VerifyAsync());
        Assert.Equal(before, await ListAsync(Registry));
        Assert.Equal(0, await CountAsync("pgpermit.event_pending WHERE type = 'handoff.object_born'"));
    }

    [Fact]
    public async Task The_printed_sql_disables_the_old_triggers_of_protected_tables_and_undoes_that()
    {
        const string Disabled = "SELECT tgrelid::regclass || ' ' || tgname FROM pg_trigger WHERE tgenabled = 'D' ORDER BY 1";
        await Owner.Policy.ProtectAsync("dot_tools");
        await Owner.Policy.ProtectAsync("Workflow Steps");

        var adoption = await Owner.Rollout.AdoptAsync("birth_registry");

        Assert.Equal(4, adoption.Skipped.Count);
        Assert.Empty(await ListAsync(Disabled));
        await SqlAsync(string.Concat(adoption.DisableSql));
        Assert.Equal(["\"Workflow Steps\" trg_birth", "dot_tools trg_birth"], (await ListAsync(Disabled)).Order(StringComparer.Ordinal));
        await SqlAsync(string.Concat(adoption.EnableSql));
        Assert.Empty(await ListAsync(Disabled));
    }

    [Fact]
    public async Task Adoption_after_the_cutoff_dates_old_births_and_makes_no_new_row_legacy()
    {
        await ProtectAsync("pivot_results");
        await SqlAsync("""
            ALTER TABLE pivot_results DISABLE TRIGGER pgpermit_insert; INSERT INTO pivot_results (code) VALUES ('smuggled');
            ALTER TABLE pivot_results ENABLE TRIGGER pgpermit_insert; UPDATE public.birth_registry SET born_at = '2020-01-01' WHERE entity_code = 'smuggled';
            INSERT INTO public.birth_registry (entity_code, collection_name) VALUES ('never there', 'pivot_results')
            """);

        var adopted = Assert.Single((await Owner.Rollout.AdoptAsync("birth_registry")).Collections);

        Assert.Equal((105, 1), (adopted.Adopted, adopted.Violations));
        Assert.Equal(105, await CountAsync("pgpermit.birth_registry WHERE born_at = '2026-04-01T00:00:00Z' AND dot_origin = 'trigger' AND retired_at IS NULL"));
        Assert.Equal(["backfill_after_cutoff 1"], await VerifyAsync());
    }

    [Fact]
    public async Task Other_column_names_and_spellings_of_codes_can_be_mapped()
    {
        await SqlAsync("""
            CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (7), (8); SELECT pgpermit.fn_protect('t');
            CREATE TABLE "Old Log" (tbl name, k text, "When" date); INSERT INTO "Old Log" VALUES ('t', '007', '2020-01-02'), ('t', '8', NULL), ('t', 'x', NULL)
            """);
        Assert.Contains("--code-column",
            (await RefusedAsync(PgPermitError.InvalidArgument, Owner.Rollout.AdoptAsync("Old Log", new() { Collection = "tbl" }))).Hint);

        await Owner.Rollout.AdoptAsync("Old Log", new() { Collection = "tbl", Code = "k", BornAt = "When" });

        Assert.Equal(["7 legacy", "8 legacy", "x legacy"], await BirthsAsync("t"));
        Assert.Equal(1, (await Owner.Rollout.BackfillAsync("t")).Retired);
    }

    [Fact]
    public async Task The_fixtures_own_trigger_can_make_up_the_code()
    {
        await ProtectAsync("dot_tools");

        var refusal = await RefusedAsync(PgPermitError.InvalidRequest, Owner.Permits.AdmitAsync(Row("dot_tools", """{"tier": "A"}""")));
        var admitted = await Owner.Permits.AdmitAsync(Row("dot_tools", """{"name": "Công cụ", "status": "active", "settings": {"a": 1}}"""));

        Assert.Equal("column name is required", Assert.Single(refusal.Problems).Message);
        Assert.Equal("DOT-1000", admitted.EntityCode);
    }
}
