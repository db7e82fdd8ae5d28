using System.Text.RegularExpressions;
using CsCheck;
using DocumentFormat.OpenXml.Spreadsheet;
using PgPermit.RowFiles;

namespace PgPermit.Tests.RowFiles;

/// <summary>The ways in which a valid workbook may be put together, and what becomes of a damaged one.</summary>
[Trait("Category", "Once")]
public sealed class WorkbookPackageTests : StoredFileTest
{
    private const string Stored = "(A,2026-03-25)";

    // It needs all of its parts: its text is shared, and only its style makes its number a date.
    private static readonly byte[] Book = Sheets.Of([["code", "since"], ["A", new DateTime(2026, 3, 25)]]);

    [Fact]
    public async Task Strict_open_xml_is_read()
    {
        var strict = Sheets.Repacked(Book, text: xml => xml
            .Replace("http://schemas.openxmlformats.org/spreadsheetml/2006/main", "http://purl.oclc.org/ooxml/spreadsheetml/main")
            .Replace("http://schemas.openxmlformats.org/officeDocument/2006/relationships", "http://purl.oclc.org/ooxml/officeDocument/relationships"));

        Assert.Equal(Stored, await StoreAsync("since date", strict));
    }

    [Fact]
    public async Task A_column_needs_no_width()
    {
        var book = SdkWorkbook.Of([SdkWorkbook.Text("x")], change: (_, sheet) => sheet.PrependChild(new Columns(new Column { Min = 1, Max = 2 })));

        Assert.Equal("(A,x)", await StoreAsync("a text", book));
    }

    [Theory]
    [InlineData("workbook.xml", "WorkBook.xml")]
    [InlineData("sheet1", "Sheet1")]
    [InlineData("sharedStrings", "SharedStrings")]
    [InlineData("styles", "STYLES")]
    [InlineData("xl/", "XL/")]
    [InlineData("/", "\\")]
    public async Task A_parts_name_is_found_in_any_spelling(string usual, string written) =>
        Assert.Equal(Stored, await StoreAsync("since date", Sheets.Repacked(Book, name => name.Replace(usual, written))));

    [Theory]
    [InlineData("xl/", "book/", "book/")]
    [InlineData("workbook.xml", "main.xml", "main.xml")]
    [InlineData("styles.xml", "styles2.xml", "styles2.xml")]
    [InlineData("sharedStrings.xml", "my text.xml", "my%20text.xml")]
    [InlineData("sheet1.xml", "sheet1.xml", "../worksheets/./sheet1.xml")]
    public async Task A_part_is_where_its_relationship_says(string usual, string name, string target)
    {
        var book = Sheets.Repacked(Book, part => part.Replace(usual, name), xml => xml.Replace(usual, target));

        Assert.Equal(Stored, await StoreAsync("since date", book));
    }

    [Theory]
    [InlineData("workbook")]
    [InlineData("worksheet")]
    [InlineData("c")]
    [InlineData("si")]
    [InlineData("styleSheet")]
    [InlineData("Relationships")]
    public async Task Deep_nesting_is_refused_in_any_part(string element)
    {
        var nest = string.Concat(Enumerable.Repeat("<a>", 60_000)) + string.Concat(Enumerable.Repeat("</a>", 60_000));
        var book = Sheets.Repacked(Book, text: xml => new Regex($"</(x:)?{element}>").Replace(xml, end => nest + end.Value, 1));

        Assert.Matches("^refused: .*deeper than the limit of 64 levels", await StoreAsync("since date", book));
    }

    [Theory]
    [InlineData("<x:row r=\"2\"", "<x:row r=\"1\"", "row 1 is out of order")]
    [InlineData("r=\"B2\"", "r=\"A2\"", "A2 is there twice")]
    [InlineData("<x:v>2</x:v>", "<x:v>99</x:v>", "shared text")]
    [InlineData("</x:sheetData>", "", "damaged")]
    public async Task A_sheet_that_contradicts_itself_is_refused(string sound, string damaged, string cause) =>
        Assert.Matches($"^refused: .*{cause}", await StoreAsync("since date", Sheets.Repacked(Book, text: xml => xml.Replace(sound, damaged))));

    [Fact]
    public Task Any_damage_ends_in_rows_or_in_a_refusal()
    {
        string[] values = ["", "-1", "0", "x", "true", "1e99", "99999999999", "XFE1", "A0", "//", "http://[", "d", "b", "s", "e"];
        return Gen.Int.SampleAsync(
            async seed =>
            {
                var random = new Random(seed);
                string Damage(Match sound) => random.Next(100) == 0 ? values[random.Next(values.Length)] : sound.Value;
                var book = Sheets.Repacked(Book, text: xml => Regex.Replace(xml, "(?<==\")[^\"]*|(?<=v>)[0-9]+", Damage));

                return await Record.ExceptionAsync(() => Sample.Rows(book)) is null or RowFileException;
            },
            iter: 300);
    }
}
