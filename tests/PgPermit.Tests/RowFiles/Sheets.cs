using System.IO.Compression;
using System.Xml.Linq;
using ClosedXML.Excel;

namespace PgPermit.Tests.RowFiles;

internal static class Sheets
{
    /// <summary>A workbook with one sheet of these rows, after any further changes.</summary>
    public static byte[] Of(IEnumerable<object?[]> rows, Action<IXLWorksheet>? change = null, bool calculate = true)
    {
        using var book = new XLWorkbook();
        var sheet = book.AddWorksheet("List");
        foreach (var (line, row) in rows.Index())
        {
            foreach (var (column, value) in row.Index())
                sheet.Cell(line + 1, column + 1).Value = XLCellValue.FromObject(value, System.Globalization.CultureInfo.InvariantCulture);
        }

        change?.Invoke(sheet);
        using var bytes = new MemoryStream();
        book.SaveAs(bytes, new ClosedXML.Excel.SaveOptions { EvaluateFormulasBeforeSaving = calculate });
        return bytes.ToArray();
    }

    /// <summary>With an attribute of the workbook as another program would write it.</summary>
    public static byte[] WithSetting(byte[] book, string element, string name, string value)
    {
        using var bytes = new MemoryStream();
        bytes.Write(book);
        using (var zip = new ZipArchive(bytes, ZipArchiveMode.Update, leaveOpen: true))
        {
            using var part = zip.GetEntry("xl/workbook.xml")!.Open();
            var xml = XDocument.Load(part);
            xml.Descendants().Single(e => e.Name.LocalName == element).SetAttributeValue(name, value);
            part.SetLength(0);
            xml.Save(part);
        }

        return bytes.ToArray();
    }

    /// <summary>The same archive, with each part's name and text rewritten.</summary>
    public static byte[] Repacked(byte[] book, Func<string, string>? name = null, Func<string, string>? text = null)
    {
        using var source = new ZipArchive(new MemoryStream(book));
        using var bytes = new MemoryStream();
        using (var target = new ZipArchive(bytes, ZipArchiveMode.Create))
        {
            foreach (var part in source.Entries)
            {
                using var reader = new StreamReader(part.Open());
                using var writer = new StreamWriter(target.CreateEntry(name?.Invoke(part.FullName) ?? part.FullName).Open());
                var content = reader.ReadToEnd();
                writer.Write(text?.Invoke(content) ?? content);
            }
        }

        return bytes.ToArray();
    }
}
