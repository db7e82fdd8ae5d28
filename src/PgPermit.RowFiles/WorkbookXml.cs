using System.IO.Compression;
using System.Text.RegularExpressions;
using System.Xml;
using System.Xml.Linq;

namespace PgPermit.RowFiles;

/// <summary>What a workbook says and the library does not pass on: errors, formulas, and one spelling of its epoch.</summary>
internal sealed partial class WorkbookXml(ZipArchive zip)
{
    private readonly List<XElement> _book = Elements(zip, "xl/workbook.xml");

    /// <summary>Whether dates count from 1904, which the library sees only if that is written as 1.</summary>
    public bool IsEpochMissed => Setting("workbookPr", "date1904") == "true";

    /// <summary>The first cell whose value is no datum.</summary>
    public (string Address, string Fault, string Hint)? FindBadCell(string sheet)
    {
        // A program that does not calculate stores no value, or a zero, and asks the next one to.
        var placeholder = Setting("calcPr", "fullCalcOnLoad") is "1" or "true" ? "0" : "";
        using var part = OpenSheet(sheet);
        using var cells = XmlReader.Create(part, new() { IgnoreWhitespace = true });
        var (address, isText, lacksValue, inside) = ("", false, false, "");
        while (cells.Read())
        {
            switch (cells.NodeType, cells.LocalName)
            {
                case (XmlNodeType.Element, "c") when cells.GetAttribute("t") == "e":
                    return (cells.GetAttribute("r") ?? "", "shows an error", "Correct it, or empty it.");
                case (XmlNodeType.Element, "c"):
                    (address, isText, lacksValue) = (cells.GetAttribute("r") ?? "", cells.GetAttribute("t") == "str", false);
                    break;
                case (XmlNodeType.Element, var name):
                    inside = name;
                    lacksValue = name == "f" || (lacksValue && name != "is" && !(isText && name == "v"));
                    break;
                case (XmlNodeType.Text, _) when inside == "f" && SumOfOwnColumn().IsMatch($"{address}={cells.Value}"):
                    return (address, "adds up its column, so its row looks like totals", "Delete that row.");
                case (XmlNodeType.Text, _) when inside == "v":
                    lacksValue &= cells.Value == placeholder;
                    break;
                case (XmlNodeType.EndElement, "c") when lacksValue:
                    return (address, "has a formula, and no stored value", $"The program that wrote it does not calculate. {Workbook.Resave}");
            }
        }

        return null;
    }

    private static List<XElement> Elements(ZipArchive zip, string part)
    {
        using var stream = zip.GetEntry(part)!.Open();
        using var xml = XmlReader.Create(stream);
        return [.. XDocument.Load(xml).Descendants()];
    }

    // By its cells or, in the total row of an Excel table, by its heading.
    [GeneratedRegex(@"^([A-Z]+)[0-9]+=(?:SUM\(|SUBTOTAL\([0-9]+,)\$?\1\$?[0-9]+:\$?\1\$?[0-9]+\)\z|=SUBTOTAL\([0-9]+,[^\[(]*\[[^@#\[]+\]\)\z")]
    private static partial Regex SumOfOwnColumn();

    private string? Setting(string element, string name) => (string?)_book.Find(e => e.Name.LocalName == element)?.Attribute(name);

    private Stream OpenSheet(string sheet)
    {
        var id = _book.First(e => e.Name.LocalName == "sheet" && (string?)e.Attribute("name") == sheet)
            .Attributes().First(attribute => attribute.Name.LocalName == "id").Value;
        var target = (string)Elements(zip, "xl/_rels/workbook.xml.rels").First(e => (string?)e.Attribute("Id") == id).Attribute("Target")!;
        return zip.GetEntry(target is ['/', .. var absolute] ? absolute : $"xl/{target}")!.Open();
    }
}
