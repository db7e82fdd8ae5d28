using System.Text;
using System.Xml;

namespace PgPermit.RowFiles.Workbooks;

/// <summary>An .xlsx file: its sheets, and what all of them share.</summary>
internal sealed class Workbook
{
    public const long MaxUnpackedBytes = 256 * 1024 * 1024;

    public const string Resave = "Open it in a spreadsheet program, and save it as .xlsx or as CSV UTF-8.";

    private readonly Package _package;
    private readonly List<(string Name, bool IsVisible, string? Part)> _sheets = [];

    private Workbook(Stream file, string source)
    {
        (Source, _package) = (source, new Package(file));
        if (_package.UnpackedBytes > MaxUnpackedBytes)
            throw TooLarge(source);

        var main = PartFor("officeDocument", _package.RelationshipsOf(""), usual: "xl/workbook.xml");
        using var xml = main is null || main.EndsWith(".bin", StringComparison.OrdinalIgnoreCase) ? null : _package.Open(main);
        if (xml?.Name != "workbook")
            throw BinaryFiles.OtherArchive(source, _package.PartNames);

        var related = _package.RelationshipsOf(main!);
        ReadSettings(xml, related.ToLookup(each => each.Id, each => each.Part));
        if (PartFor("styles", related, usual: "xl/styles.xml") is { } stylesPart)
        {
            using var styles = _package.Open(stylesPart);
            Formats = Styles.ReadFormats(styles);
        }

        if (PartFor("sharedStrings", related, usual: "xl/sharedStrings.xml") is { } textsPart)
        {
            using var texts = _package.Open(textsPart);
            SharedTexts = [.. texts.Children("si").Select(CellText.Read)];
        }
    }

    /// <summary>What messages call the file.</summary>
    public string Source { get; }

    public Epoch Epoch { get; private set; }

    /// <summary>Whether the program that wrote it asks the next one to calculate its formulas.</summary>
    public bool AwaitsCalculation { get; private set; }

    /// <summary>The number format of each style, by the style's number.</summary>
    public IReadOnlyList<NumberFormat> Formats { get; } = [];

    public IReadOnlyList<string> SharedTexts { get; } = [];

    public static bool StartsLikeOne(ReadOnlySpan<byte> head) => head is [0x50, 0x4B, 3, 4, ..];

    /// <summary>Opens the sheet that has the rows.</summary>
    public static IRowSource Open(Stream file, string source, string? sheet, Fields fields, Currencies currencies, BadRows bad) => Guard(source, () =>
    {
        // A part may declare any encoding.
        Encoding.RegisterProvider(CodePagesEncodingProvider.Instance);
        var book = new Workbook(file, source);
        var (name, part) = book.Choose(sheet);
        SheetRecords Start() => new(new SheetXml(book._package.Open(part)), book, currencies, bad);

        var header = Header.Find(Start(), fields);
        header.Require($"the sheet {name}", 1, fields.Hint, bad);
        return new TableRows(Start(), header, fields, bad);
    });

    public static RowFileException TooLarge(string source) => new(
        $"{source} unpacks to more than the limit of {MaxUnpackedBytes / (1024 * 1024)} MiB", "Save the sheet as CSV UTF-8, and pass that file.");

    /// <summary>Turns a fault in the archive or in its XML into a refusal.</summary>
    public static T Guard<T>(string source, Func<T> read)
    {
        try
        {
            return read();
        }
        catch (Exception e) when (e is InvalidDataException or XmlException or IOException or NotSupportedException)
        {
            throw new RowFileException($"{source} is cut short or damaged, or is no workbook: {e.Message}", Resave);
        }
    }

    // Small programs leave a relationship out, and count on the name that Excel gives the part.
    private string? PartFor(string kind, List<Relationship> related, string usual) =>
        related.Where(each => each.Kind == kind).Select(each => each.Part).Append(usual).FirstOrDefault(_package.Has);

    private void ReadSettings(XmlPart xml, ILookup<string?, string> partsById)
    {
        var (from1904, isFromLibreOffice) = (false, false);
        foreach (var element in xml.Children())
        {
            switch (element)
            {
                case "fileVersion":
                    isFromLibreOffice = xml.Attribute("appName") == "Calc";
                    break;
                case "workbookPr":
                    from1904 = xml.Flag("date1904") ?? false;
                    break;
                case "calcPr":
                    AwaitsCalculation = xml.Flag("fullCalcOnLoad") ?? false;
                    break;
                case "sheets":
                    _sheets.AddRange(xml.Children("sheet").Select(sheet => (
                        CellText.Unescape(sheet.Attribute("name") ?? ""),
                        sheet.Attribute("state") is not ("hidden" or "veryHidden"),
                        partsById[sheet.RelationshipId()].FirstOrDefault())));
                    break;
            }
        }

        Epoch = from1904 ? Epoch.From1904 : isFromLibreOffice ? Epoch.From1899 : Epoch.From1900;
    }

    private (string Name, string Part) Choose(string? wanted)
    {
        // Each part is looked into once, however many sheets claim it.
        var filledParts = _sheets.Where(sheet => wanted is null && sheet.IsVisible).Select(sheet => sheet.Part).OfType<string>()
            .Distinct(StringComparer.OrdinalIgnoreCase).Where(HasValues).ToHashSet(StringComparer.OrdinalIgnoreCase);
        var fitting = _sheets.FindAll(sheet => wanted is null
            ? sheet.IsVisible && (sheet.Part is null || filledParts.Contains(sheet.Part))
            : sheet.Name.Equals(wanted, StringComparison.OrdinalIgnoreCase));
        if (fitting is [var only])
            return (only.Name, only.Part ?? throw new InvalidDataException($"its sheet {BadRows.Quote(only.Name)} is missing"));

        throw new RowFileException(
            wanted is not null ? $"{Source} has no sheet {BadRows.Quote(wanted)}"
                : fitting is [] ? $"{Source} has no visible sheet with anything on it" : $"{Source} has several sheets",
            $"Name one with --sheet: {string.Join(", ", _sheets.Take(20).Select(sheet => BadRows.Quote(sheet.Name)))}.");
    }

    private bool HasValues(string part)
    {
        using var xml = _package.Open(part);
        return new SheetXml(xml).Rows().Any();
    }
}
