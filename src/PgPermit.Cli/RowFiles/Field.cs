using System.Text;

namespace PgPermit.Cli.RowFiles;

internal enum FieldKind { Text, Number, Integer, Boolean, Date, Timestamp, Uuid, Json, Array, Other }

/// <summary>A table column, with what the reader needs to know about it for each value.</summary>
internal sealed class Field(TableColumn column, int index)
{
    public readonly int Index = index;
    public readonly string Name = column.Name;
    public readonly bool IsFilled = column.IsFilled;

    /// <summary>The column's name as a JSON key, with the colon.</summary>
    public readonly string Key = JsonText.AppendString(new StringBuilder(), column.Name).Append(':').ToString();

    public readonly FieldKind Kind = column.BaseType switch
    {
        "text" or "varchar" or "bpchar" or "citext" or "name" or "char" => FieldKind.Text,
        "numeric" or "float4" or "float8" => FieldKind.Number,
        "int2" or "int4" or "int8" => FieldKind.Integer,
        "bool" => FieldKind.Boolean,
        "date" => FieldKind.Date,
        "timestamp" or "timestamptz" => FieldKind.Timestamp,
        "uuid" => FieldKind.Uuid,
        "json" or "jsonb" => FieldKind.Json,
        ['_', ..] => FieldKind.Array,
        _ => FieldKind.Other,
    };

    public bool IsRespelled => Kind is not (FieldKind.Text or FieldKind.Json or FieldKind.Array or FieldKind.Other);
}
