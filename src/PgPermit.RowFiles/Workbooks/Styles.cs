namespace PgPermit.RowFiles.Workbooks;

/// <summary>Reads the one thing in a workbook's styles that bears on a value: each style's number format.</summary>
internal static class Styles
{
    public static List<NumberFormat> ReadFormats(XmlPart xml)
    {
        var formats = new Dictionary<int, NumberFormat>();
        List<Style> namedStyles = [], cellStyles = [];
        foreach (var element in xml.Children())
        {
            switch (element)
            {
                case "numFmts":
                    foreach (var format in xml.Children("numFmt"))
                        formats[format.Integer("numFmtId") ?? -1] = new(CellText.Unescape(format.Attribute("formatCode") ?? ""));
                    break;
                case "cellStyleXfs":
                    namedStyles.AddRange(xml.Children("xf").Select(ReadStyle));
                    break;
                case "cellXfs":
                    cellStyles.AddRange(xml.Children("xf").Select(ReadStyle));
                    break;
            }
        }

        return cellStyles.ConvertAll(style =>
        {
            var id = style.FormatId ?? namedStyles.ElementAtOrDefault(style.Parent).FormatId ?? 0;
            return formats.TryGetValue(id, out var format) ? format : formats[id] = NumberFormat.BuiltIn(id);
        });
    }

    // A style's own format counts even if it is marked as not applied. That mark only lets a style without one inherit.
    private static Style ReadStyle(XmlPart xml) => new(
        xml.Integer("numFmtId") is var id && id == 0 && xml.Flag("applyNumberFormat") == false ? null : id,
        xml.Integer("xfId") ?? -1);

    private readonly record struct Style(int? FormatId, int Parent);
}
