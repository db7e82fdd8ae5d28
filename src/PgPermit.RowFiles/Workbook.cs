using System.IO.Compression;
using System.Text;
using ExcelDataReader;

namespace PgPermit.RowFiles;

/// <summary>Opens an .xlsx file at the sheet that has the rows.</summary>
internal static class Workbook
{
    public const long MaxUnpackedBytes = 256 * 1024 * 1024;

    public const string Resave = "Open it in a spreadsheet program, and save it as .xlsx or as CSV UTF-8.";

    public static bool StartsLikeOne(ReadOnlySpan<byte> head) => head is [0x50, 0x4B, 3, 4, ..];

    public static IRowSource Open(Stream file, string source, string? sheet, Fields fields, BadRows bad)
    {
        using var zip = Guard(source, () => new ZipArchive(file, ZipArchiveMode.Read, leaveOpen: true));
        var parts = Guard(source, () => zip.Entries);
        if (zip.GetEntry("xl/workbook.xml") is null)
            throw BinaryFiles.OtherArchive(source, parts.Select(part => part.FullName));

        // No part is unpacked past the size that it declares.
        if (parts.Sum(part => Math.Clamp(part.Length, 0, MaxUnpackedBytes + 1)) > MaxUnpackedBytes)
            throw TooLarge(source);

        // The reader asks for a code page that .xlsx never uses.
        Encoding.RegisterProvider(CodePagesEncodingProvider.Instance);
        var reader = Guard(source, () => ExcelReaderFactory.CreateOpenXmlReader(file, new() { LeaveOpen = true }));
        var chosen = Guard(source, () => Choose(reader, source, sheet));
        var xml = Guard(source, () => new WorkbookXml(zip));
        if (Guard(source, () => xml.FindBadCell(chosen)) is var (address, fault, hint))
        {
            var row = address.AsSpan().TrimStart("ABCDEFGHIJKLMNOPQRSTUVWXYZ");
            throw bad.Stop(int.TryParse(row, out var line) ? line : 1, $"the cell {BadRows.Quote(address)} {fault}", hint);
        }

        SheetRecords Start() => Guard(source, () =>
        {
            for (reader.Reset(); reader.Name != chosen;)
                reader.NextResult();
            return new SheetRecords(reader, xml.IsEpochMissed, source, bad);
        });
        var header = Header.Find(Start(), fields);
        header.Require($"the sheet {chosen}", 1, fields.Hint, bad);
        return new TableRows(Start(), header, fields, bad);
    }

    public static RowFileException TooLarge(string source) => new(
        $"{source} unpacks to more than the limit of {MaxUnpackedBytes / (1024 * 1024)} MiB", "Save the sheet as CSV UTF-8, and pass that file.");

    /// <summary>The library throws whatever a damaged part leads it to.</summary>
    public static T Guard<T>(string source, Func<T> read)
    {
        try
        {
            return read();
        }
        catch (Exception e) when (e is not (RowFileException or OperationCanceledException))
        {
            throw new RowFileException($"{source} is cut short or damaged, or is no workbook: {e.Message}", Resave);
        }
    }

    private static string Choose(IExcelDataReader reader, string source, string? wanted)
    {
        var sheets = new List<(string Name, bool HasRows)>();
        do
            sheets.Add((reader.Name, reader is { VisibleState: "visible", RowCount: > 0, FieldCount: > 0 }));
        while (reader.NextResult());

        var fitting = sheets.Where(sheet => wanted is null ? sheet.HasRows : sheet.Name.Equals(wanted, StringComparison.OrdinalIgnoreCase)).ToList();
        return fitting is [var only] ? only.Name : throw new RowFileException(
            wanted is not null ? $"{source} has no sheet {BadRows.Quote(wanted)}"
                : fitting is [] ? $"{source} has no visible sheet with anything on it" : $"{source} has several sheets",
            $"Name one with --sheet: {string.Join(", ", sheets.Take(20).Select(sheet => BadRows.Quote(sheet.Name)))}.");
    }
}
