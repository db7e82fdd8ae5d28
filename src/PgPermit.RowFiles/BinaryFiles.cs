namespace PgPermit.RowFiles;

/// <summary>Recognises the files that people pass by mistake, to say what to pass instead.</summary>
internal static class BinaryFiles
{
    public static RowFileException OtherArchive(string source, IEnumerable<string> parts) =>
        parts.Any(part => part is "content.xml" or "xl/workbook.bin" or "Index/Document.iwa") ? OtherWorkbook(source) : Packed(source, "zip", "unzip -p");

    public static void Refuse(string source, ReadOnlySpan<byte> head)
    {
        if (head is [0xD0, 0xCF, 0x11, 0xE0, ..])
            throw OtherWorkbook(source);

        var (packing, unpack) = head switch
        {
            [0x50, 0x4B, 3, 4, ..] => ("zip", "unzip -p"),
            [0x1F, 0x8B, ..] => ("gzip", "gzip -dc"),
            [0x42, 0x5A, 0x68, _, 0x31, 0x41, 0x59, ..] => ("bzip2", "bzip2 -dc"),
            [0xFD, 0x37, 0x7A, 0x58, 0x5A, ..] => ("xz", "xz -dc"),
            [0x28, 0xB5, 0x2F, 0xFD, ..] => ("zstd", "zstd -dc"),
            [0x37, 0x7A, 0xBC, 0xAF, ..] => ("7-Zip", "7z x -so"),
            _ => (null, null),
        };
        if (packing is not null)
            throw Packed(source, packing, unpack!);

        var kind = head.StartsWith("%PDF-"u8) ? "a PDF document"
            : head.StartsWith("PAR1\u0015"u8) ? "a Parquet file"
            : head.StartsWith("SQLite format 3\0"u8) ? "a SQLite database"
            : head.StartsWith("PGDMP"u8) || head.StartsWith("PGCOPY\n"u8) ? "a binary PostgreSQL dump"
            : head is [0x89, 0x50, 0x4E, 0x47, ..] or [0xFF, 0xD8, 0xFF, ..] ? "an image"
            : head.StartsWith("<?xml"u8) || head.StartsWith("<html"u8) || head.StartsWith("<!DOCTYPE"u8) ? "XML or HTML"
            : null;
        if (kind is not null)
            throw new RowFileException($"{source} is {kind}, which pgpermit does not read", "Export the rows as CSV or JSON.");
    }

    private static RowFileException Packed(string source, string packing, string unpack) =>
        new($"{source} is compressed with {packing}", $"Unpack it first, or pipe it in: {unpack} FILE | pgpermit ... --file -");

    private static RowFileException OtherWorkbook(string source) => new(
        $"{source} is a workbook of another kind than .xlsx, or has a password", "Save it as .xlsx without a password, or save the sheet as CSV UTF-8.");
}
