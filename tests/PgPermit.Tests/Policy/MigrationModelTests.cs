using Npgsql;

namespace PgPermit.Tests.Policy;

/// <summary>Random migrations of a guarded table, against a model of which columns are guarded.</summary>
public sealed class MigrationModelTests : DatabaseTest
{
    private readonly List<string> _columns = ["a", "b", "c"];
    private readonly HashSet<string> _guarded = ["a"];
    private string _code = "code";
    private int _names;

    public static TheoryData<int> Seeds => [.. Enumerable.Range(1, 8)];

    [Theory]
    [MemberData(nameof(Seeds))]
    public async Task New_sessions_warm_ones_and_old_snapshots_all_meet_the_models_guards(int seed)
    {
        var random = new Random(seed);
        await SqlAsync("CREATE TABLE t (region int, code text, a text, b text, c text)"
            + (seed % 2 == 0 ? " PARTITION BY LIST (region); CREATE TABLE rest PARTITION OF t DEFAULT" : "") + "; INSERT INTO t (code) VALUES ('A')");
        await ProtectAsync("t", policy: new() { Guard = ["a"] });
        await using var warm = await Db.OpenAsync("cms");
        for (var round = 0; round < 3; round++)
        {
            await using var old = await Db.OpenAsync("cms");
            await old.ExecuteAsync("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");

            // One step between notes: a name that comes and goes unnoted leaves nothing to follow.
            await MigrateAsync(random);
            await Owner.Policy.ProtectAsync("t");
            await warm.ExecuteAsync("BEGIN");
            await AssertGuardsAsync(warm);
            await MigrateAsync(random);

            await using var fresh = await Db.OpenAsync("cms");
            await fresh.ExecuteAsync("BEGIN");
            await warm.ExecuteAsync("BEGIN");
            foreach (var session in (NpgsqlConnection[])[fresh, warm, old])
                await AssertGuardsAsync(session);
            await Owner.Policy.ProtectAsync("t");
            Assert.Empty(await VerifyAsync());
        }
    }

    private async Task MigrateAsync(Random random)
    {
        var (column, name) = (random.Next(2) == 0 ? _guarded.Order().First() : _columns[random.Next(_columns.Count)], $"n{++_names}");
        switch (random.Next(4))
        {
            case 0:
                await SqlAsync($"ALTER TABLE t DROP {column}, ADD {column} text");
                return;
            case 1:
                await SqlAsync($"ALTER TABLE t RENAME {_code} TO {name}");
                _code = name;
                return;
        }

        var comesBack = random.Next(2) == 0;
        await SqlAsync($"ALTER TABLE t RENAME {column} TO {name}" + (comesBack ? $"; ALTER TABLE t ADD {column} text" : ""));
        _columns.Add(name);
        if (_guarded.Contains(column))
            _guarded.Add(name);
        if (!comesBack)
        {
            _columns.Remove(column);
            _guarded.Remove(column);
        }
    }

    /// <summary>Ends the session's transaction.</summary>
    private async Task AssertGuardsAsync(NpgsqlConnection session)
    {
        var refused = new List<string>();
        foreach (var column in _columns.Append(_code))
        {
            if (await Record.ExceptionAsync(() => session.ExecuteAsync($"SAVEPOINT s; UPDATE t SET {column} = 'x'")) is { } refusal)
                refused.Add($"{column} {Assert.IsType<PostgresException>(refusal).SqlState}");
            await session.ExecuteAsync("ROLLBACK TO s");
        }

        await session.ExecuteAsync("ROLLBACK");
        Assert.Equal(_guarded.Append(_code).Select(column => $"{column} PP001").Order(), refused.Order());
    }
}
