using System.Globalization;
using System.Text.RegularExpressions;
using ExcelDataReader;

namespace PgPermit.RowFiles;

/// <summary>A sheet's rows. Numbers and dates come from the cells' own types, whatever their formats show.</summary>
internal sealed partial class SheetRecords : IRecordSource
{
    private const long MaxCells = 100_000_000;

    private readonly IExcelDataReader _sheet;
    private readonly string _source;
    private readonly BadRows _bad;
    private readonly bool _isEpochMissed;
    private Field?[] _columns = [];
    private string? _currency;
    private int _line;

    public SheetRecords(IExcelDataReader sheet, bool isEpochMissed, string source, BadRows bad)
    {
        (_sheet, _isEpochMissed, _source, _bad) = (sheet, isEpochMissed, source, bad);
        if ((long)sheet.RowCount * sheet.FieldCount > MaxCells)
            throw new RowFileException($"{source}: the sheet spans more than {MaxCells:N0} cells", "Delete the rows and columns beyond the list.");
    }

    public bool ImpliesDecimalPoint => false;

    public void UseHeader(TableRecord header, Field?[] columns)
    {
        _columns = columns;
        foreach (var merged in _sheet.MergeCells ?? [])
        {
            if (merged.ToRow >= header.Line && merged.FromRow >= header.Line && columns.Skip(merged.FromColumn).FirstOrDefault() is not null)
                _bad.Add(merged.FromRow + 1, "cells are merged, so only the first of them has a value", "Unmerge them, and fill each.");
        }
    }

    public bool Read(TableRecord record) => Workbook.Guard(_source, () =>
    {
        if (!_sheet.Read())
            return false;

        record.Start(++_line);
        for (var i = 0; i < _sheet.FieldCount; i++)
        {
            var field = i < _columns.Length ? _columns[i] : null;
            var cell = Cell(i, field, out var fault);
            record.Cells.Add(cell);
            if (fault is not null && _columns is not [])
                record.Fault ??= ($"{field?.Name ?? $"cell {i + 1}"}: {fault}", "Correct the cell, or format its column as text and type it again.");
        }

        if (_sheet.RowHeight == 0 && _columns is not [] && !record.IsBlank)
            _bad.Note("hidden in the sheet, and read all the same", _line);
        return true;
    });

    private static RawCell Moment(DateTime moment, FieldKind kind, out string? fault)
    {
        // A time alone is a fraction of the day before the first.
        var isTime = moment.Year < 1900 || moment.Date == new DateTime(1904, 1, 1);
        var time = moment.ToString("HH:mm:ss.FFF", CultureInfo.InvariantCulture);
        var text = isTime ? time : moment.ToString("yyyy-MM-dd", CultureInfo.InvariantCulture) + (moment.TimeOfDay == default ? "" : $" {time}");
        fault = isTime ? kind.IsTimeOrDuration ? null : $"the cell holds the time {text}, and the column does not"
            : kind is FieldKind.Date or FieldKind.Timestamp or FieldKind.ZonedTimestamp ? null
            : $"the cell holds the date {text}, and the column does not";
        return new(text);
    }

    private static RawCell Duration(TimeSpan span) =>
        new(string.Create(CultureInfo.InvariantCulture, $"{(long)span.TotalHours}:{span:mm\\:ss\\.fff}"));

    // The library decodes these only in capitals.
    [GeneratedRegex("_x00(?<code>[01][a-f])_")]
    private static partial Regex EscapedControl();

    // [$€-407] names a currency, and [$-407] only a language.
    [GeneratedRegex(@"\[\$(?<sign>[^-\]]+)|(?<!\[)(?<sign>\p{Sc})")]
    private static partial Regex CurrencyOfFormat();

    private RawCell Cell(int index, Field? field, out string? fault)
    {
        fault = null;
        var kind = field?.Kind ?? FieldKind.Text;
        return _sheet.GetValue(index) switch
        {
            null => new(""),
            string text when text.Contains('\0') => Refuse("the cell holds a NUL character, which PostgreSQL cannot store", out fault),
            string text => new(EscapedControl().Replace(text, escape => $"{(char)Convert.ToInt32(escape.Groups["code"].Value, 16)}")),
            bool truth => new(kind == FieldKind.Text ? truth ? "TRUE" : "FALSE" : truth ? "true" : "false"),
            DateTime moment when moment < new DateTime(1899, 12, 31) => Refuse("the cell holds a negative time", out fault),
            TimeSpan { Ticks: < 0 } => Refuse("the cell holds a negative time", out fault),
            DateTime { Year: >= 1900 } moment when _isEpochMissed => Moment(moment.AddDays(moment < new DateTime(1900, 3, 1) ? 1461 : 1462), kind, out fault),
            DateTime moment => Moment(moment, kind, out fault),
            TimeSpan span when kind.IsTimeOrDuration => Duration(TimeSpan.FromMilliseconds(Math.Round(span.TotalMilliseconds))),
            TimeSpan => Refuse("the cell holds a duration, and the column does not", out fault),
            var number => Number(Convert.ToDouble(number, CultureInfo.InvariantCulture), _sheet.GetNumberFormatString(index), field, out fault),
        };
    }

    private static RawCell Refuse(string why, out string? fault)
    {
        fault = why;
        return new("?");
    }

    // A spreadsheet keeps 15 digits. More are the noise of its arithmetic, or were lost when they were typed.
    private RawCell Number(double number, string? format, Field? field, out string? fault)
    {
        fault = null;
        var kind = field?.Kind ?? FieldKind.Text;
        if (kind == FieldKind.Money && CurrencyOfFormat().Match(format ?? "").Groups["sign"].Value is [_, ..] sign && sign != (_currency ??= sign))
            return Refuse($"the amount is in {sign}, another currency than an earlier one, in {_currency}", out fault);

        var digits = number.ToString("G15", CultureInfo.InvariantCulture);
        if (!double.IsFinite(number) || (Math.Abs(number) >= 1e15 && field?.IsFloat != true))
            return Refuse($"the number {digits} has more digits than a spreadsheet keeps", out fault);
        if (Math.Abs(number) is > 1e-20 and < 1e15)
            digits = decimal.Parse(digits, NumberStyles.Float, CultureInfo.InvariantCulture).ToString(CultureInfo.InvariantCulture);

        return kind switch
        {
            FieldKind.Number or FieldKind.Integer or FieldKind.Money => new(digits, CellKind.Exact),
            { IsTimeOrDuration: true } => Refuse($"the cell holds the number {digits}, and no time", out fault),
            FieldKind.Text when format is ['0', ..] && !format.AsSpan().ContainsAnyExcept('0') && digits.All(char.IsAsciiDigit) =>
                new(digits.PadLeft(format.Length, '0')),
            FieldKind.Text when format is not (null or "" or "General" or "@") =>
                Refuse($"the number {digits} is shown in the format {BadRows.Quote(format)}, so its text is not known", out fault),
            _ => new(digits),
        };
    }
}
