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
        foreach (var (name, expression) in await TryReadAsync(work, Expressions(policy.TableName), row => (row.GetString(0), row.GetString(1)))
            .ConfigureAwait(false))
        {
            // The expression is SQL as the server itself prints it, so it cannot be a parameter.
            var evaluation = new Sql(0, 0);
            evaluation.AppendLiteral($"SELECT {expression}{(columns.GetValueOrDefault(name)?.BaseType == "money" ? "::numeric" : "")}::text");
            if (await TryReadAsync(work, evaluation, row => row.IsDBNull(0) ? null : row.GetString(0)).ConfigureAwait(false) is [var value])
                values[name] = value;
        }

        return values;
    }

    // A default is constant if it is made of literals and immutable built-in functions, as for a guarded column of a birth.
    private static Sql Expressions(string? table) => $$"""
        SELECT
            attribute.attname::text,
            format('(%s)::%s', pg_get_expr(source.tree, 0), format_type(attribute.atttypid, attribute.atttypmod))
        FROM pg_attribute AS attribute
        JOIN pg_type AS column_type ON column_type.oid = attribute.atttypid
        LEFT JOIN pg_attrdef AS own ON own.adrelid = attribute.attrelid AND own.adnum = attribute.attnum
        CROSS JOIN coalesce(own.adbin, column_type.typdefaultbin) AS source (tree)
        WHERE attribute.attrelid = to_regclass({{table}})
          AND attribute.attgenerated = ''
          AND source.tree::text !~ '[{](SQLVALUEFUNCTION|NEXTVALUEEXPR|COERCEVIAIO)'
          AND NOT EXISTS (
              SELECT
              FROM regexp_matches(source.tree::text, 'funcid ([0-9]+)', 'g') AS call (captures)
              JOIN pg_proc AS callee ON callee.oid = call.captures[1]::oid
              -- Objects from 16384 on are not built in. A cast to money is stable only because it reads lc_monetary.
              WHERE callee.oid >= 16384 OR (callee.provolatile <> 'i' AND callee.prorettype <> 'money'::regtype))
        """;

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
