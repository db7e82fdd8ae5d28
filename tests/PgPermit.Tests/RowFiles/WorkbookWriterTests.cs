namespace PgPermit.Tests.RowFiles;

/// <summary>One price list, as openpyxl writes it and as LibreOffice saves it.</summary>
[Trait("Category", "Once")]
public sealed class WorkbookWriterTests : StoredFileTest
{
    private const string Columns = "price numeric, active bool, since date, seen timestamp, opens time, takes interval";

    private readonly string _folder = Scratch.Folder();

    [Theory]
    [InlineData("", "1900-01-01")]
    [InlineData("1904", "1904-01-01")]
    [InlineData("iso", "1900-01-01")]
    public async Task A_workbook_from_openpyxl_is_read(string options, string firstDay)
    {
        await WriteAsync(options);

        await AssertPriceListAsync("list.xlsx", firstDay);
    }

    [Fact]
    public async Task A_formula_from_openpyxl_has_no_value()
    {
        await WriteAsync("formula");

        Assert.Matches("^refused: .*line 3: .*no stored value", await StoreFileAsync("list.xlsx"));
    }

    [Theory]
    [Trait("Category", "Slow")]
    [InlineData("iso formula", "1900-01-01", "Calc MS Excel 2007 XML")]
    [InlineData("iso formula", "1900-01-01", "Calc Office Open XML")]
    [InlineData("1904 formula", "1904-01-01", "Calc MS Excel 2007 XML")]
    public async Task A_workbook_from_libreoffice_is_read(string options, string firstDay, string filter)
    {
        await WriteAsync(options);

        // A profile of its own keeps it from handing the job to a LibreOffice that is already running.
        await ShellAsync($"soffice -env:UserInstallation=file://$PWD/profile --headless --convert-to 'xlsx:{filter}' --outdir saved list.xlsx");

        await AssertPriceListAsync("saved/list.xlsx", firstDay);
    }

    private Task WriteAsync(string options) => ShellAsync($"/usr/bin/python3 '{Repo.Root}/tests/PgPermit.Tests/RowFiles/price_list.py' list.xlsx {options}");

    private async Task ShellAsync(string command) => await Printed.ShellAsync(Db, $"cd '{_folder}' && {command}", "agent");

    private async Task<string> StoreFileAsync(string name) => await StoreAsync(Columns, await File.ReadAllBytesAsync(Path.Combine(_folder, name)));

    private async Task AssertPriceListAsync(string name, string firstDay)
    {
        Assert.Equal($"(007,1234.5,t,2026-03-25,\"2026-03-25 14:30:00\",09:30:00,36:00:00) (Café,0.3,f,{firstDay},,,)", await StoreFileAsync(name));
        Assert.Equal(["rows, line 3: hidden in the sheet, and read all the same."], Notes);
    }
}
