namespace PgPermit;

/// <summary>A column of a protected table.</summary>
/// <param name="Name">The column's name, unquoted.</param>
/// <param name="Type">The declared type, as PostgreSQL prints it.</param>
/// <param name="BaseType">
/// The catalog name of the type under any domains, such as <c>int4</c>, <c>numeric</c>, <c>bool</c>, <c>date</c>,
/// <c>timestamptz</c>, <c>jsonb</c> or <c>varchar</c>. An array's name starts with an underscore.
/// </param>
/// <param name="IsNullable">Whether the column takes NULL.</param>
/// <param name="IsFilled">Whether the table gives the column a value when an insert leaves it out.</param>
/// <param name="IsCode">Whether the column is the row's code, or a part of it.</param>
public sealed record TableColumn(string Name, string Type, string BaseType, bool IsNullable, bool IsFilled, bool IsCode)
{
    /// <summary>For an array, a range or a composite, the catalog names of the types of its innermost elements.</summary>
    public IReadOnlyList<string> InnerTypes { get => field ?? []; init; }

    /// <summary>Whether the other describes the same column.</summary>
    public bool Equals(TableColumn? other) => other is not null && InnerTypes.SequenceEqual(other.InnerTypes)
        && (Name, Type, BaseType, IsNullable, IsFilled, IsCode) == (other.Name, other.Type, other.BaseType, other.IsNullable, other.IsFilled, other.IsCode);

    /// <inheritdoc/>
    public override int GetHashCode() => HashCode.Combine(Name, Type);
}
