using System.Text;
using PgPermit.RowFiles;

namespace PgPermit.Tests.RowFiles;

/// <summary>A table, and ways to read text as a file for it.</summary>
internal static class Sample
{
    public static readonly TableColumn[] Columns =
    [
        Column("code", "text"), Column("name", "text"), Column("unit_price", "numeric"), Column("stock", "int4"),
        Column("active", "bool"), Column("since", "date"), Column("seen_at", "timestamptz"), Column("meta", "jsonb"),
        Column("tags", "_text"), Column("status", "text") with { IsFilled = true },
    ];

    public static TableColumn Column(string name, string type) => new(name, type, type, true, false, false);

    public static RowFile Open(Stream stream, RowFileOptions? options = null) =>
        new(new InputText(stream, "rows", options?.Encoding), Columns, options ?? new());

    public static async Task<List<AdmissionRow>> Rows(byte[] bytes, RowFileOptions? options = null)
    {
        using var file = Open(new MemoryStream(bytes), options);
        return await file.ReadAsync().ToListAsync();
    }

    public static Task<List<AdmissionRow>> Rows(string text, RowFileOptions? options = null) =>
        Rows(Encoding.UTF8.GetBytes(text), options);

    /// <summary>The rows' JSON, run together, with apostrophes for quotes to keep expectations readable.</summary>
    public static async Task<string> Json(string text, RowFileOptions? options = null) =>
        string.Concat((await Rows(text, options)).Select(row => row.Json)).Replace('"', '\'');

    public static Task<RowFileException> Refusal(string text, RowFileOptions? options = null) =>
        Assert.ThrowsAsync<RowFileException>(() => Rows(text, options));

    public static async Task AssertBadRow(string text, int line, string cause)
    {
        var problem = Assert.Single((await Refusal(text)).Problems);
        Assert.Contains(cause, problem.Message);
        Assert.Equal(line, problem.Line);
    }
}
