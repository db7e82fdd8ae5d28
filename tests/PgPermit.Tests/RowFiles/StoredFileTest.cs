using System.Text;
using PgPermit.Cli.Parsing;
using PgPermit.RowFiles;

namespace PgPermit.Tests.RowFiles;

/// <summary>Admits files into tables of their own, and looks at what is stored.</summary>
public abstract class StoredFileTest : DatabaseTest
{
    private int _tables;

    protected List<string> Notes { get; } = [];

    protected static string[] Words(string flags) => flags.Split(' ', StringSplitOptions.RemoveEmptyEntries);

    protected Task<string> StoreAsync(string columns, string text, string flags = "") => StoreAsync(columns, Encoding.UTF8.GetBytes(text), flags);

    /// <summary>The rows, as PostgreSQL prints them, or "refused: " with the message and the hint.</summary>
    protected async Task<string> StoreAsync(string columns, byte[] bytes, string flags = "")
    {
        var table = $"t{++_tables}";
        await SqlAsync($"CREATE TABLE {table} (code text PRIMARY KEY, {columns}); SELECT pgpermit.fn_protect('{table}', role => 'observed')");
        var (command, known) = (new System.CommandLine.Command("admit"), new RowFileFlags());
        known.AddTo(command);
        var options = known.Read(command.Parse(Words(flags)));
        using var file = new RowFile(new InputText(new MemoryStream(bytes), "rows", null), (await Owner.Policy.GetAsync(table)).Columns, options);
        Notes.Clear();
        try
        {
            await Agent.Permits.AdmitRowsAsync(new() { Collection = table }, file.ReadAsync());
        }
        catch (Exception e) when (e is RowFileException or PgPermitException)
        {
            Assert.Equal(0, await CountAsync(table));
            return $"refused: {e.Message} {(e as RowFileException)?.Hint}";
        }

        Notes.AddRange(file.Notes);
        return string.Join(' ', await ListAsync($"SELECT t::text FROM {table} t ORDER BY code"));
    }
}
