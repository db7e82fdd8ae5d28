using System.IO.Compression;
using ClosedXML.Excel;

namespace PgPermit.Tests.RowFiles;

[Trait("Category", "Once")]
public sealed class WorkbookTests : StoredFileTest
{
    private const string Columns = "price numeric, stock int, since date, seen timestamp, active bool, opens time, fee money";

    private static readonly object?[] Header = ["Code", "Price", "Stock", "Since", "Seen", "Active", "Opens", "Fee"];
    private static readonly DateTime Day = new(2024, 3, 4);

    [Fact]
    public async Task A_workbook_as_people_keep_it_gives_the_clean_ones_rows()
    {
        var clean = await StoreAsync(Columns, """
            code,price,stock,since,seen,active,opens,fee
            007,1.234,2000,2024-03-04,2024-03-04 14:30,true,09:30,12.5
            12345678901,0.3,5,2024-03-04,,false,,
            C,2.5,7,2024-03-25,,,,1
            """);

        var kept = Sheets.Of(
            [
                ["Price list"], [], [null, .. Header],
                [null, 7, 1.234, 2000, Day, Day.AddHours(14.5), true, new TimeSpan(9, 30, 0), 12.5],
                [],
                [null, 12345678901, null, "5", "04.03.2024", null, "no"],
                [null, "C", "2,5", 7.0, "25.03.2024", null, null, null, "1 €"],
            ],
            sheet =>
            {
                sheet.Range("A1:D1").Merge();
                sheet.Cell("B4").Style.NumberFormat.Format = "000";
                sheet.Cell("C4").Style.NumberFormat.Format = "0.0";
                sheet.Cell("C6").FormulaA1 = "0.1+0.2";
                sheet.Row(7).Hide();
                sheet.Workbook.AddWorksheet("Empty");
                sheet.Workbook.AddWorksheet("Lookups").Hide().Cell("A1").Value = "code";
            });

        Assert.Equal(clean, await StoreAsync(Columns, kept));
        Assert.StartsWith("(007,1.234,", clean);
        Assert.Equal(
            [
                "rows, line 1: skipped as a title above the header.", "rows, line 5: skipped as empty.",
                "rows, line 7: hidden in the sheet, and read all the same.",
            ],
            Notes);
    }

    [Theory]
    [InlineData("1")]
    [InlineData("true")]
    public async Task Dates_count_from_the_workbooks_own_epoch(string yes)
    {
        var book = Sheets.Of([["code", "since"], ["A", 43914]], sheet => sheet.Cell("B2").Style.NumberFormat.Format = "yyyy-mm-dd");

        Assert.Equal("(A,2024-03-25)", await StoreAsync("since date", Sheets.WithSetting(book, "workbookPr", "date1904", yes)));
    }

    [Fact]
    public async Task A_zero_is_no_result_in_a_workbook_that_asks_to_be_calculated()
    {
        var book = Sheets.Of([["code", "a"], ["A"]], sheet => sheet.Cell("B2").FormulaA1 = "1-1");

        Assert.Equal("(A,0)", await StoreAsync("a int", book));
        Assert.Contains("no stored value", await StoreAsync("a int", Sheets.WithSetting(book, "calcPr", "fullCalcOnLoad", "1")));
    }

    [Fact]
    public async Task A_carriage_return_is_read_in_either_spelling() =>
        Assert.Equal("(A,\"1\r2\r3\")", await StoreAsync("a text", SdkWorkbook.Of([SdkWorkbook.Text("1_x000d_2_x000D_3")])));

    [Fact]
    public async Task Text_that_only_looks_like_an_escape_stays_as_it_was_typed()
    {
        var book = Sheets.Of([["code", "a"], ["A", "1_x000d_2"]]);

        Assert.Equal("(A,1_x000d_2)", await StoreAsync("a text", book));
    }

    [Fact]
    public async Task A_heading_may_be_a_date() =>
        Assert.Equal("(A,5)", await StoreAsync("\"2024-03-04\" int", Sheets.Of([["code", Day], ["A", 5]])));

    [Fact]
    public async Task Merged_cells_count_only_where_they_cover_a_column()
    {
        byte[] Merged(string range) => Sheets.Of([["code", null, "a"], ["A", null, 1], ["B", null, 2]], sheet => sheet.Range(range).Merge());

        Assert.Equal("(A,1) (B,2)", await StoreAsync("a int", Merged("B2:B3")));
        Assert.Contains("line 2: cells are merged", await StoreAsync("a int", Merged("B2:C2")));
    }

    [Fact]
    public async Task Among_several_sheets_one_has_to_be_named()
    {
        var book = Sheets.Of([["code"], ["A"]], sheet => sheet.CopyTo("Other").Cell("A2").Value = "B");

        Assert.Contains("--sheet: \"List\", \"Other\"", await StoreAsync("a text", book));
        Assert.Contains("no sheet \"x\"", await StoreAsync("a text", book, "--sheet x"));
        Assert.Equal("(B,)", await StoreAsync("a text", book, "--sheet other"));
        Assert.Contains("no workbook", await StoreAsync("a text", "code\nA", "--sheet other"));
    }

    [Fact]
    public async Task A_cell_whose_meaning_is_lost_is_refused_by_its_row()
    {
        foreach (var (change, calculate, says) in new (Action<IXLWorksheet>, bool, string)[]
        {
            (sheet => sheet.Cell("B2").FormulaA1 = "1+1", false, "line 2: .*no stored value"),
            (sheet => sheet.Cell("B2").FormulaA1 = "1/0", true, "line 2: .*shows an error"),
            (sheet => sheet.Cell("A2").Value = Day, true, "line 2: code: the cell holds the date"),
            (sheet => sheet.Cell("B2").Value = Day, true, "line 2: price: the cell holds the date"),
            (sheet => sheet.Cell("D2").Value = 45355, true, "line 2: \"45355\" is not a date"),
            (sheet => sheet.Cell("A2").Value = 4111111111111111, true, "line 2: code: .*more digits"),
            (sheet => sheet.Cell("A2").SetValue(0.15).Style.NumberFormat.Format = "0%", true, "line 2: code: .*format"),
            (sheet => sheet.Cell("B2").Value = 1234567890123456, true, "line 2: price: .*more digits"),
            (sheet => sheet.Cell("G2").SetValue(-0.25).Style.NumberFormat.Format = "h:mm", true, "line 2: opens: .*negative"),
            (sheet => sheet.Cell("B4").FormulaA1 = "SUBTOTAL(109,List[Price])", false, "line 4: .*totals"),
            (sheet => (sheet.Cell("H2").SetValue(1).Style.NumberFormat.Format, sheet.Cell("H3").SetValue(1).Style.NumberFormat.Format)
                = ("0 [$€-407]", "\"$\"0"), true, "line 3: fee: .*another currency"),
            (sheet => sheet.Range("B2:B3").Merge(), true, "line 2: cells are merged"),
            (sheet => sheet.Cell("A3").Value = "Total", true, "line 3: .*totals"),
            (sheet => sheet.Cell("B4").FormulaA1 = "SUM(B2:B3)", true, "line 4: .*totals"),
            (sheet => sheet.Cell(1_000_000, 16_000).Value = 1, true, "spans more than"),
        })
        {
            Assert.Matches($"^refused: .*{says}", await StoreAsync(Columns, Sheets.Of([Header, ["A", 1], ["B", 1]], change, calculate)));
        }
    }

    [Theory]
    [InlineData("xl/workbook.xml", 257, "limit of 256 MiB")]
    [InlineData("xl/workbook.xml", 1, "damaged")]
    [InlineData("rows.csv", 1, "unzip -p")]
    [InlineData("content.xml", 1, "another kind")]
    public async Task Other_archives_are_refused(string part, int mebibytes, string says)
    {
        using var bytes = new MemoryStream();
        using (var zip = new ZipArchive(bytes, ZipArchiveMode.Create))
        {
            using var content = zip.CreateEntry(part, CompressionLevel.Fastest).Open();
            var block = new byte[1024 * 1024];
            for (var i = 0; i < mebibytes; i++)
                content.Write(block);
        }

        Assert.Contains(says, await StoreAsync("a text", bytes.ToArray()));
    }

    [Fact]
    public async Task A_workbook_can_come_through_a_pipe()
    {
        var path = Path.Combine(Scratch.Folder(), "tools.xlsx");
        await File.WriteAllBytesAsync(
            path, Sheets.Of([["code", "name"], .. Enumerable.Range(1, 3000).Select(n => new object[] { $"DOT-{n}", $"{Guid.NewGuid()}" })]));

        await Printed.ShellAsync(Db, $"cat '{path}' | pgpermit admit --collection dot_tools --file - --commit", "agent");

        Assert.Equal(3000, await CountAsync("dot_tools"));
    }
}
