namespace PgPermit.Tests.Drafts;

/// <summary>Prices must not rise twice.</summary>
public sealed class RepeatingTests : ShopTest
{
    private const string Rise = "UPDATE stock SET units = units + 1";
    private const string NewCustomer =
        "INSERT INTO address (street) VALUES ('x'); INSERT INTO customer (name, address_id) VALUES ('Cy', currval('address_id_seq'))";

    [Fact]
    public async Task The_same_sql_is_one_request_which_repeating_carries_out_and_then_replays()
    {
        var id = await FileAsync(Rise);
        Assert.Equal(id, await FileAsync(Rise));
        await Approver.Approvals.ApproveAsync(id);

        var (first, second) = (await Agent.Proposals.ProposeAsync(Rise), await Agent.Proposals.ProposeAsync(Rise));

        Assert.Equal((id, false, id, true), (first.ApprovalId!.Value, first.Replayed, second.ApprovalId!.Value, second.Replayed));
        Assert.Equal(32, await UnitsAsync());
    }

    [Fact]
    public async Task After_an_hour_it_is_refused_without_a_key_and_a_replay_for_good_with_one()
    {
        await DoneAsync(Rise);
        await DoneAsync(Rise, new() { Key = "monday" });
        await SqlAsync("UPDATE pgpermit._proposal SET done_at = done_at - interval '61 minutes'");

        var refusal = await RefusedAsync(PgPermitError.AlreadyDone, Agent.Proposals.ProposeAsync(Rise));

        Assert.Contains("--key", refusal.Hint);
        Assert.True((await Agent.Proposals.ProposeAsync(Rise, new() { Key = "monday" })).Replayed);
        Assert.Equal(34, await UnitsAsync());
    }

    [Theory]
    [InlineData("approver", "SELECT pgpermit.fn_approval_deny($1)")]
    [InlineData("agent", "SELECT pgpermit.fn_birth_permit_cancel($1)")]
    [InlineData("owner", "UPDATE pgpermit._approval SET expires_at = now() WHERE id = $1")]
    public async Task Once_it_has_ended_it_is_drafted_anew(string role, string ending)
    {
        var id = await FileAsync(Rise);

        await Db.ExecuteAsync(role, ending, id);

        Assert.NotEqual(id, await DoneAsync(Rise));
    }

    [Theory]
    [InlineData("READ COMMITTED")]
    [InlineData("REPEATABLE READ")]
    public async Task Racing_copies_write_once(string isolation)
    {
        await Owner.Policy.ProtectAsync("stock", new() { Role = GovernanceRole.Observed });
        await Db.Cluster.AdministerAsync($"ALTER DATABASE {Db.Name} SET default_transaction_isolation = '{isolation}'");

        var outcomes = await Task.WhenAll(Enumerable.Range(0, 6).Select(_ => Agent.Proposals.ProposeAsync(Rise)));

        Assert.Single(outcomes.DistinctBy(outcome => outcome.ApprovalId));
        Assert.Single(outcomes, outcome => !outcome.Replayed);
        Assert.Equal(32, await UnitsAsync());
    }

    [Fact]
    public async Task An_effect_is_known_by_its_steps_less_generated_keys()
    {
        var id = (await SendEffectAsync(NewCustomer)).ApprovalId;

        Assert.Equal(id, (await SendEffectAsync(NewCustomer)).ApprovalId);
        Assert.NotEqual(id, (await SendEffectAsync(NewCustomer.Replace("Cy", "Di"))).ApprovalId);
        await FinishAsync(id!.Value);
        Assert.True((await SendEffectAsync(NewCustomer)).Replayed);
    }

    [Fact]
    public async Task An_effect_is_the_same_although_its_trigger_would_now_start_from_another_total()
    {
        const string Line = "INSERT INTO line (order_id, amount) VALUES (1, 10)";
        await FinishAsync((await SendEffectAsync(Line)).ApprovalId!.Value);

        Assert.True((await SendEffectAsync(Line)).Replayed);
    }

    [Fact]
    public async Task An_effect_that_was_taken_back_since_is_a_new_request()
    {
        await Owner.Policy.ProtectAsync("address", new() { Role = GovernanceRole.Observed });

        foreach (var street in new[] { "x", "Main St", "x" })
            Assert.False((await SendEffectAsync($"UPDATE address SET street = '{street}'")).Replayed);
    }

    [Fact]
    public async Task An_effects_key_is_for_that_effect_while_it_is_live_and_for_good_once_it_is_done()
    {
        var id = (await SendEffectAsync(Rise, "k")).ApprovalId!.Value;

        await RefusedAsync(PgPermitError.KeyReused, SendEffectAsync(NewCustomer, "k"));
        await FinishAsync(id);
        Assert.True((await SendEffectAsync(Rise, "k")).Replayed);
    }

    [Fact]
    public async Task A_correction_withdraws_the_earlier_request_and_shows_its_denial()
    {
        var (denied, waiting) = (await FileAsync(Rise), await FileAsync("UPDATE address SET street = 'typo'"));
        await Approver.Approvals.DenyAsync(denied, "too much");

        var second = await FileAsync($"{Rise} WHERE id = 1", new() { Replaces = denied });
        var corrected = await FileAsync("UPDATE address SET street = 'right'", new() { Replaces = waiting });

        Assert.Equal("too much", (await Approver.Approvals.GetAsync(second)).Replaced!.Denial!.Reason);
        Assert.Equal(ApprovalStatus.Cancelled, (await Approver.Approvals.GetAsync(corrected)).Replaced!.Status);
        await RefusedAsync(PgPermitError.NotAllowed, As("agent2").Proposals.ProposeAsync(NewCustomer, new() { Replaces = second }));
    }

    private Task<long> UnitsAsync() => Db.ScalarAsync<long>("owner", "SELECT sum(units) FROM stock");

    private async Task<RequestOutcome> SendEffectAsync(string sql, string? key = null)
    {
        await using var agent = await Db.OpenAsync("agent");
        await agent.ExecuteAsync($"BEGIN; SELECT pgpermit.fn_draft_begin(); {sql}");
        var effect = await agent.ScalarAsync<string>("SELECT pgpermit.fn_draft_effect()::text");
        await agent.ExecuteAsync("ROLLBACK");
        return await Agent.Proposals.ProposeEffectAsync(effect, new() { Key = key });
    }
}
