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
        book.SaveAs(bytes, new SaveOptions { EvaluateFormulasBeforeSaving = calculate });
        return bytes.ToArray();
    }
}
