namespace PgPermit.Tests.Drafts;

public sealed class UndoTests : ShopTest
{
    [Theory]
    [InlineData("UPDATE orders SET customer_id = 1; DELETE FROM customer WHERE id = 2")]
    [InlineData("INSERT INTO address VALUES (2, 'x'); INSERT INTO customer (name, address_id) VALUES ('Cy', 2)")]
    [InlineData("INSERT INTO line (order_id, amount) VALUES (1, 4); UPDATE line SET amount = 1 WHERE id = 2")]
    [InlineData("UPDATE orders SET customer_id = 2; DELETE FROM customer WHERE id = 1")]
    [InlineData("UPDATE stock SET site = 'b', units = 0")]
    public async Task It_is_a_new_request_that_brings_back_the_start(string sql)
    {
        var start = await RowsAsync();
        var id = await DoneAsync(sql);

        var undo = await Agent.Proposals.UndoAsync(id);

        Assert.Equal((PermitStatus.Requested, id), (undo.Status, (await Approver.Approvals.GetAsync(undo.ApprovalId!.Value)).Undoes!.Value));
        await FinishAsync(undo.ApprovalId.Value);
        Assert.Equal(start, await RowsAsync());
        Assert.True((await Agent.Proposals.UndoAsync(id)).Replayed);
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task A_file_can_be_undone_but_a_plain_removal_kept_too_little()
    {
        var start = await RowsAsync();
        var file = await Agent.Permits.AdmitRowsAsync(
            new() { Collection = "customer", OrChange = true }, Rows("""{"id": 1, "name": "Anne", "email": "ann@"}""", """{"name": "Cy"}"""));
        await FinishAsync(file.ApprovalId!.Value);

        await FinishAsync((await Agent.Proposals.UndoAsync(file.ApprovalId.Value)).ApprovalId!.Value);

        Assert.Equal(start, await RowsAsync());
        var removal = await FinishAsync((await Agent.Permits.RemoveAsync(Row("stock", """{"id": 1, "site": "a"}"""))).ApprovalId!.Value);
        Assert.Contains("were not kept", (await RefusedAsync(PgPermitError.CannotUndo, Agent.Proposals.UndoAsync(removal))).Message);
    }

    [Theory]
    [InlineData("UPDATE address SET street = 'x'", "UPDATE address SET street = 'y'", "1 in address has changed since")]
    [InlineData("INSERT INTO address VALUES (2, 'x')", "UPDATE address SET street = 'y'", "2 in address has changed since")]
    [InlineData("INSERT INTO address VALUES (2, 'x')", "UPDATE customer SET address_id = 2", "its trial failed")]
    [InlineData("INSERT INTO orders VALUES (3, 1)", "INSERT INTO line VALUES (9, 3, 0)", "would also write 9 in line")]
    [InlineData("DELETE FROM orders WHERE id = 1", "SELECT", "a trigger would not leave 1 in orders as it was")]
    [InlineData("DELETE FROM stock", "SELECT", "unprotected table bin")]
    [InlineData("INSERT INTO stock VALUES (3, 'b', 1)", "INSERT INTO bin VALUES (3, 'b')", "unprotected table bin")]
    public async Task It_is_refused_with_its_cause(string sql, string meanwhile, string cause)
    {
        await SqlAsync("CREATE TABLE bin (id int, site text, FOREIGN KEY (id, site) REFERENCES stock ON DELETE CASCADE); INSERT INTO bin VALUES (1, 'a')");
        var id = await DoneAsync(sql);
        await BypassAsync(meanwhile);

        Assert.Contains(cause, (await RefusedAsync(PgPermitError.CannotUndo, Agent.Proposals.UndoAsync(id))).Message);
    }

    [Fact]
    public async Task It_writes_back_no_value_that_its_caller_may_not_select()
    {
        await SqlAsync("REVOKE SELECT ON stock FROM agent; GRANT SELECT (id, site) ON stock TO agent");
        var id = await DoneAsync("DELETE FROM stock WHERE id = 1");

        Assert.Contains("column units", (await RefusedAsync(PgPermitError.NotAllowed, Agent.Proposals.UndoAsync(id))).Message);
    }

    [Fact]
    public async Task Only_what_is_done_can_be_undone_and_only_by_whoever_may_see_its_values()
    {
        var id = await ApprovedAsync("UPDATE address SET street = 'x'");
        await RefusedAsync(PgPermitError.CannotUndo, Agent.Proposals.UndoAsync(id));
        await Agent.Approvals.ApplyAsync(id);

        await RefusedAsync(PgPermitError.NotAllowed, As("agent2").Proposals.UndoAsync(id));
        await RefusedAsync(PgPermitError.NotFound, Agent.Proposals.UndoAsync(Guid.NewGuid()));
        Assert.Equal(PermitStatus.Requested, (await Owner.Proposals.UndoAsync(id)).Status);
    }
}
