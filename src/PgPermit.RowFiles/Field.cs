using System.Text;

namespace PgPermit.RowFiles;

internal enum FieldKind { Text, Number, Integer, Money, Boolean, Date, Time, ZonedTime, Timestamp, ZonedTimestamp, Interval, Uuid, Json, Array, Other }

internal static class FieldKinds
{
    extension(FieldKind kind)
    {
        public bool IsNumeric => kind is FieldKind.Number or FieldKind.Integer or FieldKind.Money;

        public bool IsTemporal => kind is >= FieldKind.Date and <= FieldKind.ZonedTimestamp;

        public bool IsTimeOrDuration => kind is FieldKind.Time or FieldKind.ZonedTime or FieldKind.Interval;
    }

    public static FieldKind Of(string baseType) => baseType switch
    {
        "text" or "varchar" or "bpchar" or "citext" or "name" or "char" => FieldKind.Text,
        "numeric" or "float4" or "float8" => FieldKind.Number,
        "int2" or "int4" or "int8" => FieldKind.Integer,
        "money" => FieldKind.Money,
        "bool" => FieldKind.Boolean,
        "date" => FieldKind.Date,
        "time" => FieldKind.Time,
        "timetz" => FieldKind.ZonedTime,
        "timestamp" => FieldKind.Timestamp,
        "timestamptz" => FieldKind.ZonedTimestamp,
        "interval" => FieldKind.Interval,
        "uuid" => FieldKind.Uuid,
        "json" or "jsonb" => FieldKind.Json,
        ['_', ..] => FieldKind.Array,
        _ => FieldKind.Other,
    };
}

/// <summary>A table column, with what the reader needs to know about it for each value.</summary>
internal sealed class Field(TableColumn column, int index)
{
    public readonly int Index = index;
    public readonly string Name = column.Name;
    public readonly bool IsCode = column.IsCode;
    public readonly bool IsFilled = column.IsFilled;
    public readonly bool KeepsJsonAsWritten = column.BaseType == "json";
    public readonly bool IsFloat = column.BaseType is "float4" or "float8";
    public readonly bool IsBinary = column.BaseType == "bytea";
    public readonly FieldKind Kind = FieldKinds.Of(column.BaseType);

    /// <summary>The column's name as a JSON key, with the colon.</summary>
    public readonly string Key = JsonText.AppendString(new StringBuilder(), column.Name).Append(':').ToString();

    /// <summary>The kinds of an array's, a range's or a composite's elements. Empty if none has more than one spelling.</summary>
    public readonly FieldKind[] Inner = column.InnerTypes.Select(FieldKinds.Of).Distinct().ToArray() is var kinds
        && kinds.Any(kind => kind.IsTemporal || kind is FieldKind.Number or FieldKind.Money) ? kinds : [];

    public bool IsRespelled => Kind is not (FieldKind.Text or FieldKind.Json or FieldKind.Array or FieldKind.Other);
}
