using System.Text;

namespace PgPermit.RowFiles;

/// <summary>
/// What an empty cell becomes in a column that has a default. A new row gets the default by leaving the column out. A row
/// that exists would keep its value that way, so a file that may change rows has to spell the default out.
/// </summary>
internal sealed class EmptyCells(Fields fields, IReadOnlyDictionary<string, string?>? defaultsForChanges, BadRows bad)
{
    /// <summary>The JSON for such a cell of this row, or null to leave its column out.</summary>
    public string? Json(Field field, RawRow row)
    {
        if (defaultsForChanges is null || !NamesItsCode(row))
            return null;
        if (defaultsForChanges.TryGetValue(field.Name, out var value))
        {
            return value is null ? "null" : field.Kind switch
            {
                FieldKind.Json => JsonText.ForColumn(field, value),
                FieldKind.Money => value,
                _ => JsonText.AppendString(new StringBuilder(), value).ToString(),
            };
        }

        // A new serial number or timestamp at every run would make each run a change.
        bad.Note($"{field.Name} is empty and the table computes its default, so a row that exists keeps its value", row.Line);
        return null;
    }

    // A row without a code is new. It must stay as a plain admission would send it, because its values are what tells a replay.
    private bool NamesItsCode(RawRow row)
    {
        var named = 0;
        foreach (var cell in row.Cells.AsSpan(0, row.Count))
        {
            if (cell is { Field.IsCode: true, IsEmpty: false })
                named++;
        }

        return named == fields.CodeCount;
    }
}
