using DocumentFormat.OpenXml;
using DocumentFormat.OpenXml.Packaging;
using DocumentFormat.OpenXml.Spreadsheet;

namespace PgPermit.Tests.RowFiles;

/// <summary>Writes workbooks with the Open XML SDK, which leaves out whatever the format allows it to.</summary>
internal static class SdkWorkbook
{
    /// <summary>A sheet with the columns <c>code</c> and <c>a</c>. Its rows have the codes A, B and so on, and these cells.</summary>
    public static byte[] Of(Cell[] cells, Stylesheet? styles = null, Action<WorkbookPart, Worksheet>? change = null)
    {
        using var bytes = new MemoryStream();
        using (var document = SpreadsheetDocument.Create(bytes, SpreadsheetDocumentType.Workbook))
        {
            var book = document.AddWorkbookPart();
            var sheet = book.AddNewPart<WorksheetPart>();
            var rows = cells.Select((cell, index) => new Row(Text($"{(char)('A' + index)}"), cell));
            sheet.Worksheet = new(new SheetData(rows.Prepend(new Row(Text("code"), Text("a")))));
            book.Workbook = new(new DocumentFormat.OpenXml.Spreadsheet.Sheets(new Sheet { Name = "List", SheetId = 1, Id = book.GetIdOfPart(sheet) }));
            if (styles is not null)
                book.AddNewPart<WorkbookStylesPart>().Stylesheet = styles;
            change?.Invoke(book, sheet.Worksheet);
        }

        return bytes.ToArray();
    }

    public static Cell Text(string text) => new(new InlineString(new Text(text))) { DataType = CellValues.InlineString };

    public static Cell Typed(CellValues type, string value) => new() { DataType = type, CellValue = new(value) };

    public static Cell Number(double number, uint style = 1) => new() { CellValue = new(number), StyleIndex = style };

    /// <summary>Styles 1, 2 and so on, with these formats: each is a built-in format's number or a format's code.</summary>
    public static Stylesheet Styles(params object[] formats)
    {
        var (codes, styles) = (new NumberingFormats(), new CellFormats(new CellFormat { NumberFormatId = 0 }));
        foreach (var (index, format) in formats.Index())
        {
            var id = (uint)(format as int? ?? 164 + index);
            if (format is string code)
                codes.Append(new NumberingFormat { NumberFormatId = id, FormatCode = code });
            styles.Append(new CellFormat { NumberFormatId = id, FormatId = 0, ApplyNumberFormat = true });
        }

        return new(codes, new CellStyleFormats(new CellFormat { NumberFormatId = 0 }), styles);
    }

    /// <summary>A boolean attribute in one of the four spellings that XML Schema has.</summary>
    public static BooleanValue Spelled(string truth) => new() { InnerText = truth };
}
