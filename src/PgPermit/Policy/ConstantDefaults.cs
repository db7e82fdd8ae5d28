using Npgsql;

namespace PgPermit;

/// <summary>Evaluates a table's constant defaults with the caller's own rights. The caller rolls the work back, and with it the settings.</summary>
internal static class ConstantDefaults
{
    public static async Task<IReadOnlyDictionary<string, string?>> ReadAsync(Work work, CollectionPolicy policy)
    {
        // Text in these styles means the same to every session that reads it back.
        await work.ExecuteScriptAsync("""
            SET LOCAL search_path = pg_catalog, pg_temp;
            SET LOCAL DateStyle = ISO;
            SET LOCAL IntervalStyle = iso_8601;
            SET LOCAL extra_float_digits = 1;
            SAVEPOINT pgpermit_defaults
            """).ConfigureAwait(false);

        var columns = policy.Columns.ToDictionary(column => column.Name);
        var values = new Dictionary<string, string?>();
        var defaults = await work.ReadAsync(
            $"SELECT column_name, expression FROM pgpermit.fn_constant_defaults({policy.CollectionName})",
            row => (row.GetString(0), row.GetString(1))).ConfigureAwait(false);
        foreach (var (name, expression) in defaults)
        {
            // The expression is SQL as the server itself prints it, so it cannot be a parameter.
            var evaluation = new Sql(0, 0);
            evaluation.AppendLiteral($"SELECT {expression}{(columns.GetValueOrDefault(name)?.BaseType == "money" ? "::numeric" : "")}::text");
            if (await TryReadAsync(work, evaluation, row => row.IsDBNull(0) ? null : row.GetString(0)).ConfigureAwait(false) is [var value])
                values[name] = value;
        }

        return values;
    }

    // A default may name a type in a schema that the caller may not use, or be a value that its own column refuses.
    private static async Task<IReadOnlyList<T>> TryReadAsync<T>(Work work, Sql sql, Func<NpgsqlDataReader, T> read)
    {
        try
        {
            return await work.ReadAsync(sql, read).ConfigureAwait(false);
        }
        catch (PostgresException e) when (e.SqlState is PostgresErrorCodes.InsufficientPrivilege or ['2', '2' or '3', ..])
        {
            await work.ExecuteAsync($"ROLLBACK TO pgpermit_defaults").ConfigureAwait(false);
            return [];
        }
    }
}
