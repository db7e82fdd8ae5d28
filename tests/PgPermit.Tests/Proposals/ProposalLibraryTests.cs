using Npgsql;

namespace PgPermit.Tests.Proposals;

public sealed class ProposalLibraryTests : ShopTest
{
    [Fact]
    public async Task A_proposal_over_two_tables_waits_and_is_carried_out_once()
    {
        var filed = await Agent.Proposals.ProposeAsync($"{Raise}; {NewFilm}", new() { Reason = "spring", Actor = "bot" });
        var id = filed.ApprovalId!.Value;
        await RefusedAsync(PgPermitError.AwaitingApproval, Agent.Approvals.ApplyAsync(id));
        var shown = await Approver.Approvals.ApproveAsync(id);

        Assert.Equal((PermitStatus.Requested, "copies 1 0 0, films 1 2 0"), (filed.Status, Counts(filed.Effects)));
        Assert.Equal((true, "spring", "bot", $"{Raise}; {NewFilm}"), (shown.IsProposal, shown.Reason, shown.RequestedByActor, shown.SqlNote));
        Assert.Equal(["copies", "films"], shown.CollectionNames.Order());
        Assert.Equal(StartingPrices, await PricesAsync());

        var (done, again) = (await Agent.Approvals.ApplyAsync(id), await Agent.Approvals.ApplyAsync(id));

        Assert.Equal((PermitStatus.Finalized, false, true), (done.Status, done.Replayed, again.Replayed));
        Assert.Equal([.. RaisedPrices, "F-4 4"], await PricesAsync());
        Assert.Empty(await VerifyAsync());
    }

    [Fact]
    public async Task A_dry_run_keeps_nothing_even_once_the_proposal_is_approved()
    {
        var first = await Agent.Proposals.ProposeAsync(Raise, new() { DryRun = true });
        Assert.Equal((PermitStatus.Requested, null, true), (first.Status, first.ApprovalId, first.DryRun));
        Assert.Empty(await Agent.Approvals.ListOwnAsync());

        var id = await ApprovedAsync(Raise);
        var second = await Agent.Proposals.ProposeAsync(Raise, new() { DryRun = true });

        Assert.Equal((PermitStatus.Finalized, id), (second.Status, second.ApprovalId));
        Assert.Equal(StartingPrices, await PricesAsync());
    }

    [Fact]
    public async Task Waiting_ends_with_the_rows_or_with_the_denial()
    {
        var patient = new ProposalOptions { Wait = TimeSpan.FromMinutes(1) };
        var denied = Agent.Proposals.ProposeAsync(NewFilm, patient);
        await Approver.Approvals.DenyAsync(await NextWaitingAsync(), "no shelf");
        Assert.Contains("denied by approver: no shelf", (await RefusedAsync(PgPermitError.NotApproved, denied)).Message);

        var approved = Agent.Proposals.ProposeAsync(Raise, patient);
        await Approver.Approvals.ApproveAsync(await NextWaitingAsync());

        Assert.Equal(PermitStatus.Finalized, (await approved).Status);
        Assert.Equal(RaisedPrices, await PricesAsync());
        await RefusedAsync(PgPermitError.InvalidArgument, Agent.Proposals.ProposeAsync(Raise, patient with { DryRun = true }));
    }

    [Fact]
    public async Task A_draft_in_the_callers_transaction_is_rolled_back_and_filed()
    {
        await using var connection = await Db.Source("agent").OpenConnectionAsync();
        await using var transaction = await connection.BeginTransactionAsync();
        var proposals = new PgPermitClient(transaction).Proposals;
        await connection.ExecuteAsync("SET LOCAL statement_timeout = '5min'; INSERT INTO visits VALUES ('before the draft')");

        await proposals.BeginDraftAsync();
        await connection.ExecuteAsync(Raise);
        var filed = await proposals.ProposeEffectAsync((await proposals.TakeEffectAsync())!);
        Assert.Equal("5min", await connection.ScalarAsync<string>("SHOW statement_timeout"));
        await transaction.CommitAsync();

        Assert.Equal(StartingPrices, await PricesAsync());
        Assert.Equal(1, await CountAsync("visits"));
        Assert.Null((await Approver.Approvals.ApproveAsync(filed.ApprovalId!.Value)).SqlNote);
        await Agent.Approvals.ApplyAsync(filed.ApprovalId.Value);
        Assert.Equal(RaisedPrices, await PricesAsync());
    }

    [Fact]
    public async Task A_draft_that_the_gate_would_not_refuse_has_no_effect_and_commits()
    {
        await using var connection = await Db.Source("agent").OpenConnectionAsync();
        await using var transaction = await connection.BeginTransactionAsync();
        var proposals = new PgPermitClient(transaction).Proposals;

        await proposals.BeginDraftAsync();
        await connection.ExecuteAsync("UPDATE films SET note = 'free'");
        Assert.Null(await proposals.TakeEffectAsync());
        await transaction.CommitAsync();

        Assert.Equal(3, await CountAsync("films WHERE note = 'free'"));
        await Assert.ThrowsAsync<InvalidOperationException>(() => Agent.Proposals.BeginDraftAsync());
    }

    [Fact]
    public async Task A_refused_proposal_leaves_the_callers_transaction_usable()
    {
        await using var connection = await Db.Source("agent").OpenConnectionAsync();
        await using var transaction = await connection.BeginTransactionAsync();
        var proposals = new PgPermitClient(transaction).Proposals;

        await RefusedAsync(PgPermitError.SqlFailed, proposals.ProposeAsync("UPDATE films SET price = 0"));

        Assert.Equal("0", await connection.ScalarAsync<string>("SHOW statement_timeout"));
        Assert.Equal(PermitStatus.Requested, (await proposals.ProposeAsync(Raise)).Status);
    }

    [Theory]
    [InlineData("UPDATE films SET price = 2;\n/* 🎬 */ UPDATE films SET price = prise", PostgresErrorCodes.UndefinedColumn, 2, "at line 2, column 34")]
    [InlineData("UPDATE films\r\nSET price = 2\r\nWHERE WHERE", PostgresErrorCodes.SyntaxError, 3, "at line 3, column 7: syntax error")]
    [InlineData("SELECT pgpermit.fn_nothing()", PostgresErrorCodes.UndefinedFunction, 1, "at line 1, column 8: function")]
    [InlineData("UPDATE films SET price = price / 0", PostgresErrorCodes.DivisionByZero, null, "the SQL failed: division by zero")]
    [InlineData("UPDATE films SET price = 0", PostgresErrorCodes.CheckViolation, null, "films_price_check")]
    public async Task Sql_that_fails_is_told_in_postgresqls_words_with_its_place(string sql, string sqlState, int? line, string words)
    {
        var failure = await RefusedAsync(PgPermitError.SqlFailed, Agent.Proposals.ProposeAsync(sql));

        Assert.Equal((sqlState, line), (failure.SqlState, Assert.Single(failure.Problems).Line));
        Assert.Contains(words, failure.Message);
        Assert.Empty(await Agent.Approvals.ListOwnAsync());
    }

    [Fact]
    public async Task The_time_limit_is_the_one_given_or_else_a_shorter_one_of_the_session()
    {
        const string Slow = $"{Raise}; SET statement_timeout = 0; SELECT pg_sleep(50)";
        await using var connection = await Db.Source("agent").OpenConnectionAsync();
        await using var transaction = await connection.BeginTransactionAsync();
        await connection.ExecuteAsync("SET LOCAL statement_timeout = '1500ms'");

        var given = await RefusedAsync(PgPermitError.LimitExceeded, Agent.Proposals.ProposeAsync(Slow, new() { TimeLimit = TimeSpan.FromSeconds(0.5) }));
        var ofSession = await RefusedAsync(PgPermitError.LimitExceeded, new PgPermitClient(transaction).Proposals.ProposeAsync(Slow));

        Assert.Contains("time limit of 0.5 s", given.Message);
        Assert.Contains("--time-limit", given.Hint);
        Assert.Contains("time limit of 1.5 s", ofSession.Message);
        await RefusedAsync(PgPermitError.InvalidArgument, Agent.Proposals.ProposeAsync(Raise, new() { TimeLimit = TimeSpan.Zero }));
    }

    [Fact]
    public async Task Without_a_time_limit_it_has_one_minute()
    {
        var id = await FiledAsync("UPDATE films SET rating = current_setting('statement_timeout') WHERE code = 'F-1'");

        var row = Assert.Single(await Approver.Permits.ListAsync(new() { ApprovalId = id }));

        Assert.Equal("1min", row.Payload!.Value.GetProperty("rating").GetString());
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task A_stale_proposal_writes_nothing_and_is_withdrawn(bool byId)
    {
        const string Sql = $"{Raise}; UPDATE films SET note = 'mine' WHERE code = 'F-3'";
        var id = await ApprovedAsync(Sql);
        await SqlAsync("UPDATE films SET note = 'theirs' WHERE code = 'F-3'");

        var stale = await RefusedAsync(PgPermitError.StalePermit, byId ? Agent.Approvals.ApplyAsync(id) : Agent.Proposals.ProposeAsync(Sql));

        Assert.Contains("F-3", stale.Message);
        Assert.Contains("is withdrawn", stale.Hint);
        Assert.Equal(StartingPrices, await PricesAsync());
        Assert.NotEqual(id, await FiledAsync(Sql));
    }

    [Fact]
    public async Task A_table_that_refuses_an_approved_proposal_is_blamed_and_the_approval_stays()
    {
        var id = await ApprovedAsync(Raise);
        await SqlAsync("ALTER TABLE films ADD CONSTRAINT cheap CHECK (price < 3) NOT VALID");

        await RefusedAsync(PgPermitError.RowRejected, Agent.Proposals.ProposeAsync(Raise));
        Assert.Contains("permit cancel", (await RefusedAsync(PgPermitError.RowRejected, Agent.Approvals.ApplyAsync(id))).Hint);

        await SqlAsync("ALTER TABLE films DROP CONSTRAINT cheap");
        await Agent.Approvals.ApplyAsync(id);
        Assert.Equal(RaisedPrices, await PricesAsync());
    }

    [Fact]
    public async Task Any_kind_of_request_can_replace_an_earlier_one()
    {
        var row = (await Agent.Permits.AdmitAsync(Payee("P-1"))).ApprovalId!.Value;
        await Approver.Approvals.DenyAsync(row, "wrong name");
        var second = (await Agent.Permits.AdmitAsync(Payee("P-1", "b") with { Replaces = row })).ApprovalId!.Value;
        var file = (await Agent.Permits.AdmitRowsAsync(
            new() { Collection = "payees", Replaces = second }, Rows("""{"code": "P-1", "name": "c"}""", """{"code": "P-2", "name": "c"}"""))).ApprovalId;
        await RefusedAsync(PgPermitError.SqlFailed, Agent.Proposals.ProposeAsync("nonsense", new() { Replaces = file }));
        Assert.Equal(file, Assert.Single(await Approver.Approvals.ListAsync()).ApprovalId);

        await Agent.Proposals.ProposeAsync(Raise, new() { Replaces = file });

        Assert.Equal(
            [(ApprovalStatus.Pending, file), (ApprovalStatus.Cancelled, second), (ApprovalStatus.Cancelled, row), (ApprovalStatus.Denied, null)],
            (await Agent.Approvals.ListOwnAsync()).Select(request => (request.Status, request.Replaces)));
        Assert.Equal("wrong name", (await Approver.Approvals.GetAsync(second)).Replaced!.Denial!.Reason);
        Assert.Empty(await As("agent2").Approvals.ListOwnAsync());
    }

    [Fact]
    public async Task A_token_applies_and_undoes_as_its_role_but_proposes_no_sql()
    {
        var id = await ApprovedAsync(Raise);
        var client = await ServerAsync();

        await RefusedAsync(PgPermitError.NotAllowed, client.Proposals.ProposeAsync(NewFilm));
        await client.Approvals.ApplyAsync(id);
        var undo = await Approver.Approvals.ApproveAsync((await client.Proposals.UndoAsync(id)).ApprovalId!.Value);

        Assert.Equal(RaisedPrices, await PricesAsync());
        Assert.Equal((id, "agent"), (undo.Undoes, undo.Principal));
        Assert.Equal(PermitStatus.Finalized, (await client.Proposals.UndoAsync(id)).Status);
        Assert.Equal(StartingPrices, await PricesAsync());
    }

    private static string Counts(IEnumerable<CollectionEffect> effects) =>
        string.Join(", ", effects.Select(effect => $"{effect.CollectionName} {effect.Added} {effect.Changed} {effect.Removed}").Order());
}
