using System.Globalization;
using System.Text;
using System.Xml;

namespace PgPermit.RowFiles.Workbooks;

/// <summary>
/// One XML file of a workbook, read forwards. Elements count by their local names, which is all that Strict Open XML
/// and the usual kind have in common.
/// </summary>
internal sealed class XmlPart : IDisposable
{
    private const int MaxDepth = 64;

    private readonly XmlReader _xml;

    /// <summary>Stands on the root element.</summary>
    public XmlPart(Stream stream)
    {
        _xml = XmlReader.Create(stream, new() { CloseInput = true });
        _xml.MoveToContent();
    }

    public string Name => _xml.LocalName;

    /// <summary>An xsd:boolean, or null if the text is none.</summary>
    public static bool? Truth(string text) => text.Trim() switch
    {
        "true" or "1" => true,
        "false" or "0" => false,
        _ => null,
    };

    /// <summary>Stands on each child of the present element in turn, and gives its name. What is not read of a child is skipped.</summary>
    public IEnumerable<string> Children()
    {
        if (_xml.IsEmptyElement)
            yield break;

        var depth = _xml.Depth;
        while (Advance() && _xml.Depth > depth)
        {
            if (_xml.NodeType == XmlNodeType.Element && _xml.Depth == depth + 1)
                yield return _xml.LocalName;
        }
    }

    /// <summary>Stands on each child of that name in turn.</summary>
    public IEnumerable<XmlPart> Children(string name) => Children().Where(child => child == name).Select(_ => this);

    /// <summary>The text in the present element, after which its attributes are out of reach.</summary>
    public string Text()
    {
        var depth = _xml.Depth;
        if (_xml.IsEmptyElement)
            return "";

        // Nearly all text comes in one piece.
        var first = "";
        StringBuilder? all = null;
        while (Advance() && _xml.Depth > depth)
        {
            if (_xml.NodeType is XmlNodeType.Comment or XmlNodeType.ProcessingInstruction)
                continue;
            if (first == "")
                first = _xml.Value;
            else
                (all ??= new(first)).Append(_xml.Value);
        }

        return all?.ToString() ?? first;
    }

    public string? Attribute(string name) => _xml.GetAttribute(name);

    public bool? Flag(string name) => Attribute(name) is { } text ? Truth(text) ?? throw Unreadable(name, text) : null;

    public int? Integer(string name) => Attribute(name) is not { } text ? null
        : int.TryParse(text, CultureInfo.InvariantCulture, out var number) ? number
        : throw Unreadable(name, text);

    /// <summary>The key under which the part's relationships name another part.</summary>
    public string? RelationshipId() =>
        _xml.GetAttribute("id", "http://schemas.openxmlformats.org/officeDocument/2006/relationships")
        ?? _xml.GetAttribute("id", "http://purl.oclc.org/ooxml/officeDocument/relationships");

    public void Dispose() => _xml.Dispose();

    private InvalidDataException Unreadable(string name, string text) => new($"{BadRows.Quote(text)} is no value for {name} of <{Name}>");

    private bool Advance() =>
        _xml.Read() && (_xml.Depth <= MaxDepth ? true : throw new InvalidDataException($"its XML nests deeper than the limit of {MaxDepth} levels"));
}
