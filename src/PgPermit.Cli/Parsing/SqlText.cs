using System.Text;
using PgPermit.RowFiles;

namespace PgPermit.Cli.Parsing;

/// <summary>Reads the value of <c>--sql</c>: text, <c>@FILE</c> or <c>@-</c>.</summary>
internal static class SqlText
{
    private const int MostCharacters = 64 * 1024 * 1024;

    public static string Read(string textOrAtFile)
    {
        var (sql, source) = textOrAtFile is ['@', .. var path] ? ReadFile(path) : (textOrAtFile, "--sql");
        return string.IsNullOrWhiteSpace(sql)
            ? throw new RowFileException($"{source} is empty", "Give the statements, such as --sql 'DELETE FROM film WHERE id = 7' or --sql @fix.sql.")
            : sql;
    }

    private static (string Sql, string Source) ReadFile(string path)
    {
        using var input = InputText.Open(path, encodingName: null);
        var sql = new StringBuilder();
        var chunk = new char[64 * 1024];
        try
        {
            while (sql.Length <= MostCharacters && input.Read(chunk) is > 0 and var length)
                sql.Append(chunk, 0, length);
        }
        catch (RowFileException e)
        {
            throw new RowFileException(e.Message, "Save the SQL as text in UTF-8.", e.Problems);
        }

        return sql.Length <= MostCharacters
            ? (sql.ToString(), input.Name)
            : throw new RowFileException($"{input.Name} is larger than 64 MiB", "Propose it in parts. For many rows of one table, use admit --file.");
    }
}
