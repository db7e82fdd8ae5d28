namespace PgPermit.Tests.Handoff;

/// <summary>Counts the rows that a call reads, which unlike its time does not depend on the machine.</summary>
public sealed class BacklogTests : HandoffTest
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_batch_costs_the_same_however_large_the_backlog(bool isRedriven)
    {
        const string RowsRead = "SELECT sum(seq_tup_read + idx_tup_fetch)::bigint FROM pg_stat_xact_user_tables WHERE relname IN ('_birth', '_retry')";
        await CreateLooseAsync("tags");
        await Handoff.AddSubscriberAsync("s", new() { MaxAttempts = 1 });
        await SqlAsync("INSERT INTO tags SELECT n FROM generate_series(1, 5000) n");
        if (isRedriven)
        {
            await SqlAsync("""
                INSERT INTO pgpermit._retry SELECT s.id, b.id, 1, NULL, 'no', now() FROM pgpermit._subscriber s, pgpermit._birth b;
                UPDATE pgpermit._subscriber SET position.passed = '{[1,5000]}'
                """);
            Assert.Equal(5000, await Handoff.RedriveAsync());
        }

        await using var reader = await Db.OpenAsync("owner");
        await reader.ExecuteAsync("BEGIN");
        var before = await reader.ScalarAsync<long>(RowsRead);

        Assert.Equal(10, await reader.ScalarAsync<int>("SELECT pgpermit.fn_event_ack('s', array_agg(event_id)) FROM pgpermit.fn_event_read('s', 10)"));

        Assert.InRange(await reader.ScalarAsync<long>(RowsRead) - before, 10, 200);
        await reader.ExecuteAsync("COMMIT");
        Assert.Equal(4990, (await DrainAsync(batchSize: 1000)).Count);
    }

    [Fact]
    public async Task A_consumer_in_its_own_transaction_acknowledges_only_if_that_commits()
    {
        await Handoff.AddSubscriberAsync("s");
        await BearAsync("DOT-1", "DOT-2", "DOT-3");
        await using var connection = await Db.OpenAsync("owner");
        await using var transaction = await connection.BeginTransactionAsync();

        Assert.Equal(3, await new PgPermitClient(transaction).Handoff.ConsumeAsync("s", follow: false, batchSize: 1).CountAsync());
        await transaction.RollbackAsync();

        Assert.Equal(3, (await DrainAsync()).Count);
    }
}
