using System.Globalization;
using System.Text.RegularExpressions;

namespace PgPermit.RowFiles.Workbooks;

/// <summary>A cell's value for its column, or why it has none.</summary>
internal readonly record struct CellReading(RawCell Value, string? Fault = null, string? Hint = null)
{
    public static CellReading Of(string text, CellKind kind = CellKind.Plain) => new(new RawCell(text, kind));

    public static CellReading Refused(string fault, string hint = "Correct the cell, or format its column as text and type it again.") =>
        new(new RawCell("?"), fault, hint);
}

/// <summary>Reads a cell for its column. Numbers and dates come from the cell's own type, however its format shows them.</summary>
internal sealed partial class CellValues(Workbook book, Currencies currencies)
{
    /// <summary>The field is null for a title, a heading, and a cell under no heading.</summary>
    public CellReading Read(SheetCell cell, Field? field)
    {
        var kind = field?.Kind ?? FieldKind.Text;
        if (cell.Formula is not null && RefuseFormula(cell, cell.Formula) is { } refusal)
            return refusal;

        var value = cell.Value ?? "";
        return cell.Type switch
        {
            "s" => Text(SharedText(value)),
            "str" => Text(CellText.Unescape(value)),
            "inlineStr" => Text(value),
            "e" => CellReading.Refused("the cell shows an error", "Correct it, or empty it."),
            _ when string.IsNullOrWhiteSpace(value) => CellReading.Of(""),
            "b" => Boolean(value, kind),
            "d" => CellDates.FromText(value.Trim(), kind),
            _ => Number(value, book.Formats.ElementAtOrDefault(cell.Style) ?? NumberFormat.General, field),
        };
    }

    private static CellReading Text(string text) =>
        CellText.Flaw(text) is { } flaw ? CellReading.Refused($"the cell holds {flaw}, which PostgreSQL cannot store") : CellReading.Of(text);

    // A text column gets the words that a spreadsheet shows.
    private static CellReading Boolean(string value, FieldKind kind) => XmlPart.Truth(value.ToLowerInvariant()) switch
    {
        true => CellReading.Of(kind == FieldKind.Text ? "TRUE" : "true"),
        false => CellReading.Of(kind == FieldKind.Text ? "FALSE" : "false"),
        null => CellReading.Refused($"the cell is marked as true or false, but holds {BadRows.Quote(value)}"),
    };

    // By its cells or, in the total row of an Excel table, by its heading.
    [GeneratedRegex(@"^([A-Z]+)=(?:SUM\(|SUBTOTAL\([0-9]+,)\$?\1\$?[0-9]+:\$?\1\$?[0-9]+\)\z|^[A-Z]+=SUBTOTAL\([0-9]+,[^\[(]*\[[^@#\[]+\]\)\z")]
    private static partial Regex SumOfOwnColumn();

    private CellReading? RefuseFormula(SheetCell cell, string formula)
    {
        if (SumOfOwnColumn().IsMatch($"{new CellAddress(cell.Column, 0).Letters}={formula}"))
            return CellReading.Refused("the cell adds up its column, so its row looks like totals", "Delete that row.");

        // A program that does not calculate stores no value, or a zero, and asks the next one to. Only text can be empty.
        var lacksValue = cell.Type is "str" or "inlineStr"
            ? cell.Value is null
            : string.IsNullOrWhiteSpace(cell.Value) || (book.AwaitsCalculation && cell.Value == "0");
        return lacksValue
            ? CellReading.Refused("the cell has a formula, and no stored value", $"The program that wrote it does not calculate. {Workbook.Resave}")
            : null;
    }

    private string SharedText(string number) =>
        int.TryParse(number, CultureInfo.InvariantCulture, out var index) && book.SharedTexts.ElementAtOrDefault(index) is { } text
            ? text
            : throw new InvalidDataException($"its shared text {BadRows.Quote(number)} is missing");

    private CellReading Number(string value, NumberFormat format, Field? field)
    {
        var kind = field?.Kind ?? FieldKind.Text;
        var isNumber = double.TryParse(value, NumberStyles.Float, CultureInfo.InvariantCulture, out var number);
        if (isNumber ? !double.IsFinite(number) : value.Trim() is "INF" or "-INF")
            return CellReading.Refused($"the cell holds {BadRows.Quote(value)}, which is no finite number");

        // A program that forgets to give a cell its type has made it a number, whatever it holds.
        if (!isNumber)
            return Text(value);
        if (format.Meaning != NumberMeaning.Number)
            return CellDates.FromDays(number, format.Meaning, book.Epoch, kind);
        if (field is { Kind.IsNumeric: true } && format.Currency is { } currency && currencies.EarlierOther(field, currency) is { } earlier)
            return CellReading.Refused($"the amount is in {currency}, another currency than an earlier one, in {earlier}", Currencies.Hint);

        // A spreadsheet keeps 15 digits. More are the noise of its arithmetic, or were lost when they were typed.
        var digits = number.ToString("G15", CultureInfo.InvariantCulture);
        if (Math.Abs(number) >= 1e15 && field?.IsFloat != true)
            return CellReading.Refused($"the number {digits} has more digits than a spreadsheet keeps");
        if (Math.Abs(number) is > 1e-20 and < 1e15)
            digits = decimal.Parse(digits, NumberStyles.Float, CultureInfo.InvariantCulture).ToString(CultureInfo.InvariantCulture);

        return kind switch
        {
            { IsNumeric: true } => CellReading.Of(digits, CellKind.Exact),
            { IsTimeOrDuration: true } => CellReading.Refused($"the cell holds the number {digits}, and no time"),
            FieldKind.Text when format.IsZeros && digits.All(char.IsAsciiDigit) => CellReading.Of(digits.PadLeft(format.Code.Length, '0')),
            FieldKind.Text when !format.IsPlain =>
                CellReading.Refused($"the number {digits} is shown in the format {BadRows.Quote(format.Code)}, so its text is not known"),
            _ => CellReading.Of(digits),
        };
    }
}
