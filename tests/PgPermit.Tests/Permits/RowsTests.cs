namespace PgPermit.Tests.Permits;

/// <summary>Sizes are chosen around the places where the way changes: 1,000 rows, and a part of 2,500.</summary>
public sealed class RowsTests : DatabaseTest
{
    private static readonly RequestOptions Tools = new() { Collection = "dot_tools" };
    private static readonly RequestOptions Payees = new() { Collection = "payees" };

    [Theory]
    [InlineData(3)]
    [InlineData(150)]
    [InlineData(2_700)]
    public async Task Each_row_gets_its_permit_and_birth_and_a_second_run_changes_nothing(int count)
    {
        var first = await Agent.Permits.AdmitRowsAsync(Tools, Rows(Numbered(count)));
        var again = await Agent.Permits.AdmitRowsAsync(Tools, Rows(Numbered(count)));

        Assert.Equal((PermitStatus.Finalized, count, 0, false), (first.Status, first.Rows, first.ReplayedRows, first.Replayed));
        Assert.Equal((PermitStatus.Finalized, count, count, true), (again.Status, again.Rows, again.ReplayedRows, again.Replayed));
        Assert.Equal(count, await CountAsync("""
            dot_tools t JOIN pgpermit.birth_admission_permit p ON p.entity_code = t.code AND p.payload ->> 'name' = t.name AND p.status = 'FINALIZED'
            """));
        Assert.Equal(count, await CountAsync("pgpermit.birth_admission_permit"));
        Assert.Equal(0, await CountAsync("pgpermit._live") + await CountAsync("pgpermit._claim") + await CountAsync("pgpermit._unconfirmed"));
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task Rows_that_were_admitted_or_reserved_before_are_replayed_or_used()
    {
        await Agent.Permits.AdmitAsync(Tool("DOT-5", "n5"));
        var reserved = await Agent.Permits.RequestAsync(Tool("DOT-6", "n6"));

        var admission = await Agent.Permits.AdmitRowsAsync(Tools, Rows(Numbered(1500)));

        Assert.Equal((1, 1500), (admission.ReplayedRows, await CountAsync("pgpermit.birth_admission_permit")));
        Assert.Equal(PermitStatus.Finalized, await StatusAsync(reserved));
    }

    [Fact]
    public async Task Bad_rows_are_listed_with_their_lines_and_nothing_stays()
    {
        await Agent.Permits.AdmitAsync(Tool("DOT-taken"));
        var rows = Numbered(10_200).ToArray();
        (rows[10_001], rows[10_003], rows[10_005]) = ("""{"code": "bad", "name": "a"}""", """{"code": "DOT-x", "name": "a", "id": "x"}""", "[]");
        (rows[10_007], rows[10_009], rows[10_011]) = (rows[0], rows[10_008], """{"code": "DOT-taken", "name": "b"}""");

        var refusal = await RefusedAsync(PgPermitError.InvalidRequest, Agent.Permits.AdmitRowsAsync(Tools, Rows(rows)));

        Assert.Equal(
            ["10002 pattern", "10004 payload", "10006 payload", "10008 repeated", "10010 repeated", "10012 born"],
            refusal.Problems.Select(p => $"{p.Line} {p.Check}"));
        Assert.Equal(1, await CountAsync("dot_tools"));
        Assert.Equal(["FAILED", "FINALIZED"], await ListAsync("SELECT status FROM pgpermit.birth_admission_permit ORDER BY 1"));
    }

    [Fact]
    public async Task No_more_than_a_hundred_problems_are_collected()
    {
        var rows = Enumerable.Range(1, 30_000).Select(n => $$"""{"code": "DOT-{{n}}", "name": "a", "id": "x"}""");

        Assert.Equal(100, (await RefusedAsync(PgPermitError.InvalidRequest, Agent.Permits.AdmitRowsAsync(Tools, Rows(rows)))).Problems.Count);
    }

    [Theory]
    [InlineData("dot_tools", "ADD CHECK (name NOT IN ('n7', 'n120'))", true)]
    [InlineData("dot_tools", "ADD CHECK (name NOT IN ('n7', 'n120'))", false)]
    [InlineData("payees", "ADD CHECK (name NOT IN ('n7', 'n120'))", true)]
    [InlineData("dot_tools", "ADD FOREIGN KEY (name) REFERENCES names DEFERRABLE INITIALLY DEFERRED", false)]
    public async Task Rows_that_the_table_refuses_are_listed_too(string table, string constraint, bool dryRun)
    {
        await SqlAsync($"""
            CREATE TABLE names (name text PRIMARY KEY); INSERT INTO names SELECT 'n' || n FROM generate_series(1, 150) n WHERE n NOT IN (7, 120);
            ALTER TABLE {table} {constraint}
            """);

        var refusal = await RefusedAsync(
            PgPermitError.RowRejected, Agent.Permits.AdmitRowsAsync(new() { Collection = table, DryRun = dryRun }, Rows(Numbered(150))));

        Assert.Equal([7, 120], refusal.Problems.Select(p => p.Line));
        Assert.Equal(0, await CountAsync(table) + await CountAsync("pgpermit.v_birth_admission_permit_pending"));
    }

    [Theory]
    [InlineData(3)]
    [InlineData(2_550)]
    public async Task A_file_is_one_request_with_one_approval(int count)
    {
        var dry = await Agent.Permits.AdmitRowsAsync(Payees with { DryRun = true }, Rows(Numbered(count)));
        Assert.Equal((PermitStatus.Requested, null, 0), (dry.Status, dry.ApprovalId, await CountAsync("pgpermit.birth_approval")));
        var filed = await Agent.Permits.AdmitRowsAsync(Payees, Rows(Numbered(count)));
        Assert.Equal(filed.ApprovalId, (await Agent.Permits.AdmitRowsAsync(Payees, Rows(Numbered(count).Reverse()))).ApprovalId);

        var approval = await Approver.Approvals.ApproveAsync(filed.ApprovalId!.Value);
        var admitted = await Agent.Permits.AdmitRowsAsync(Payees with { ApprovalId = approval.ApprovalId }, Rows(Numbered(count)));

        Assert.Equal((count, PermitStatus.Finalized, count), (approval.RowCount, admitted.Status, await CountAsync("payees")));
        Assert.Equal(["iban", "note"], approval.FreeColumns);
        Assert.True((await Agent.Permits.AdmitRowsAsync(Payees with { ApprovalId = approval.ApprovalId }, Rows(Numbered(count)))).Replayed);
    }

    [Fact]
    public async Task An_approval_does_not_cover_a_file_with_more_fewer_or_other_rows()
    {
        var approval = (await Agent.Permits.AdmitRowsAsync(Payees, Rows(Numbered(3)))).ApprovalId!.Value;
        await Approver.Approvals.ApproveAsync(approval);

        foreach (var rows in (IEnumerable<string>[])[Numbered(4), Numbered(2), Numbered(2).Append("""{"code": "DOT-3", "name": "other"}""")])
            await RefusedAsync(PgPermitError.PermitConflict, Agent.Permits.AdmitRowsAsync(Payees, Rows(rows)));
        await RefusedAsync(PgPermitError.ApprovalMismatch, Agent.Permits.AdmitRowsAsync(Payees with { ApprovalId = approval }, Rows(Numbered(9).Skip(5))));

        Assert.Equal((0, 1), (await CountAsync("payees"), await CountAsync("pgpermit.birth_approval")));
        Assert.Equal(3, (await Agent.Permits.CancelAsync(approval)).Ended);
    }

    [Fact]
    public async Task Rows_cannot_be_added_to_an_approval_once_others_can_see_it()
    {
        const string Part =
            "SELECT request FROM pgpermit.fn_birth_permit_request_rows('payees', ARRAY[jsonb_build_object('code', $1)], previous => $2::jsonb, more => true)";
        var state = await Db.ScalarAsync<string>("agent", Part, "P-1", null);

        await FailsAsync("PP022", "agent", Part, "P-2", state);

        Assert.Equal(1, Assert.Single(await Approver.Approvals.ListAsync()).RowCount);
    }

    [Fact]
    public async Task Reserved_rows_can_be_copied_in_by_another_client()
    {
        Assert.Equal(PermitStatus.Reserved, (await Agent.Permits.RequestRowsAsync(Tools, Rows(Numbered(1500)))).Status);

        await Db.ExecuteAsync("cms", "INSERT INTO dot_tools (code, name) SELECT 'DOT-' || n, 'n' || n FROM generate_series(1500, 1, -1) n");

        Assert.Equal(1500, await CountAsync("pgpermit.birth_admission_permit WHERE status = 'FINALIZED'"));
    }

    [Fact]
    public async Task Immediate_permits_bind_their_values_like_any_other()
    {
        await SqlAsync("""
            CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.name := replace(NEW.name, 'n77', 'x'); RETURN NEW; END $$;
            CREATE TRIGGER meddle BEFORE INSERT ON dot_tools FOR EACH ROW EXECUTE FUNCTION meddle()
            """);

        var refusal = await RefusedAsync(PgPermitError.ValuesDiffer, Agent.Permits.AdmitRowsAsync(Tools, Rows(Numbered(150))));

        Assert.Equal(77, Assert.Single(refusal.Problems).Line);
    }

    [Fact]
    public async Task Immediate_permits_that_no_insert_follows_end_with_their_transaction()
    {
        var ids = await Db.ScalarAsync<Guid[]>(
            "agent",
            $"SELECT permit_ids FROM pgpermit.in_request_rows('admit', 'dot_tools', $1::jsonb[], {string.Concat(Enumerable.Repeat("NULL, ", 11))}false)",
            Numbered(3).ToArray());

        Assert.Equal(3, await CountAsync("pgpermit.birth_admission_permit WHERE status = 'EXPIRED'"));
        await FailsAsync("PP001", "agent", $"SET pgpermit.offered_1 = '{ids[0]:N}'; {InsertTool("DOT-1", "n1")}");
        Assert.Empty(await VerifyAsync());
        Assert.Equal(0, (await Agent.Permits.AdmitRowsAsync(Tools, Rows(Numbered(3)))).ReplayedRows);
    }

    [Fact]
    public async Task The_set_based_form_admits_in_the_callers_transaction()
    {
        var request = await Db.ScalarAsync<string>("agent", """
            SELECT (pgpermit.fn_birth_admit_rows('dot_tools', array_agg(jsonb_build_object('code', 'DOT-' || n, 'name', 'a')))).request ->> 'status'
            FROM generate_series(1, 10100) n
            """);

        Assert.Equal(("CONSUMED", 10_100), (request, await CountAsync("dot_tools")));
    }

    [Fact]
    public async Task Rows_keep_the_defaults_that_they_leave_out_and_their_order_where_it_matters()
    {
        await SqlAsync("CREATE TABLE nodes (code text PRIMARY KEY, parent text REFERENCES nodes, size int DEFAULT 7)");
        await ProtectAsync("nodes");

        await Agent.Permits.AdmitRowsAsync(new() { Collection = "nodes" }, Rows(
            """{"code": "a", "parent": null}""", """{"code": "b", "parent": "a", "size": 1}""", """{"code": "c", "parent": "b"}"""));

        Assert.Equal(["a 7", "b 1", "c 7"], await ListAsync("SELECT code || ' ' || size FROM nodes ORDER BY 1"));
    }

    private static IEnumerable<string> Numbered(int count) => Enumerable.Range(1, count).Select(n => $$"""{"code": "DOT-{{n}}", "name": "n{{n}}"}""");
}
