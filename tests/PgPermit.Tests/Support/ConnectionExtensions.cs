using Npgsql;

namespace PgPermit.Tests;

/// <summary>One-line SQL. Arguments are positional ($1); an <see cref="NpgsqlParameter"/> is passed on as it is.</summary>
public static class ConnectionExtensions
{
    /// <summary>Returns the number of rows changed.</summary>
    public static async Task<int> ExecuteAsync(this NpgsqlConnection connection, string sql, params object?[]? args)
    {
        await using var command = Command(connection, sql, args);
        return await command.ExecuteNonQueryAsync();
    }

    /// <summary>The first column of the only row.</summary>
    public static async Task<T> ScalarAsync<T>(this NpgsqlConnection connection, string sql, params object?[]? args) =>
        Assert.Single(await connection.ListAsync<T>(sql, args));

    /// <summary>The first column of every row. NULL needs a <typeparamref name="T"/> that can hold it.</summary>
    public static async Task<List<T>> ListAsync<T>(this NpgsqlConnection connection, string sql, params object?[]? args)
    {
        await using var command = Command(connection, sql, args);
        await using var reader = await command.ExecuteReaderAsync();
        var values = new List<T>();
        while (await reader.ReadAsync())
            values.Add(default(T) is null && await reader.IsDBNullAsync(0) ? default! : await reader.GetFieldValueAsync<T>(0));

        // Later statements and deferred triggers can still fail.
        while (await reader.NextResultAsync())
        {
        }

        return values;
    }

    public static Task<PostgresException> FailsAsync(this NpgsqlConnection connection, string sql, params object?[]? args) =>
        Assert.ThrowsAsync<PostgresException>(() => connection.ExecuteAsync(sql, args));

    /// <summary>Commits the statements, and returns how many tuples they read from tables and indexes outside the catalog.</summary>
    public static async Task<long> TuplesReadAsync(this NpgsqlConnection connection, string sql, params object?[]? args)
    {
        const string Read = "SELECT sum(pg_stat_get_xact_tuples_returned(oid))::bigint FROM pg_class WHERE oid >= 16384";
        await connection.ExecuteAsync("BEGIN");
        var before = await connection.ScalarAsync<long>(Read);
        await connection.ExecuteAsync(sql, args);
        await connection.ExecuteAsync("SET CONSTRAINTS ALL IMMEDIATE");
        var read = await connection.ScalarAsync<long>(Read) - before;
        await connection.ExecuteAsync("COMMIT");
        return read;
    }

    private static NpgsqlCommand Command(NpgsqlConnection connection, string sql, object?[]? args)
    {
        // C# passes a lone null or string[] as the params array itself, though it is meant as one argument.
        if (args?.GetType() != typeof(object[]))
            args = [args];

        var command = new NpgsqlCommand(sql, connection);
        foreach (var arg in args)
            command.Parameters.Add(arg as NpgsqlParameter ?? new NpgsqlParameter { Value = arg ?? DBNull.Value });
        return command;
    }
}
