using Npgsql;

namespace PgPermit.Tests.Drafts;

/// <summary>Random transactions, proposed in the protected tables and run directly in an unprotected copy of them.</summary>
[Trait("Category", "Lengthy")]
public sealed class ProposalModelTests : ShopTest
{
    public static TheoryData<int> Seeds { get; } =
        [.. Enumerable.Range(1, int.TryParse(Environment.GetEnvironmentVariable("PGPERMIT_TEST_SEEDS"), out var count) ? count : 3)];

    [Theory]
    [MemberData(nameof(Seeds))]
    [Trait("Category", "EveryVersion")]
    public async Task Proposing_approving_and_applying_leaves_what_the_sql_would_and_undo_brings_back_the_start(int seed)
    {
        var random = new Random(seed);
        await SqlAsync($"CREATE SCHEMA copy; SET search_path = copy; {Tables} RESET search_path");
        await using var direct = await Db.OpenAsync("owner");
        await direct.ExecuteAsync("SET search_path = copy");
        var (applied, undone) = (0, 0);

        for (var round = 0; round < 30; round++)
        {
            var sql = string.Join("; ", Enumerable.Range(0, random.Next(1, 5)).Select(_ => Statement(random)));
            var start = await RowsAsync();
            var options = new ProposalOptions { Key = $"{round}" };
            if (!await TryAsync(direct, sql))
            {
                await RefusedAsync(PgPermitError.SqlFailed, Agent.Proposals.ProposeAsync(sql, options));
                continue;
            }

            var filed = await ProposeAsync(sql, options, asEffect: random.Next(2) == 0);
            if (filed is { } id)
                await FinishAsync(id);
            Assert.True((await RowsAsync("copy")).SequenceEqual(await RowsAsync()), sql);
            if (filed is null)
                continue;

            applied++;
            if (random.Next(2) == 0 && await TryUndoAsync(filed.Value))
            {
                undone++;
                Assert.True(start.SequenceEqual(await RowsAsync()), $"undo of {sql}");
                await FinishAsync((await ProposeAsync(sql, new() { Key = $"{round} again" }, asEffect: false))!.Value);
            }
        }

        Assert.True(applied >= 10 && undone >= 2, $"{applied} applied, {undone} undone");
        Assert.Empty(await VerifyAsync());
    }

    // Keys are drawn from few, so that statements meet each other's rows.
    private static string Statement(Random random)
    {
        var (a, b, n) = (random.Next(1, 6), random.Next(1, 6), random.Next(1, 9));
        string[] statements =
        [
            $"INSERT INTO address VALUES ({a}, 's{n}') ON CONFLICT (id) DO UPDATE SET street = excluded.street",
            $"INSERT INTO customer VALUES ({a}, 'n{n}', 'e{a}{n}', 1, (SELECT max(id) FROM customer)) ON CONFLICT DO NOTHING",
            $"INSERT INTO orders SELECT {a}, min(id) FROM customer HAVING count(*) > 0 ON CONFLICT DO NOTHING",
            $"INSERT INTO line SELECT {a} * 10 + id, id, {n} FROM orders WHERE id <= {b} ON CONFLICT DO NOTHING",
            $"INSERT INTO stock VALUES ({a}, '{(b > 2 ? 'a' : 'b')}', {n}) ON CONFLICT DO NOTHING",
            $"UPDATE customer SET name = name || '{n}' WHERE id <= {a}",
            $"UPDATE customer SET boss_id = (SELECT id FROM customer WHERE id = {b}) WHERE id = {a}",
            $"UPDATE customer SET id = {b} WHERE id = {a}",
            $"UPDATE customer SET email = NULL WHERE email = 'e{n}'; UPDATE customer SET email = 'e{n}' WHERE id = {a}",
            $"UPDATE orders SET customer_id = c.id FROM customer c WHERE c.id = {b} AND customer_id = {a}",
            $"UPDATE line SET amount = amount * {n} WHERE order_id <= {a}",
            $"UPDATE line SET order_id = o.id FROM orders o WHERE o.id = {b} AND order_id = {a}",
            $"UPDATE stock SET units = units + {n} WHERE id >= {a}",
            $"UPDATE stock SET site = CASE site WHEN 'a' THEN 'b' ELSE 'a' END WHERE id = {a}",
            $"DELETE FROM line WHERE id % 5 = {a}",
            $"DELETE FROM orders WHERE id = {a}",
            $"DELETE FROM orders WHERE customer_id = {a}; DELETE FROM customer WHERE id = {a}",
            $"DELETE FROM stock WHERE id = {a}",
            $"""
            MERGE INTO stock s USING (VALUES ({a}), ({a + 1})) v (id) ON s.id = v.id AND s.site = 'a'
            WHEN MATCHED AND s.units > 15 THEN DELETE WHEN MATCHED THEN UPDATE SET units = units + 7 WHEN NOT MATCHED THEN INSERT VALUES (v.id, 'a', {n})
            """,
        ];
        return statements[random.Next(statements.Length)];
    }

    private static async Task<bool> TryAsync(NpgsqlConnection connection, string sql)
    {
        try
        {
            await connection.ExecuteAsync(sql);
            return true;
        }
        catch (PostgresException e) when (e.SqlState.StartsWith("23", StringComparison.Ordinal))
        {
            return false;
        }
    }

    private async Task<Guid?> ProposeAsync(string sql, ProposalOptions options, bool asEffect)
    {
        try
        {
            if (!asEffect)
                return (await Agent.Proposals.ProposeAsync(sql, options)).ApprovalId;

            await using var agent = await Db.OpenAsync("agent");
            await agent.ExecuteAsync($"BEGIN; SELECT pgpermit.fn_draft_begin(); {sql}");
            var effect = await agent.ScalarAsync<string?>("SELECT pgpermit.fn_draft_effect()::text");
            await agent.ExecuteAsync("ROLLBACK");
            return effect is null ? null : (await Agent.Proposals.ProposeEffectAsync(effect, options)).ApprovalId;
        }
        catch (PgPermitException e)
        {
            throw new InvalidOperationException($"{sql} on {string.Join(' ', await RowsAsync())}", e);
        }
    }

    private async Task<bool> TryUndoAsync(Guid id)
    {
        try
        {
            await FinishAsync((await Agent.Proposals.UndoAsync(id)).ApprovalId!.Value);
            return true;
        }
        catch (PgPermitException e) when (e.Error == PgPermitError.CannotUndo)
        {
            // Nothing has changed since, every value was kept, and no table is unprotected. That leaves the trial.
            Assert.Matches("trial|trigger", e.Message);
            return false;
        }
    }
}
