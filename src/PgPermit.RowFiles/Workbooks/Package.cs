using System.IO.Compression;

namespace PgPermit.RowFiles.Workbooks;

/// <summary>One part's pointer to another.</summary>
/// <param name="Id">What the first part calls it.</param>
/// <param name="Kind">The last word of its type, such as <c>styles</c>. The words before it differ in Strict Open XML.</param>
/// <param name="Part">The other part's name in the archive.</param>
internal sealed record Relationship(string? Id, string Kind, string Part);

/// <summary>A workbook's zip archive. Its parts find each other by relationships, and the case of their names does not count.</summary>
internal sealed class Package
{
    private readonly ILookup<string, ZipArchiveEntry> _parts;

    public Package(Stream file)
    {
        // An archive that is only read holds nothing but the file, which its caller closes.
        var entries = new ZipArchive(file, ZipArchiveMode.Read, leaveOpen: true).Entries;
        _parts = entries.ToLookup(entry => Normalize(entry.FullName), StringComparer.OrdinalIgnoreCase);
        UnpackedBytes = entries.Sum(entry => (double)(ulong)entry.Length);
    }

    /// <summary>As the archive declares it. No part is unpacked past its declared size.</summary>
    public double UnpackedBytes { get; }

    public IEnumerable<string> PartNames => _parts.Select(part => part.Key);

    public bool Has(string part) => _parts.Contains(part);

    public XmlPart Open(string part) => _parts[part].ToList() switch
    {
        [var only] => new(only.Open()),
        [] => throw new InvalidDataException($"its part {BadRows.Quote(part)} is missing"),
        _ => throw new InvalidDataException($"its part {BadRows.Quote(part)} is there twice"),
    };

    /// <summary>What a part points to or, for the empty name, what the package itself does.</summary>
    public List<Relationship> RelationshipsOf(string part)
    {
        var folder = part[..(part.LastIndexOf('/') + 1)];
        var list = $"{folder}_rels/{part[folder.Length..]}.rels";
        if (!Has(list))
            return [];

        using var xml = Open(list);
        return [.. xml.Children("Relationship").Select(each => new Relationship(
            each.Attribute("Id"),
            (each.Attribute("Type") ?? "").Split('/')[^1],
            Normalize(each.Attribute("Target") is ['/' or '\\', ..] absolute ? absolute : folder + each.Attribute("Target"))))];
    }

    // Names are paths of URLs, but some programs on Windows write backslashes.
    private static string Normalize(string path)
    {
        var segments = new List<string>();
        foreach (var segment in Uri.UnescapeDataString(path).Split('/', '\\'))
        {
            if (segment == ".." && segments.Count > 0)
                segments.RemoveAt(segments.Count - 1);
            else if (segment is not ("" or "." or ".."))
                segments.Add(segment);
        }

        return string.Join('/', segments);
    }
}
