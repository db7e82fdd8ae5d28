using CsCheck;
using Npgsql;

namespace PgPermit.Tests.Handoff;

public sealed class PositionTests : HandoffTest
{
    [Fact]
    public async Task A_birth_that_commits_after_a_later_one_was_delivered_is_delivered_too()
    {
        await Handoff.AddSubscriberAsync("s");
        await using var slow = await BeginBirthAsync("DOT-A");
        await BearAsync("DOT-B");
        Assert.Equal(["DOT-B"], await DrainAsync());
        await using var tail = Handoff.TailAsync().GetAsyncEnumerator();
        await tail.MoveNextAsync();
        Assert.Equal("DOT-B", Assert.Single(tail.Current).Subject);
        await BearAsync("DOT-C");
        Assert.Equal(["DOT-C"], await DrainAsync());
        await tail.MoveNextAsync();
        await Handoff.HeartbeatAsync("w", TimeSpan.FromMinutes(1));

        await slow.ExecuteAsync("COMMIT");

        await Handoff.HeartbeatAsync("w", TimeSpan.FromMinutes(1));
        Assert.Equal(["DOT-A"], await DrainAsync());
        await tail.MoveNextAsync().AsTask().WaitAsync(Wait.Deadline);
        Assert.Equal("DOT-A", Assert.Single(tail.Current).Subject);
    }

    [Fact]
    public async Task A_birth_that_commits_behind_a_drain_is_part_of_it()
    {
        await Handoff.AddSubscriberAsync("s");
        await using var slow = await BeginBirthAsync("DOT-A");
        await BearAsync("DOT-B", "DOT-C");
        var seen = new List<string?>();

        await foreach (var batch in Handoff.ConsumeAsync("s", follow: false, batchSize: 1))
        {
            seen.Add(batch[0].Subject);
            if (seen.Count == 2)
                await slow.ExecuteAsync("COMMIT");
        }

        Assert.Equal(["DOT-B", "DOT-C", "DOT-A"], seen);
    }

    [Fact]
    public async Task A_rollback_and_an_unrelated_open_transaction_hold_nothing_up()
    {
        await Handoff.AddSubscriberAsync("s");
        await using var unrelated = await Db.OpenAsync("owner");
        await unrelated.ExecuteAsync("BEGIN; CREATE TABLE unrelated AS SELECT 1");
        await RollBackBirthAsync("DOT-1");
        await BearAsync("DOT-2");

        Assert.Equal(["DOT-2"], await DrainAsync());
        Assert.Equal(0, await GapsAsync());
    }

    [Fact]
    public async Task A_gap_closes_once_the_writers_of_its_time_have_ended_though_others_have_begun()
    {
        await Handoff.AddSubscriberAsync("s");
        await using var first = await BeginBirthAsync("DOT-1");
        await BearAsync("DOT-2");
        await DrainAsync();
        Assert.Equal(1, await GapsAsync());

        await using var second = await BeginBirthAsync("DOT-3");
        await first.ExecuteAsync("ROLLBACK");
        await BearAsync("DOT-4");
        Assert.Equal(["DOT-4"], await DrainAsync());
        Assert.Equal(1, await GapsAsync());

        await second.ExecuteAsync("COMMIT");
        Assert.Equal(["DOT-3"], await DrainAsync());
        Assert.Equal(0, await GapsAsync());
    }

    [Fact]
    public async Task An_open_writer_keeps_neither_unwanted_events_nor_earlier_rollbacks_as_gaps()
    {
        await CreateLooseAsync("tags");
        await Handoff.AddSubscriberAsync("s", new() { Collections = ["dot_tools"] });
        await BearAsync("DOT-1");
        await RollBackBirthAsync("DOT-X");
        await BearAsync("DOT-2");
        await Handoff.HeartbeatAsync("w", TimeSpan.FromMinutes(1));
        await using var slow = await BeginBirthAsync("DOT-SLOW");
        for (var n = 3; n < 6; n++)
        {
            await BearAsync($"DOT-{n}");
            await SqlAsync($"INSERT INTO tags VALUES ('{n}')");
        }

        Assert.Equal(5, (await DrainAsync(batchSize: 1)).Count);
        Assert.Equal(1, await GapsAsync());
    }

    [Fact]
    public async Task What_follows_a_held_event_is_passed()
    {
        await Handoff.AddSubscriberAsync("s", new() { Collections = ["payees"] });
        await Handoff.SetEventTypeAsync("approval.requested", isActive: false);
        await Agent.Permits.AdmitAsync(Payee("P-1"));
        await BearAsync("DOT-1");

        Assert.Empty(await DrainAsync());
        Assert.Equal(1, await CountAsync("pgpermit._subscriber s, pgpermit._birth b WHERE b.id <@ (s.position).passed"));
    }

    [Fact]
    public async Task Acknowledging_from_an_old_snapshot_does_not_pass_what_it_cannot_see()
    {
        await Handoff.AddSubscriberAsync("s");
        await BearAsync("DOT-1");
        await using var reader = await Db.OpenAsync("owner");
        await reader.ExecuteAsync("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
        await BearAsync("DOT-2");

        await reader.ExecuteAsync("SELECT pgpermit.fn_event_ack('s', array_agg(event_id)) FROM pgpermit.fn_event_read('s'); COMMIT");

        Assert.Equal(["DOT-2"], await DrainAsync());
    }

    [Fact]
    public async Task Ids_that_are_no_event_yet_cannot_be_acknowledged()
    {
        await Handoff.AddSubscriberAsync("s");
        await using var slow = await BeginBirthAsync("DOT-1");

        Assert.Equal(0, await Handoff.AcknowledgeAsync("s", [long.MinValue, 0, 1, 2, 3, long.MaxValue]));

        await slow.ExecuteAsync("COMMIT");
        await BearAsync("DOT-2");
        Assert.Equal(["DOT-1", "DOT-2"], await DrainAsync());
    }

    [Fact]
    public async Task From_now_leaves_out_what_has_committed_but_not_what_is_under_way()
    {
        await using var slow = await BeginBirthAsync("DOT-1");
        await BearAsync("DOT-2");
        await Handoff.AddSubscriberAsync("s", new() { FromNow = true });
        await slow.ExecuteAsync("COMMIT");
        await BearAsync("DOT-3");

        Assert.Equal(["DOT-1", "DOT-3"], await DrainAsync());
    }

    [Fact]
    public async Task In_any_interleaving_each_committed_birth_is_read_once_and_no_other()
    {
        await CreateLooseAsync("wanted");
        await CreateLooseAsync("unwanted");
        var schedules = Gen.Select(Gen.Int[0, 2], Gen.Int[0, 11]).Array[30, 60];
        var run = 0;

        // CsCheck's own seed fixes only its first sample.
        var random = PCG.Parse("0000pgpermit");
        for (var sample = 0; sample < 12; sample++)
            await schedules.SampleAsync(steps => PlayAsync($"s{++run}", steps), seed: new PCG(1, random.Next64()).ToString(), iter: 1, threads: 1);
    }

    private async Task PlayAsync(string name, (int Writer, int Act)[] steps)
    {
        await Handoff.AddSubscriberAsync(name, new() { Collections = ["wanted"], Types = [Born], FromNow = true });
        await using NpgsqlConnection a = await Db.OpenAsync("cms"), b = await Db.OpenAsync("cms"), c = await Db.OpenAsync("cms");
        NpgsqlConnection[] writers = [a, b, c];
        foreach (var writer in writers)
            await writer.ExecuteAsync("BEGIN");
        var received = new List<string>();
        async Task TakeOneAsync(int index)
        {
            var taken = (await Handoff.ReadAsync(name)).Skip(index).Take(1).ToList();
            received.AddRange(taken.Select(e => e.Subject!));
            await Handoff.AcknowledgeAsync(name, taken.Select(e => e.EventId));
        }

        foreach (var (n, (writer, act)) in steps.Index())
        {
            await (act switch
            {
                < 3 => writers[writer].ExecuteAsync($"INSERT INTO wanted VALUES ('{name}-{n}')"),
                3 => writers[writer].ExecuteAsync($"INSERT INTO unwanted VALUES ('{name}-{n}')"),
                4 => writers[writer].ExecuteAsync($"SAVEPOINT p; INSERT INTO wanted VALUES ('{name}-{n}'); ROLLBACK TO p"),
                5 or 6 => writers[writer].ExecuteAsync("COMMIT AND CHAIN"),
                7 => writers[writer].ExecuteAsync("ROLLBACK AND CHAIN"),
                8 => Handoff.SetEventTypeAsync(Born, isActive: writer > 0),
                _ => TakeOneAsync(writer),
            });
        }

        foreach (var writer in writers)
            await writer.ExecuteAsync("COMMIT");
        await Handoff.SetEventTypeAsync(Born, isActive: true);
        received.AddRange(await DrainAsync(name, batchSize: 3));

        Assert.Equal((await ListAsync($"SELECT code FROM wanted WHERE code LIKE '{name}-%'")).Order(), received.Order());
        Assert.Equal(0, await GapsAsync());
        await Handoff.RemoveSubscriberAsync(name);
    }
}
