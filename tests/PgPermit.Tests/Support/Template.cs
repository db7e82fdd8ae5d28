using Npgsql;

namespace PgPermit.Tests;

/// <summary>What every database from <see cref="TestDatabase.CreateAsync"/> starts with.</summary>
public static class Template
{
    public static async Task PrepareAsync(NpgsqlDataSource asOwner)
    {
        await using var connection = await asOwner.OpenConnectionAsync();
        await connection.ExecuteAsync("CREATE TABLE dot_tools (code text PRIMARY KEY, name text NOT NULL)");
    }
}
